"""The squared length of a fixed triangular matrix times many vectors: a variance's whole cost.

BLAS lays the matrix out afresh at every call, and writes a product that is only to be squared.
Here it is laid out once, and tiles of the product stay in registers (Goto and van de Geijn 2008).
A vector's result does not depend on its neighbours, nor on the width of the machine's registers.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir  # type: ignore[import-untyped]
from numba.core import cgutils
from numba.extending import intrinsic

from hpcrel._arrays import Floats
from hpcrel._compiled import compiled


def _has_wide_registers() -> bool:
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    return bool(binding.get_host_cpu_features().get("avx512f"))


# A tile fills three quarters of the vector registers of AVX-512, AVX2 or NEON.
_ROWS = 6
_LANES = 32 if _has_wide_registers() else 8
_CACHE_LINE = 64


class Triangle:
    """A lower triangular matrix, stored as strips of `_ROWS` rows, each column after column."""

    def __init__(self, lower: Floats) -> None:
        self._size = len(lower)
        padded = np.pad(np.tril(lower), (0, -self._size % _ROWS))
        ends = range(_ROWS, len(padded) + 1, _ROWS)
        self._strips = np.concatenate([padded[end - _ROWS : end, :end].T.ravel() for end in ends])

    def squares(self, columns: Floats) -> Floats:
        """The squared length of the matrix times each column."""
        if len(columns) != self._size:
            raise ValueError(f"The columns must have {self._size} rows, not {len(columns)}.")
        return _squares(self._strips, np.require(columns, np.float64, ("C", "W")))


@compiled(fastmath={"contract"})
def _squares(strips: Floats, columns: Floats) -> Floats:
    size, count = columns.shape
    padded = size + -size % _ROWS
    spare = np.zeros(padded * _LANES + _CACHE_LINE)
    aligned = -np.int64(spare.ctypes.data) % _CACHE_LINE // 8
    panel = spare[aligned : aligned + padded * _LANES].reshape(padded, _LANES)
    tile, sums = np.empty((_ROWS, _LANES)), np.zeros(count)
    for first in range(0, count, _LANES):
        width, at = min(_LANES, count - first), 0
        for row in range(size):
            source = columns[row, first:]
            for lane in range(width):
                panel[row, lane] = source[lane]
        part = sums[first:]
        for end in range(_ROWS, padded + 1, _ROWS):
            _multiply(strips[at:], panel, tile, end)
            at += end * _ROWS
            for row in range(_ROWS):
                for lane in range(width):
                    part[lane] += tile[row, lane] ** 2
    return sums


def _emit_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """In LLVM's own vectors, as its vectoriser would keep the sums in memory."""
    strip, panel, tile = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:3], arguments, strict=False)
    )
    vector, index = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32)
    panel, tile = (builder.bitcast(data, vector.as_pointer()) for data in (panel, tile))
    zero, first_lane = vector(None), ir.VectorType(index, _LANES)(None)
    sums = [cgutils.alloca_once_value(builder, zero) for _ in range(_ROWS)]
    with cgutils.for_range(builder, arguments[3]) as loop:
        lanes = builder.load(builder.gep(panel, [loop.index]), align=8)
        column = builder.gep(strip, [builder.mul(loop.index, loop.index.type(_ROWS))])
        for row, total in enumerate(sums):
            entry = builder.load(builder.gep(column, [index(row)]))
            spread = builder.shuffle_vector(
                builder.insert_element(zero, entry, index(0)), zero, first_lane
            )
            term = builder.fmul(spread, lanes, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for row, total in enumerate(sums):
        builder.store(builder.load(total), builder.gep(tile, [index(row)]), align=8)


def _product(_: Any, strip: Any, panel: Any, tile: Any, depth: Any) -> Any:
    """tile = the strip's `depth` columns times the panel's first `depth` rows."""
    return numba.types.void(strip, panel, tile, depth), _emit_product


_multiply: Any = intrinsic(_product)
