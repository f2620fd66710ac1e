"""Changes of topology, which no gradient foresees: members that break, and loose islands."""

import numpy as np
from mpi4py import MPI

from fxto.responses.base import Shape
from fxto.study.study import Study

_ATTEMPTS = 6  # to hold a step back in part, before it is dropped


def take_step(
    study: Study, theta: np.ndarray, shape: Shape, proposal: np.ndarray, frozen: bool
) -> tuple[np.ndarray, Shape]:
    """The proposal and its shape, held back around the places where it must not break.

    The load is never cut off from the supports. If the topology is `frozen`, nothing breaks.
    """
    owned, comm = len(theta), study.ranks.group
    for _ in range(_ATTEMPTS):
        moved = study.shape(proposal)
        cut_off = moved.system.load_is_cut_off() and not shape.system.load_is_cut_off()
        if not (cut_off or frozen):
            return proposal, moved
        # A node that has just turned void and has several unknowns now lies in a gap.
        lost = (shape.cut.level_set[:owned] < 0) & (moved.cut.level_set[:owned] >= 0)
        gaps = lost & (np.bincount(moved.system.enrichment.node, minlength=owned)[:owned] > 1)
        if comm.allreduce(gaps.any(), MPI.LOR):
            proposal = np.where(study.parametrization.reaching(gaps), theta, proposal)
        elif cut_off:  # a wider gap, or a support left bare
            proposal = (theta + proposal) / 2
        else:
            return proposal, moved
    return theta, shape


def without_islands(study: Study, shape: Shape) -> np.ndarray:
    """φ at the owned nodes, with loose islands made void unless a zone or the load needs them."""
    cut, system = shape.cut, shape.system
    loose = np.zeros(len(cut.level_set), dtype=bool)
    if not system.load_is_cut_off():
        loose[cut.vertices_of(system.loose)] = True
    level_set = np.where(loose, -cut.level_set, cut.level_set)[: study.subdomain.owned_nodes]
    return np.minimum(level_set, study.parametrization.upper)
