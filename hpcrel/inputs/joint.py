"""All inputs together, and their map to and from independent standard normals."""

import copy
import keyword
import math
import numbers
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcrel._arrays import Floats
from hpcrel._errors import InvalidInput, keyed
from hpcrel.inputs.dependence.mixing import Mixing
from hpcrel.inputs.dependence.nataf import nataf, read_pairs
from hpcrel.inputs.field import RandomField
from hpcrel.inputs.marginals.columns import Columns, Index
from hpcrel.inputs.marginals.common import Marginal
from hpcrel.inputs.part import InputPart
from hpcrel.inputs.variable import MAX_COLUMNS, Variable


class _Block(NamedTuple):
    """Columns of u and the columns of x that they drive. No mixing means one to one."""

    normal: Index
    physical: Index
    mixing: Mixing | None


class Inputs:
    """The joint distribution of a model's inputs.

    Each value of `variables` is a `Variable`, a `RandomField`, a job file's table, a frozen
    scipy.stats distribution or a number. `correlation` lists `["a", "b", 0.5]` triples: Pearson
    correlations of the physical variables.

    A point goes u (independent standard normals) -> z (correlated ones) -> x (physical values).
    Its result is the same in every bit whatever else is in the batch.
    """

    def __init__(
        self, variables: Mapping[str, object], correlation: Sequence[Sequence[object]] = ()
    ) -> None:
        self.variables = _read_variables(variables)
        self.shapes = {name: spec.value_shape for name, spec in self.variables.items()}
        random = {name: spec for name, spec in self.variables.items() if not _is_constant(spec)}
        self.physical_slices = _end_to_end({name: math.prod(self.shapes[name]) for name in random})
        self._check_size()
        labels = {name: _labels(name, self.shapes[name]) for name in random}
        self.names = tuple(label for name in random for label in labels[name])
        self._constants = {
            name: np.array(spec.value)
            for name, spec in self.variables.items()
            if isinstance(spec, Variable) and spec.is_constant
        }

        marginals: dict[str, Marginal] = {name: spec.marginal() for name, spec in random.items()}
        self._marginals = marginals
        self._columns = Columns([(marginals[name], self.physical_slices[name]) for name in random])
        fields = _field_mixings(random)
        self.normal_slices = _end_to_end(
            {n: len(fields[n].forward) if n in fields else len(labels[n]) for n in random}
        )
        self.dimension: int = max(columns.stop for columns in self.normal_slices.values())
        self._blocks = [
            _Block(self.normal_slices[name], self.physical_slices[name], fields.get(name))
            for name in random
        ]

        pairable = {label: marginals[n] for n in random if n not in fields for label in labels[n]}
        pairs = read_pairs(correlation, pairable, [*fields, *self._constants])
        if any(rho for _, _, rho in pairs):
            with np.errstate(all="ignore"):
                self._blocks.append(self._correlated_block(*nataf(pairs, pairable)))
        self._independent = all(block.mixing is None for block in self._blocks)

        self._description: dict[str, Any] = {
            f"inputs.{name}": spec.describe() for name, spec in self.variables.items()
        }
        # The order of the inputs decides which u belongs to which.
        for position, name in enumerate(random):
            self._description[f"inputs.{name}"]["position"] = position
        self._description["correlation"] = sorted(
            [*sorted((a, b)), rho] for a, b, rho in pairs if rho
        )

    def to_physical(self, u: ArrayLike) -> Floats:
        """(n, dimension) -> (n, len(names)). One point may be given as a plain row."""
        x = self._columns.to_physical(self._correlated(_rows(u, self.dimension)))
        return x[0] if np.ndim(u) == 1 else x

    def part(self, names: Sequence[str]) -> InputPart:
        """The values of these random inputs, side by side."""
        places = _end_to_end({name: math.prod(self.shapes[name]) for name in names})
        marginals = Columns([(self._marginals[name], places[name]) for name in names])
        mixing = self._correlated(np.eye(self.dimension))
        mixing = np.hstack([mixing[:, self.physical_slices[name]] for name in names])
        return InputPart(mixing, marginals.to_physical)

    def to_normal(self, x: ArrayLike) -> Floats:
        """The inverse, by least squares for a truncated field. Not finite outside the support."""
        z = self._columns.to_normal(_rows(x, len(self.names)))
        u = z
        if not self._independent:
            u = np.empty((len(z), self.dimension))
            for normal, physical, mixing in self._blocks:
                u[:, normal] = mixing.decorrelate(z[:, physical]) if mixing else z[:, physical]
        return u[0] if np.ndim(x) == 1 else u

    def split(self, x: ArrayLike) -> dict[str, Floats]:
        """Each input's values, (n,) or (n, size): views of x, and constants repeated."""
        rows = _rows(x, len(self.names))
        values = {}
        for name, shape in self.shapes.items():
            if name in self._constants:
                values[name] = np.full((len(rows), *shape), self._constants[name])
            else:
                columns = self.physical_slices[name]
                values[name] = rows[:, columns] if shape else rows[:, columns.start]
        return values

    def describe(self) -> dict[str, Any]:
        """What defines the inputs, as JSON under the keys "inputs.NAME" and "correlation"."""
        return copy.deepcopy(self._description)

    def units(self) -> dict[str, str]:
        return {name: spec.unit for name, spec in self.variables.items() if spec.unit}

    def __repr__(self) -> str:
        return f"<Inputs {', '.join(self.variables)}; dimension {self.dimension}>"

    def _correlated(self, u: Floats) -> Floats:
        if self._independent:
            return u
        z = np.empty((len(u), len(self.names)))
        for normal, physical, mixing in self._blocks:
            z[:, physical] = mixing.correlate(u[:, normal]) if mixing else u[:, normal]
        return z

    def _check_size(self) -> None:
        if not self.physical_slices:
            raise InvalidInput("nothing is random; give one input a distribution.", "inputs")
        if (count := max(columns.stop for columns in self.physical_slices.values())) > MAX_COLUMNS:
            raise InvalidInput(
                f"there are {count} random values; use at most {MAX_COLUMNS}.", "inputs"
            )

    def _correlated_block(self, labels: list[str], mixing: Mixing) -> _Block:
        column = {label: i for i, label in enumerate(self.names)}
        physical = np.array([column[label] for label in labels])
        owners = [label.partition("[")[0] for label in labels]
        shifts = [self.physical_slices[n].start - self.normal_slices[n].start for n in owners]
        return _Block(physical - shifts, physical, mixing)


