"""A normal or lognormal random field along one coordinate, called depth."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, suggest
from hpcrel._spec import Count, Number, Positive, Spec, Unit
from hpcrel.inputs.dependence.mixing import MAX_CORRELATED, Mixing, cholesky, karhunen_loeve
from hpcrel.inputs.marginals.common import Lognormal, Normal
from hpcrel.inputs.marginals.families import canonical_name
from hpcrel.inputs.marginals.parameters import check_spread

# The share of white noise that keeps a nearly singular correlation matrix positive definite.
_NUGGET = 1e-10
_CHOICES = {
    "field": ("normal", "lognormal"),
    "correlation": ("exponential", "gaussian"),
    "expansion": ("cholesky", "karhunen-loeve"),
}


class RandomField(Spec):
    """An `[inputs.NAME]` table with a `field` key: a vector of values at points in depth.

    The points are `depths`, or the midpoints of `size` equal cells over `length`. `correlation`
    is that of the underlying Gaussian field: exp(-d) or exp(-d^2), d = |dz| / correlation_length.
    """

    field: Literal["normal", "lognormal"]
    length: Positive | None = None
    size: Count | None = None
    depths: tuple[Number, ...] | None = None
    mean: Number | tuple[Number, ...]
    mean_gradient: Number = 0.0
    std: Positive | tuple[Positive, ...] | None = None
    cov: Positive | tuple[Positive, ...] | None = None
    correlation: Literal["exponential", "gaussian"] = "exponential"
    correlation_length: Positive
    expansion: Literal["cholesky", "karhunen-loeve"] = "cholesky"
    terms: Count | None = None
    variance_share: Annotated[Positive, Field(le=1)] | None = None
    unit: Unit | None = None

    @field_validator(*_CHOICES, mode="before")
    @classmethod
    def _one_spelling(cls, given: Any, info: ValidationInfo) -> str:
        name = str(given)
        if info.field_name == "field":
            name = canonical_name(name)
        name = name.lower().replace("_", "-").replace("è", "e")
        name = "karhunen-loeve" if name == "kl" else name
        if name not in (choices := _CHOICES[str(info.field_name)]):
            raise InvalidInput(f"unknown choice {given!r}. {suggest(name, choices)}")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_points()
        self._check_moments()
        self._check_expansion()
        return self

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.points().shape

    def points(self) -> Floats:
        """The depth of each value."""
        if self.length is None or self.size is None:
            return np.array(self.depths)
        return (np.arange(self.size) + 0.5) * (self.length / self.size)

    def marginal(self) -> Normal | Lognormal:
        """With one set of parameters for each point."""
        mean = self._means()
        std = np.abs(mean) * self.cov if self.cov is not None else np.full(mean.shape, self.std)
        return Normal(mean, std) if self.field == "normal" else Lognormal.from_moments(mean, std)

    def mixing(self) -> Mixing:
        z = self.points()
        distance = np.abs(z[:, None] - z) / self.correlation_length
        matrix = np.exp(-(distance**2) if self.correlation == "gaussian" else -distance)
        if self.correlation == "gaussian" or (np.diagonal(distance, 1) < _NUGGET).any():
            matrix *= 1 - _NUGGET
            np.fill_diagonal(matrix, 1.0)
        if self.expansion == "cholesky":
            return cholesky(matrix)
        return karhunen_loeve(matrix, self.terms, self.variance_share)

    def describe(self) -> dict[str, Any]:
        given = {key: value for key, value in self if value is not None and key != "unit"}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in sorted(given.items())}

    def _means(self) -> Floats:
        return np.asarray(self.mean + self.mean_gradient * self.points())

    def _check_points(self) -> None:
        if self.depths is None:
            for key in ("length", "size"):
                if getattr(self, key) is None:
                    raise InvalidInput(
                        "this key is required; give length and size, or depths.", key
                    )
        elif self.length is not None:
            raise InvalidInput("give length and size, or depths, not both.", "length")
        elif self.size not in (None, len(self.depths)):
            raise InvalidInput(f"there are {len(self.depths)} depths; remove size.", "size")
        elif not self.depths or (np.diff(self.depths) <= 0).any():
            raise InvalidInput("should be one number or more, in increasing order.", "depths")
        if (self.size or len(self.depths or ())) > MAX_CORRELATED:
            raise InvalidInput(
                f"a field has at most {MAX_CORRELATED} points; use a coarser grid.",
                "size" if self.depths is None else "depths",
            )

    def _check_moments(self) -> None:
        z = self.points()
        if (self.std is None) == (self.cov is None):
            raise InvalidInput("give exactly one of std and cov.", "cov")
        for key in ("mean", "std", "cov"):
            if isinstance(given := getattr(self, key), tuple) and len(given) != len(z):
                raise InvalidInput(f"give one number or {len(z)}, not {len(given)}.", key)
        if isinstance(self.mean, tuple) and self.mean_gradient:
            raise InvalidInput("mean is a list already; remove this key.", "mean_gradient")
        mean = self._means()
        if self.field == "lognormal" and mean.min() <= 0:
            raise InvalidInput(
                f"should be greater than 0 all along a lognormal field; it is {mean.min():g} "
                f"at depth {z[mean.argmin()]:g}.",
                "mean",
            )
        if self.cov is not None and (mean == 0).any():
            raise InvalidInput("a cov means nothing where the mean is 0; give std.", "cov")
        with np.errstate(all="ignore"):
            check_spread(self.marginal())

    def _check_expansion(self) -> None:
        given = [key for key in ("terms", "variance_share") if getattr(self, key) is not None]
        if self.expansion == "cholesky" and given:
            raise InvalidInput('needs expansion = "karhunen-loeve"; add that.', given[0])
        if self.expansion == "karhunen-loeve" and len(given) != 1:
            raise InvalidInput("give exactly one of terms and variance_share.", "terms")
        if self.terms is not None and self.terms > (size := len(self.points())):
            raise InvalidInput(f"should be at most {size}, the number of points.", "terms")
