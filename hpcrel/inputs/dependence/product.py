"""A matrix product whose rows do not depend on each other in any bit, unlike those of BLAS."""

import numpy as np

from hpcrel._arrays import Floats
from hpcrel._compiled import compiled


@compiled()
def row_by_row_product(rows: Floats, matrix: Floats, upper_triangular: bool) -> Floats:
    result = np.zeros((rows.shape[0], matrix.shape[1]))
    for i in range(rows.shape[0]):
        for k in range(matrix.shape[0]):
            first = k if upper_triangular else 0
            weight, source, target = rows[i, k], matrix[k, first:], result[i, first:]
            for j in range(len(target)):
                target[j] += weight * source[j]
    return result
