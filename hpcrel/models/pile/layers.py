"""Soil described by layers, and its values on the elements."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from hpcrel._arrays import Floats
from hpcrel._spec import Spec
from hpcrel.models.pile.quantities import Quantity, check_fixed, columns


class Layer(Spec):
    """One soil layer. What it leaves out is taken from the pile's own keys."""

    thickness: Quantity
    su: Quantity
    unit_weight: Quantity | None = None
    j: Quantity | None = None
    eps50: Quantity | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_fixed(self.quantities())
        return self

    def quantities(self) -> dict[str, Quantity]:
        return {key: given for key, given in self if given is not None}


def element_shares(
    layers: Sequence[Layer], values: Mapping[str, Floats], spacing: Floats, elements: int
) -> list[Floats]:
    """For each layer, the share of each element that lies in it. The last layer has no bottom.

    Shares, unlike the layer at mid-depth, miss no thin layer and keep g continuous in a thickness.
    """
    shares = []
    bottom = covered = np.zeros((1, 1))
    for layer in layers[:-1]:
        bottom = bottom + columns(layer.thickness, values)
        above = np.clip(bottom / spacing - np.arange(elements), 0.0, 1.0)
        shares.append(above - covered)
        covered = above
    return [*shares, 1 - covered]
