"""Sharing the work out again as the solid moves."""

import numpy as np

from fxto.loop.state import State
from fxto.study.study import Study

_FIRST, _EVERY = 2, 25  # steps
_UNEVEN = 1.08  # the busiest rank's unknowns, over the mean


def mark_if_uneven(study: Study, state: State, unknowns: np.ndarray) -> bool:
    """Note where the solid is now, if ranks have unequal shares of it. Collective.

    `unknowns` has the node of each unknown that this rank owns.
    """
    comm = study.ranks.group
    if comm.size == 1 or (state.iteration % _EVERY and state.iteration != _FIRST):
        return False
    shares = np.array(comm.allgather(len(unknowns)))
    if shares.max() <= _UNEVEN * shares.mean():
        return False
    # Kept in the state, so that a resumed run starts from an even partition too.
    state.busy = (np.bincount(unknowns, minlength=study.subdomain.owned_nodes) > 0).astype(float)
    return True
