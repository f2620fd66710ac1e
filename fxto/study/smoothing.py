"""Taking the saw teeth off the outline of a 2D part, since each of them raises the stress.

Across a thin member the filter leaves φ curved. Its linear interpolant then misses a straight edge
by up to a tenth of a cell, and by another amount on every edge of the mesh.
"""

import numpy as np

from fxto.cutfem.interface import truncated_distance
from fxto.mesh.subdomain import Subdomain
from fxto.study.guard import is_weaker
from fxto.study.study import Study

_FLATTENINGS = 3


def without_teeth(study: Study, level_set: np.ndarray) -> np.ndarray:
    """φ at the owned nodes. Collective.

    It stays as it is if no peak stress is asked for, or if the part would be weaker.
    So it does in 3D, where this thins the walls and hardly smooths them.
    """
    subdomain, parametrization = study.subdomain, study.parametrization
    if subdomain.dim == 3 or not study.problem.uses("peak_stress"):
        return level_set
    shape = study.shape_of(level_set)
    smooth = truncated_distance(subdomain, shape.cut)[: len(level_set)]
    for _ in range(_FLATTENINGS):
        smooth = _flattened(subdomain, smooth)
    smooth = np.clip(
        parametrization.ties.apply(smooth), parametrization.lower, parametrization.upper
    )
    # A distance makes a member that is only about a cell wide thinner still.
    return level_set if is_weaker(study, study.shape_of(smooth), shape) else smooth


def _flattened(subdomain: Subdomain, level_set: np.ndarray) -> np.ndarray:
    """Each node takes the mean of the planes that best fit φ in its cut cells."""
    phi = subdomain.halo.extend(level_set)
    cells = subdomain.cells[np.ptp(1 * (phi[subdomain.cells] < 0), axis=1) > 0]
    corners = subdomain.points[cells]
    arms = corners - corners.mean(axis=1, keepdims=True)
    planes = phi[cells].mean(axis=1, keepdims=True)
    planes = planes + (arms @ np.linalg.pinv(arms) @ phi[cells][..., None])[..., 0]
    change = np.bincount(cells.ravel(), (planes - phi[cells]).ravel(), len(phi))
    count = np.bincount(cells.ravel(), minlength=len(phi))
    return level_set + (change / np.maximum(count, 1))[: len(level_set)]
