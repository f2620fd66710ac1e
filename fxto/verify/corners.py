"""Sharp inner corners of the domain that lie in the part, where no mesh finds the peak stress."""

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.flaws import place
from fxto.mesh.inner_edges import inner_edge_points
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.doubt import Doubt
from fxto.responses.peak import PeakStress
from fxto.study.study import Study

_CONCENTRATION = 3.0  # how many times the stress on the run's cells such a corner is taken to reach


def corner_doubts(
    study: Study, analysis: Analysis, states: list[Equilibrium]
) -> dict[str, tuple[Doubt, ...]]:
    """Name, for each peak stress, the most stressed corner, if that could govern. Collective."""
    extremes = {name: response.extreme for name, response in study.state_responses.items()}
    peaks = {name: it for name, it in extremes.items() if isinstance(it, PeakStress)}
    if not peaks:
        return {}
    subdomain, doubts = study.subdomain, dict[str, tuple[Doubt, ...]]()
    corners, nodes = _in_solid(study, analysis.system.cut.level_set)
    for name, peak in peaks.items():
        local = peak.local_peaks(analysis, states)
        counts = np.max([clearance[nodes] for clearance in peak.clearance.values()], axis=0) >= 0
        mine = zip(local[nodes[counts]].tolist(), corners[counts].tolist(), strict=True)
        stress, where = max(subdomain.comm.allgather(max(mine, default=(0.0, []))))
        highest = max(subdomain.comm.allgather(float(local.max(initial=0))))
        if _CONCENTRATION * stress > highest:
            cause = (
                f"the part has a sharp inner corner at {place(np.array(where))}, where the stress "
                f"is {stress:.3g} on the run's cells and grows without end on finer ones"
            )
            factor = _CONCENTRATION * stress / highest
            mend = "round that corner, or keep the part away from it with design.keep_void"
            doubts[name] = (Doubt(cause, "mesh.file", mend, side=1, factor=factor),)
    return doubts


def _in_solid(study: Study, level_set: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find points of the corners whose nearest node is solid and owned, and those nodes."""
    mesh, subdomain = study.domain.mesh, study.subdomain
    facets = np.arange(len(mesh.boundary.cell))
    corners = inner_edge_points(mesh, facets, mesh.typical_size / 2, room=0)
    distance, nodes = KDTree(subdomain.points).query(corners)
    near = (nodes < subdomain.owned_nodes) & (distance < 2 * subdomain.node_size[nodes])
    kept = near & (level_set[nodes] < 0)
    return corners[kept], nodes[kept]
