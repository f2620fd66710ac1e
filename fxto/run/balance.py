"""Sharing the work out again as the solid moves."""

import numpy as np

from fxto.loop.state import State
from fxto.mesh.partition import work_of
from fxto.study.study import Study

_EARLY, _EVERY = (2, 10), 25  # steps. The solid moves fastest at first.
_UNEVEN = 1.04  # the busiest rank's work over the mean; to even it out costs up to a step


def mark_if_uneven(study: Study, state: State, busy: np.ndarray) -> bool:
    """Note where the solid is now, if ranks have unequal shares of it. Collective.

    `busy` is from `System.busy_nodes`.
    """
    comm = study.ranks.group
    if comm.size == 1 or (state.iteration % _EVERY and state.iteration not in _EARLY):
        return False
    nodes = study.subdomain.owned_nodes
    shares = np.array(comm.allgather(work_of(nodes, len(busy))))
    if shares.max() <= _UNEVEN * shares.mean():
        return False
    # Kept in the state, so that a resumed run starts from an even partition too.
    state.busy = np.bincount(busy, minlength=nodes).astype(float)
    return True
