"""The pile as users describe it."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from hpcrel._arrays import Shapes
from hpcrel._errors import InvalidInput, suggest
from hpcrel._spec import Count, Spec
from hpcrel.models.pile.curves import CurveTable
from hpcrel.models.pile.layers import Layer
from hpcrel.models.pile.quantities import SOIL, Profile, Quantity, check_fixed

MAX_ELEMENTS = 5000
LIMITS = {"max_deflection": "deflection", "max_rotation": "rotation", "max_stress": "stress"}
"""The response that each key limits."""
_CHOICES = {"section": ("tube", "thin-wall"), "curve": ("soft-clay", "matlock")}
_NEVER_RANDOM = ("elements", "section", "curve", "layers")


class PileTable(Spec):
    """The keys of a pile, checked."""

    length: Quantity
    diameter: Quantity
    wall: Quantity
    section: Literal["tube", "thin-wall"] = "tube"
    youngs_modulus: Quantity
    elements: Annotated[Count, Field(le=MAX_ELEMENTS)]
    load: Quantity
    load_height: Quantity = 0.0
    moment: Quantity = 0.0
    su: Profile | None = None
    unit_weight: Profile | None = None
    j: Profile | None = None
    eps50: Profile | None = None
    layers: tuple[Layer, ...] | None = None
    curve: Literal["soft-clay", "matlock"] | CurveTable = "soft-clay"
    max_stress: Quantity | None = None
    max_deflection: Quantity | None = None
    max_rotation: Quantity | None = None

    @field_validator(*_CHOICES, mode="before")
    @classmethod
    def _known_choice(cls, given: Any, info: ValidationInfo) -> Any:
        if info.field_name == "curve" and isinstance(given, dict | CurveTable):
            return CurveTable(**dict(given))
        if not isinstance(given, str) or given not in _CHOICES[str(info.field_name)]:
            remedy = suggest(str(given), _CHOICES[str(info.field_name)])
            if info.field_name == "curve":
                remedy += " Or give a table with y_over_y50 and p_over_pu."
            raise InvalidInput(f"unknown choice {given!r:.80}. {remedy}")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_fixed(self._own_quantities())
        diameter, wall = self.diameter, self.wall
        if isinstance(diameter, float) and isinstance(wall, float) and wall > diameter / 2:
            raise InvalidInput(
                f"should be at most half the diameter, {diameter / 2:g} m; got {wall:g}.", "wall"
            )
        self._check_soil()
        self._check_depth_of_layers()
        return self

    def check(self, shapes: Shapes) -> None:
        for place, key, name in self.named_inputs():
            if name not in shapes:
                remedy = suggest(name, shapes) if shapes else "Define it, or give a number."
                raise InvalidInput(f"there is no input '{name}'. {remedy}", place + key)
            per_element = key in SOIL and not place
            if shapes[name] == () or (per_element and shapes[name] == (self.elements,)):
                continue
            remedy = "this key takes one number; name a scalar input"
            if per_element:
                remedy = f"the pile has {self.elements} elements; make the two equal"
            raise InvalidInput(
                f"input '{name}' has size {np.prod(shapes[name])}, but {remedy}.", place + key
            )

    def named_inputs(self) -> Iterator[tuple[str, str, str]]:
        """The enclosing table, the key and the name, for each key that names an input."""
        tables: dict[str, Mapping[str, Profile]] = {"": self._own_quantities()}
        for index, layer in enumerate(self.layers or ()):
            tables[f"layers[{index}]."] = layer.quantities()
        for place, table in tables.items():
            yield from ((place, key, name) for key, name in table.items() if isinstance(name, str))

    def _own_quantities(self) -> dict[str, Profile]:
        return {k: v for k, v in vars(self).items() if v is not None and k not in _NEVER_RANDOM}

    def _check_soil(self) -> None:
        if (self.su is None) == (self.layers is None):
            raise InvalidInput("give exactly one of su and layers.", "su")
        if self.layers == ():
            raise InvalidInput("give one layer or more.", "layers")
        for key in SOIL:
            given = getattr(self, key)
            if isinstance(given, tuple) and len(given) != self.elements:
                raise InvalidInput(
                    f"give one number or {self.elements}, one for each element, not {len(given)}.",
                    key,
                )
            if given is None and any(getattr(x, key) is None for x in self.layers or [self]):
                where = " here or in every layer" if self.layers else ""
                raise InvalidInput(f"this key is required; add it{where}.", key)

    def _check_depth_of_layers(self) -> None:
        if self.layers is None or isinstance(self.length, str):
            return
        depth = sum(np.inf if isinstance(x.thickness, str) else x.thickness for x in self.layers)
        if depth < self.length * (1 - 1e-9):
            raise InvalidInput(
                f"they end at {depth:g} m, above the toe at {self.length:g} m; "
                "add a layer or thicken the last.",
                "layers",
            )
