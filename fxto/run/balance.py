"""Sharing the work out again as the solid moves."""

import numpy as np

from fxto.loop.state import State
from fxto.runtime.collective import any_size
from fxto.study.study import Study, make_study
from fxto.xfem.domain import Domain

_EVERY = 25  # steps
_UNEVEN = 1.08  # the busiest rank's unknowns, over the mean


def mark_if_uneven(study: Study, state: State, unknowns: np.ndarray) -> bool:
    """Note where the solid is now, if ranks have unequal shares of it. Collective.

    `unknowns` has the node of each unknown that this rank owns.
    """
    comm = study.ranks.group
    if comm.size == 1 or state.iteration % _EVERY:
        return False
    shares = np.array(comm.allgather(len(unknowns)))
    if shares.max() <= _UNEVEN * shares.mean():
        return False
    # Kept in the state, so that a resumed run starts from an even partition too.
    state.busy = (np.bincount(unknowns, minlength=study.subdomain.owned_nodes) > 0).astype(float)
    return True


def rebalanced(domain: Domain, study: Study, state: State) -> Study:
    """The study on a partition that suits the last mark."""
    assert state.busy is not None
    nodes = study.subdomain.node_id[: len(state.busy)][state.busy > 0]
    busy = np.zeros(len(domain.mesh.points), dtype=bool)
    busy[np.concatenate(any_size(study.ranks.group).allgather(nodes))] = True
    return make_study(domain, study.library, busy, study.ranks.world, study.ranks.across.size)
