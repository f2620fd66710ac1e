"""Where the loop underrates the stress more than elsewhere, and by how much.

One factor on a whole peak would thicken every member for the sake of the worst place, such as a
thin ring that the cells do not resolve, or a kept zone that the core does not erode. An *emphasis*
is a factor on the stress at each node, which sends the material to those places alone.
"""

from dataclasses import dataclass, field

import numpy as np

from fxto.design.parametrization import Variables
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.base import Emphasis
from fxto.responses.peak import PeakStress
from fxto.runtime.state import PerNode
from fxto.study.accuracy.peaks import Settled
from fxto.study.study import Study

Fields = dict[str, np.ndarray]  # by the name of a peak, at the owned nodes

_MOST = 1.8  # of each emphasis
_USUAL = 1.05  # ratios scatter about this much around the typical one
_HOT = 4  # the power of its stress with which a place counts towards the typical ratio


@dataclass
class HotSpots:
    """The emphasis of each peak, by its name."""

    of_mesh: dict[str, PerNode] = field(default_factory=dict)  # from the part to the real part
    of_core: dict[str, PerNode] = field(default_factory=dict)  # from the core to the part

    def on_part(self, study: Study) -> Emphasis:
        return {peak: self.of_mesh[n] for n, peak in _peaks(study).items() if n in self.of_mesh}

    def on_core(self, study: Study) -> Emphasis:
        ones = np.ones(study.subdomain.owned_nodes)
        return {
            peak: self.of_mesh.get(name, ones) * self.of_core.get(name, ones)
            for name, peak in _peaks(study).items()
        }


def local_peaks(study: Study, analysis: Analysis, states: list[Equilibrium]) -> Fields:
    """Collective."""
    return {name: peak.local_peaks(analysis, states) for name, peak in _peaks(study).items()}


def emphasize(study: Study, known: Fields, real: Fields, seen: Fields) -> None:
    """Update the `known` emphasis from local peaks as they are, and as the loop sees them.

    It rises at once and falls slowly, since a place that it has mended no longer shows the need.
    """
    subdomain, parametrization = study.subdomain, study.parametrization
    for name in real:
        a, b = (subdomain.largest_nearby(peaks[name]) for peaks in (real, seen))
        both = (a > 0) & (b > 0)
        logarithm = np.log(np.divide(a, b, out=np.ones(len(a)), where=both))
        weight = both * (b / (max(subdomain.comm.allgather(b.max(initial=0))) or 1.0)) ** _HOT
        total, weighted = subdomain.comm.allreduce(np.array([weight.sum(), weight @ logarithm]))
        excess = both * (logarithm - weighted / (total or 1.0) - np.log(_USUAL))
        excess = subdomain.largest_nearby(excess.clip(0, np.log(_MOST)))
        found = np.exp(parametrization.filtered(Variables(excess)) / parametrization.band)
        known[name] = np.maximum(found, np.sqrt(found * known.get(name, 1.0)))


def settled_peaks(study: Study, settled: dict[str, Settled]) -> Fields:
    """Give each node the real peak in its cells, or 0 if those are not among the hottest."""
    subdomain, found = study.subdomain, {}
    for name, it in settled.items():
        by_cell = it.by_cell(subdomain.cell_id, len(study.model.cases)).max(axis=0)
        at_nodes = np.zeros(len(subdomain.points))
        np.maximum.at(at_nodes, subdomain.cells, by_cell[:, None])
        found[name] = at_nodes[: subdomain.owned_nodes]
    return found


def _peaks(study: Study) -> dict[str, PeakStress]:
    extremes = {name: response.extreme for name, response in study.state_responses.items()}
    return {name: it for name, it in extremes.items() if isinstance(it, PeakStress)}
