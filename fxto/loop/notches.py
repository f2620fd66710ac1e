"""Round notches in the domain's sharp inner corners, for a part whose strength matters.

The mesh underrates the stress in such a corner, and a shape moves only where it has an interface.
A notch gives it one, which the optimizer then widens, and pinned variables keep it from closing.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fxto.design.parametrization import Variables
from fxto.design.thickness import filter_reach
from fxto.mesh.inner_edges import inner_corner_points
from fxto.responses.singular import clearances
from fxto.study.study import Study

_RADIUS = 0.7  # of the filter's: with θ = 1 that far, the corner is void whatever θ is beyond
WIDTH = 1.5  # radii, of the notch in a nucleated start
_CLEAR = 1.0  # cells beyond the bands of supports and loads, which a notch must not cut into
_ROOM = 4.0  # radii: a thinner wall would lose more by the notch than it gains


def notch_distance(study: Study) -> np.ndarray | None:
    """From the owned nodes to the nearest corner, in a notch's least radius. Collective.

    None if the problem has no goal of strength, or the domain no such corner.
    """
    if not study.problem.needs_strength:
        return None
    domain, parametrization = study.domain, study.parametrization
    mesh, size = domain.mesh, np.array(domain.mesh.typical_size)
    radius = _RADIUS * float(filter_reach(study.problem.design, mesh.dim, size))
    corners = inner_corner_points(mesh, radius / 4, _ROOM * radius)
    if len(corners):
        room = _CLEAR * mesh.typical_size * (study.problem.verify.stress_margin is None)
        corners = corners[np.max(list(clearances(domain, corners).values()), axis=0) > room]
    if not len(corners):
        return None
    distance = KDTree(corners).query(study.subdomain.points[: study.subdomain.owned_nodes])[0]
    return parametrization.ties.lowest(distance) / radius


def with_notches(variables: Variables, distance: np.ndarray) -> Variables:
    theta = np.where(distance < 1, 1.0, variables.theta)
    return replace(variables, theta=theta, pinned=(distance < 1).astype(float))
