"""Any saved surrogate, from its HDF5 group."""

from typing import TYPE_CHECKING, Any

from hpcrel._errors import InvalidInput
from hpcrel.surrogates.gp.envelope import LowerEnvelope
from hpcrel.surrogates.gp.features import Features, Map
from hpcrel.surrogates.gp.model import Form
from hpcrel.surrogates.gp.process import GaussianProcess
from hpcrel.surrogates.hdmr import CutHDMR
from hpcrel.surrogates.knn import NearestNeighbours
from hpcrel.surrogates.plugin import Plugin
from hpcrel.surrogates.protocol import FORMAT_VERSION, Surrogate

if TYPE_CHECKING:
    import h5py


def load_surrogate(
    group: "h5py.Group",
    *,
    to_physical: Map | None = None,
    features: tuple[Features, ...] = (),
    estimator: Any = None,
) -> Surrogate:
    """A file holds no code, so the keywords give back the code that the surrogate was fitted with.

    A process needs its inputs' `to_physical` and any `features`, and a plug-in its `estimator`.
    """
    if group.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InvalidInput("a newer hpcrel saved this surrogate. Upgrade hpcrel to read it.")
    form = Form(to_physical=to_physical, features=features)
    match group.attrs.get("surrogate"):
        case GaussianProcess.kind:
            return GaussianProcess.load(group, form)
        case LowerEnvelope.kind:
            return LowerEnvelope.load(group, form)
        case CutHDMR.kind:
            return CutHDMR.load(group)
        case NearestNeighbours.kind:
            return NearestNeighbours.load(group)
        case Plugin.kind:
            return Plugin.load(group, estimator)
    raise InvalidInput(f"the group '{group.name}' holds no surrogate.")