def _read_variables(variables: Mapping[str, object]) -> dict[str, Variable | RandomField]:
    if not isinstance(variables, Mapping):
        raise InvalidInput("expected one table for each input, such as [inputs.load].", "inputs")
    specs = {}
    for name, given in variables.items():
        with keyed(f"inputs.{name}"):
            _check_name(name)
            specs[name] = _spec(given)
    return specs


def _spec(given: object) -> Variable | RandomField:
    if isinstance(given, Variable | RandomField):
        return given
    if isinstance(given, Mapping):
        table = {str(key): value for key, value in given.items()}
        return RandomField(**table) if "field" in table else Variable(**table)
    if isinstance(given, str):
        raise InvalidInput(
            f'expected a number, or a table with distribution = "..."; got {given!r}.'
        )
    try:
        if isinstance(given, numbers.Real | list | tuple | np.ndarray):
            return Variable(**{"distribution": "constant", "value": given})
        return Variable(distribution=given)
    except InvalidInput as error:
        raise InvalidInput(error.problem) from None  # the user wrote no key


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise InvalidInput("rename it: use letters, digits and '_', and start with a letter.")
    if (as_read := unicodedata.normalize("NFKC", name)) != name:
        raise InvalidInput(
            f"Python reads this name ({name!a}) as {as_read!a}; rename it to '{as_read}'."
        )
    if keyword.iskeyword(name) or name == "__debug__":
        raise InvalidInput(f"'{name}' is a reserved word in Python; rename it, say to '{name}_'.")


def _field_mixings(specs: Mapping[str, Variable | RandomField]) -> dict[str, Mixing]:
    mixings = {}
    for name, spec in specs.items():
        if isinstance(spec, RandomField):
            with keyed(f"inputs.{name}"), np.errstate(all="ignore"):
                mixings[name] = spec.mixing()
    return mixings


def _is_constant(spec: Variable | RandomField) -> bool:
    return isinstance(spec, Variable) and spec.is_constant


def _labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{i}]" for i in range(shape[0])] if shape else [name]


def _end_to_end(sizes: Mapping[str, int]) -> dict[str, slice]:
    slices, start = {}, 0
    for name, size in sizes.items():
        slices[name] = slice(start, start + size)
        start += size
    return slices


def _rows(points: ArrayLike, width: int) -> Floats:
    rows = np.atleast_2d(np.asarray(points, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"expected points of shape (n, {width}); got {np.shape(points)}.")
    return rows
