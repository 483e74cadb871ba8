"""The question put to a simulator: formulas that turn its responses and the inputs into failure."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, keyed, suggest
from hpcrel.expressions.formula import Formula

Values = Mapping[str, Floats]
CutSets = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class LimitState:
    """One check, or an array of them. It fails if any check is zero or less."""

    name: str
    formula: Formula
    responses: Mapping[str, str]
    inputs: Mapping[str, str] = field(default_factory=dict)
    """These two say which response or input each name of the formula stands for."""

    @classmethod
    def written(cls, name: str, text: str, inputs: Collection[str]) -> "LimitState":
        """A name that is not an input is a response."""
        formula = Formula(text)
        responses = {word: word for word in formula.names if word not in inputs}
        return cls(name, formula, responses, {w: w for w in formula.names if w in inputs})

    @classmethod
    def returned(cls, name: str) -> "LimitState":
        """A response that is itself a limit state."""
        return cls(name, Formula("response"), {"response": name})

    def arguments(self, values: Values, responses: Values) -> dict[str, Floats]:
        for name in self.responses.values():
            if name not in responses:
                remedy = suggest(name, [*responses, *values])[:400]
                raise InvalidInput(f"'{name}' is neither a response nor an input. {remedy}")
        for word, name in self.inputs.items():
            if word == name and name in responses:
                raise InvalidInput(f"'{name}' is both a response and an input; rename one of them.")
        arguments = {word: values[name] for word, name in self.inputs.items()}
        return arguments | {word: responses[name] for word, name in self.responses.items()}

    def least(self, values: Values, responses: Values) -> Floats:
        """Not finite wherever any check is not, even one that would not decide."""
        return least_check(self.formula.array(self.arguments(values, responses)))


def least_check(checks: Floats) -> Floats:
    if checks.ndim == 1:
        return checks
    # Adding zero turns -0.0 into 0.0, as either may win a tie.
    return np.where(np.isfinite(checks).all(axis=1), checks.min(axis=1) + 0.0, np.nan)


@dataclass(frozen=True)
class LimitStates:
    """The structure fails when every limit state of any one cut set does."""

    states: tuple[LimitState, ...]
    cut_sets: CutSets = ((0,),)
    names: tuple[str, ...] = ()
    """Of the first states, if the job names them. Those are stored one by one."""
    collapse: LimitState | None = None
    """Where this fails the structure has no other response, so it stands for every state."""

    @property
    def every_state(self) -> tuple[LimitState, ...]:
        return (*self.states, self.collapse) if self.collapse else self.states

    @property
    def inputs(self) -> set[str]:
        return {name for state in self.every_state for name in state.inputs.values()}

    @property
    def responses(self) -> set[str]:
        return {name for state in self.every_state for name in state.responses.values()}

    def evaluate(self, values: Values, responses: Values) -> Floats:
        """A row for each point: g, and then the limit states that have names."""
        margins = []
        for state in self.states:
            with keyed(state.name if state.name in self.names else ""):
                margins.append(state.least(values, responses))
        if self.collapse is None:
            return self.combined(margins)
        collapse = self.collapse.least(values, responses)
        if not margins:
            return collapse[:, None]
        table = self.combined([np.where(collapse > 0, margin, collapse) for margin in margins])
        table[:, 0] = np.minimum(table[:, 0], collapse)
        return table

    def combined(self, margins: Sequence[Floats]) -> Floats:
        """The same rows, from each state's least check."""
        table = np.column_stack(margins)
        if len(margins) == 1 and not self.names:
            return table
        worst = np.min([table[:, cut].max(axis=1) for cut in self.cut_sets], axis=0)
        g = np.where(np.isfinite(table).all(axis=1), worst, np.nan)
        return np.column_stack([g, table[:, : len(self.names)]])


def cut_sets_of(names: Sequence[str], rule: str | Sequence[Sequence[str]]) -> CutSets:
    kinds = {"series": [[name] for name in names], "parallel": [list(names)]}
    if isinstance(rule, str) and rule not in kinds:
        raise InvalidInput(f"{suggest(rule, kinds)} Or list cut sets, as in [['a', 'b'], ['c']].")
    cut_sets = kinds[rule] if isinstance(rule, str) else rule
    if not cut_sets or not all(cut_sets):
        raise InvalidInput("needs at least one cut set, and a limit state in each.")
    for name in (name for cut in cut_sets for name in cut):
        if name not in names:
            raise InvalidInput(f"'{name}' is not a limit state. {suggest(name, names)}")
    return tuple(tuple(map(names.index, cut)) for cut in cut_sets)
