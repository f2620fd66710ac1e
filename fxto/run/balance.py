"""Sharing the work out again as the solid moves."""

import numpy as np

from fxto.loop.loop import State
from fxto.study.domain import Domain
from fxto.study.study import Study, make_study

_EVERY = 25  # steps
_UNEVEN = 1.08  # the busiest rank's unknowns, over the mean


def mark_if_uneven(study: Study, state: State) -> bool:
    """Note where the solid is now, if ranks have unequal shares of it. Collective."""
    comm = study.ranks.group
    if comm.size == 1 or state.iteration % _EVERY:
        return False
    enrichment = study.shape(state.theta).system.enrichment
    shares = np.array(comm.allgather(enrichment.owned))
    if shares.max() <= _UNEVEN * shares.mean():
        return False
    # Kept in the state, so that a resumed run starts from an even partition too.
    busy = np.bincount(enrichment.node[: enrichment.owned], minlength=len(state.theta)) > 0
    state.memory.local["busy"] = busy.astype(float)
    return True


def rebalanced(domain: Domain, study: Study, state: State) -> Study:
    """The study on a partition that suits the last mark."""
    nodes = study.subdomain.node_id[: len(state.theta)][state.memory.local["busy"] > 0]
    busy = np.zeros(len(domain.mesh.points), dtype=bool)
    busy[np.concatenate(study.ranks.group.allgather(nodes))] = True
    return make_study(domain, study.library, busy, study.ranks.world, study.ranks.across.size)
