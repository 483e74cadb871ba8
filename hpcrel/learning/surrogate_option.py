"""The `surrogate` option: a name, a class to import, or an object with `fit` and `predict`."""

import importlib
from typing import Any, ClassVar, Self

from pydantic import Field, field_serializer, model_validator

from hpcrel._errors import InvalidInput, suggest
from hpcrel._spec import Spec
from hpcrel.models.fingerprint import fingerprint


class SurrogateOption(Spec):
    built_in: ClassVar[tuple[str, ...]] = ("kriging",)

    surrogate: Any = "kriging"
    surrogate_options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.surrogate_options and not (isinstance(self.surrogate, str) and self.is_plugin):
            problem = "only a surrogate named by its class takes this; remove it."
            raise InvalidInput(problem, "surrogate_options")
        if self.is_plugin:
            self.estimator()
        return self

    @field_serializer("surrogate")
    def _recorded(self, surrogate: Any) -> Any:
        if surrogate is None or isinstance(surrogate, str):
            return surrogate
        return {"class": type(surrogate).__name__, **fingerprint(surrogate)}

    @property
    def is_plugin(self) -> bool:
        named = isinstance(self.surrogate, str) and self.surrogate in self.built_in
        return self.surrogate is not None and not named

    def estimator(self) -> Any:
        """The user's own surrogate, not yet fitted."""
        found = self._import(self.surrogate) if isinstance(self.surrogate, str) else self.surrogate
        if isinstance(found, type) or not all(hasattr(found, m) for m in ("fit", "predict")):
            problem = "must be an object with fit and predict, such as SVR(C=100)."
            raise InvalidInput(problem, "surrogate")
        return found

    def _import(self, path: str) -> Any:
        module, _, name = path.rpartition(".")
        try:
            kind = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError, ValueError, TypeError):
            remedy = f"{suggest(path, self.built_in)} Or name a class, as in 'sklearn.svm.SVR'."
            raise InvalidInput(f"cannot find '{path}'. {remedy}", "surrogate") from None
        if not hasattr(kind, "fit"):
            raise InvalidInput(f"'{path}' has no fit method. Name an estimator.", "surrogate")
        try:
            return kind(**self.surrogate_options)
        except TypeError as error:
            raise InvalidInput(
                f"{error}. See the class's arguments.", "surrogate_options"
            ) from None
