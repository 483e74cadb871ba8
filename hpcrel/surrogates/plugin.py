"""Any object with `fit` and `predict`, regressor or classifier, as a stand-in for g."""

import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, RunError
from hpcrel.surrogates.protocol import write

if TYPE_CHECKING:
    import h5py


class Plugin:
    """`predict` is zero or less where the estimator expects failure. It works on a copy."""

    kind = "plug-in"

    def __init__(self, estimator: Any, seed: int) -> None:
        self._estimator, self._seed = copy.deepcopy(estimator), seed
        self._classifies = _is_classifier(estimator)
        self._constant: float | None = None
        if hasattr(estimator, "get_params"):
            # An unseeded estimator would ask for other points on every attempt.
            given = estimator.get_params()
            unseeded = [key for key in given if key.endswith("random_state") and given[key] is None]
            self._estimator.set_params(**dict.fromkeys(unseeded, seed))

    def fit(self, u: Floats, g: Floats) -> Self:
        self._training = {"u": u, "g": g}
        fails = g <= 0
        if self._classifies and fails.min() == fails.max():
            self._constant = 0.5 - float(fails[0])
        else:
            with threadpool_limits(1):
                self._call("fit", u, fails.astype(int) if self._classifies else g)
        return self

    def predict(self, u: Floats) -> Floats:
        if self._constant is not None or not len(u):
            return np.full(len(u), self._constant or 0.0)
        answer = np.asarray(self._call("predict", u), dtype=float).ravel()
        if answer.shape != (len(u),) or not np.isfinite(answer).all():
            raise RunError("The surrogate's predict must return one finite number for each point.")
        return 0.5 - answer if self._classifies else answer

    def save(self, group: "h5py.Group") -> None:
        """Only a pickle could hold the estimator, so this writes what it is fitted to."""
        write(group, self.kind, self._training)
        group.attrs.update(seed=self._seed, estimator=type(self._estimator).__name__)

    @classmethod
    def load(cls, group: "h5py.Group", estimator: Any) -> Self:
        """Fits `estimator` again."""
        if estimator is None:
            name = group.attrs["estimator"]
            raise InvalidInput(f"this surrogate needs its {name} to be given as the estimator.")
        return cls(estimator, int(group.attrs["seed"])).fit(group["u"][()], group["g"][()])

    def _call(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self._estimator, name)(*arguments)
        except Exception as error:
            raise RunError(
                f"The surrogate's {name} failed: {type(error).__name__}: {error}"
            ) from error


def _is_classifier(estimator: Any) -> bool:
    if hasattr(estimator, "__sklearn_tags__"):
        return bool(estimator.__sklearn_tags__().estimator_type == "classifier")
    return getattr(estimator, "_estimator_type", None) == "classifier"
