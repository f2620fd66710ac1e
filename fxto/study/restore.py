"""A stored shape on this study's mesh, with the volume and the connections that it had."""

import logging

import numpy as np
from scipy.optimize import brentq

from fxto.design.transfer import Transfer
from fxto.study.study import Study

log = logging.getLogger("fxto")

_MOST_SHIFT = 0.5  # in cell sizes: how far the surface may move to make up for interpolation
_SAME_VOLUME = 5e-3


def restored_level_set(study: Study, stored: Transfer) -> np.ndarray:
    """φ at the owned nodes, within this problem's zones. Collective."""
    lower, upper = study.parametrization.lower, study.parametrization.upper
    level_set, subdomain = stored.level_set, study.subdomain
    if stored.theta is not None:
        return np.clip(level_set, lower, upper)
    upper = np.clip(stored.ceiling, lower, upper)
    size = subdomain.node_size[: subdomain.owned_nodes]

    def shifted(shift: float) -> np.ndarray:
        return np.clip(level_set + shift * size, lower, upper)

    def excess(shift: float) -> float:
        cut = study.shape_of(shifted(shift)).cut
        volume = cut.fraction @ (subdomain.cell_volume * subdomain.owns)[cut.cell]
        return subdomain.comm.allreduce(volume) / stored.volume - 1

    if excess(-_MOST_SHIFT) > 0 > excess(_MOST_SHIFT):
        return shifted(brentq(excess, -_MOST_SHIFT, _MOST_SHIFT, xtol=1e-10))
    if abs(change := excess(0)) > _SAME_VOLUME and study.ranks.world.rank == 0:
        log.warning("on this mesh the stored design's volume changes by %+.1f%%", 100 * change)
    return shifted(0)
