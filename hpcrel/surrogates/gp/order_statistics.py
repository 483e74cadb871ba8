"""Features for a response that feels which of many like parts is weakest, and not where it is."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from hpcrel._arrays import Floats
from hpcrel.inputs import Inputs, RandomField
from hpcrel.surrogates.gp import tuning
from hpcrel.surrogates.gp.features import Features
from hpcrel.surrogates.gp.model import Form


def with_order_statistics(form: Form, inputs: Inputs) -> Form:
    """Also linear in the sorted values of each vector input. The fit switches off what is idle."""
    for name, part in inputs.normal_slices.items():
        size = part.stop - part.start
        if size >= tuning.FEWEST_TO_SORT and not isinstance(inputs.variables[name], RandomField):
            shares = np.full((1, size), 1 / size)
            features = Features(partial(_sorted, part), shares, gradient=partial(_gradients, part))
            form = replace(form, features=(*form.features, features))
    return form


def _sorted(part: slice, u: Floats) -> Floats:
    size = part.stop - part.start
    return np.asarray(np.sort(u[:, part], axis=1) - ndtri((np.arange(size) + 0.5) / size))


def _gradients(part: slice, u: Floats, coefficients: Floats) -> Floats:
    gradients = np.zeros_like(u)
    np.put_along_axis(gradients[:, part], np.argsort(u[:, part], axis=1), coefficients, axis=1)
    return gradients
