"""Several limit states, and how their failures make the system's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcrel._arrays import Floats, Shapes
from hpcrel._errors import InvalidInput, keyed, suggest
from hpcrel.expressions.formula import Formula


@dataclass(frozen=True)
class System:
    """It fails when every limit state of any one cut set does."""

    names: tuple[str, ...]
    cut_sets: tuple[tuple[int, ...], ...]

    def combine(self, limit_states: Floats) -> Floats:
        """NaN wherever any limit state is not finite, even one that would not decide."""
        worst = np.min([limit_states[:, cut].max(axis=1) for cut in self.cut_sets], axis=0)
        return np.where(np.isfinite(limit_states).all(axis=1), worst, np.nan)


def system_of(names: Sequence[str], rule: str | Sequence[Sequence[str]]) -> System:
    kinds = {"series": [[name] for name in names], "parallel": [list(names)]}
    if isinstance(rule, str) and rule not in kinds:
        raise InvalidInput(f"{suggest(rule, kinds)} Or list cut sets, as in [['a', 'b'], ['c']].")
    cut_sets = kinds[rule] if isinstance(rule, str) else rule
    if not cut_sets or not all(cut_sets):
        raise InvalidInput("needs at least one cut set, and a limit state in each.")
    for name in (name for cut in cut_sets for name in cut if name not in names):
        raise InvalidInput(f"'{name}' is not a limit state. {suggest(name, names)}")
    return System(tuple(names), tuple(tuple(map(names.index, cut)) for cut in cut_sets))


class Formulas:
    """A model of one formula for each limit state."""

    vectorized = True

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._formulas = {}
        for name, text in texts.items():
            with keyed(name):
                self._formulas[name] = Formula(text)

    def check(self, shapes: Shapes) -> None:
        for name, formula in self._formulas.items():
            with keyed(name):
                formula.check(shapes)

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        return np.column_stack([formula.evaluate(values) for formula in self._formulas.values()])

    def identity(self) -> dict[str, str]:
        return {
            f"{part}.{name}": text
            for name, formula in self._formulas.items()
            for part, text in formula.identity().items()
        }
