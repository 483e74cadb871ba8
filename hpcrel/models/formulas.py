"""Formulas of the inputs as the simulator."""

from collections.abc import Mapping

import numpy as np

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import keyed
from hpcrel.expressions.formula import Formula
from hpcrel.models.responses import OUTPUT, Responses


class FormulaSimulator:
    """One response for each formula."""

    vectorized = True

    def __init__(self, texts: str | Mapping[str, str]) -> None:
        self._is_named = not isinstance(texts, str)
        self.formulas = {}
        for name, text in ({OUTPUT: texts} if isinstance(texts, str) else texts).items():
            with keyed(name if self._is_named else ""):
                self.formulas[name] = Formula(text)

    def reads(self, shapes: Shapes) -> tuple[str, ...]:
        for name, formula in self.formulas.items():
            with keyed(name if self._is_named else ""):
                formula.shape(shapes)
        return tuple(n for n in shapes if any(n in f.names for f in self.formulas.values()))

    def run(self, values: Mapping[str, Floats], count: int) -> Responses:
        arrays = {name: formula.array(values) for name, formula in self.formulas.items()}
        return Responses.of(
            {n: np.broadcast_to(a, (count, *a.shape[1:])) for n, a in arrays.items()}
        )

    def identity(self) -> dict[str, str]:
        return {
            f"formula.{name}" if self._is_named else "formula": formula.canonical
            for name, formula in self.formulas.items()
        }
