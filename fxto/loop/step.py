"""Taking the optimizer's step, but not where it would break the part."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from fxto.design.parametrization import Variables
from fxto.mesh.subdomain import Subdomain
from fxto.responses.base import Shape
from fxto.study.guard import Footprint, examine
from fxto.study.study import Study

_ATTEMPTS = 8  # to mend a step, before it is dropped
_FADING = 0.4  # the start's offset shrinks at this share of the pace that θ can make up for
_LINK = 0.5  # in cell sizes: how deep in the solid the nodes of a held link lie
_COLLAPSE = 1.3  # a factor of the strain energy


def proposed(
    study: Study, now: Variables, theta: np.ndarray, step: float, frozen: bool
) -> Variables:
    """The optimizer's new θ, with less offset. Ceilings rise, so that an idle link can go."""
    parametrization, new = study.parametrization, replace(now, theta=theta)
    pace = _FADING * step * parametrization.band
    if now.offset is not None:
        new.offset = now.offset - np.clip(now.offset, -pace, pace)
    if now.ceiling is not None:
        ceiling = now.ceiling if frozen else now.ceiling + pace / 2
        binds = (parametrization.filtered(new) > ceiling) & (ceiling < parametrization.band)
        new.ceiling = np.where(binds, ceiling, np.inf)
    return new


def linked(study: Study, variables: Variables, nodes: np.ndarray) -> Variables:
    """The variables with a ceiling that keeps the owned nodes in a mask well inside the solid."""
    return _capped(variables, nodes, -_LINK * study.subdomain.node_size[: len(nodes)])


def _capped(variables: Variables, nodes: np.ndarray, height: np.ndarray) -> Variables:
    ceiling = np.inf if variables.ceiling is None else variables.ceiling
    return replace(variables, ceiling=np.minimum(np.where(nodes, height, np.inf), ceiling))


def _with_neighbours(subdomain: Subdomain, nodes: np.ndarray) -> np.ndarray:
    """A mask of the owned nodes, widened by one cell."""
    wider = subdomain.halo.extend(nodes).copy()
    wider[subdomain.cells[wider[subdomain.cells].any(axis=1)]] = True
    return wider[: len(nodes)]


def has_collapsed(before: float, after: float) -> bool:
    """Whether a step changed the strain energy by more than a broken idle member or noise would."""
    return max(before, after) > _COLLAPSE * min(before, after)


def take_step(
    study: Study, now: Variables, before: Footprint, new: Variables, frozen: bool
) -> tuple[Variables, Shape, Footprint]:
    """The new design, mended where it would break something, or `now` if it cannot be mended.

    A last link to what must stay attached gets a ceiling, which the gradients then know of. If the
    topology is `frozen`, the step is also held back wherever any member would break.
    """
    comm, blamed = study.ranks.group, np.zeros(len(now.theta), dtype=bool)
    for _ in range(_ATTEMPTS):
        shape = study.shape(new)
        footprint, breaking = examine(study, shape, before)
        if breaking is None:
            gaps = new_gaps(before, shape)
            if not (frozen and comm.allreduce(gaps.any(), MPI.LOR)):
                return new, shape, footprint
            theta = np.where(study.parametrization.reaching(gaps), now.theta, new.theta)
            new = replace(new, theta=theta, offset=now.offset)
        elif comm.allreduce((breaking & ~blamed).any(), MPI.LOR):
            new, blamed = linked(study, new, breaking), blamed | breaking
        elif comm.allreduce(breaking.any(), MPI.LOR):
            # Beside an envelope's surface a link also hangs on other nodes: let none of them rise.
            blamed = _with_neighbours(study.subdomain, blamed)
            new = _capped(new, blamed, before.level_set[: len(blamed)])
        else:
            new = replace(now, theta=(now.theta + new.theta) / 2)
    return now, study.shape(now), before


def new_gaps(before: Footprint, after: Shape) -> np.ndarray:
    """Mask of the owned nodes that have just turned void, and have several unknowns."""
    owned = after.subdomain.owned_nodes
    lost = (before.level_set[:owned] < 0) & (after.cut.level_set[:owned] >= 0)
    return lost & (np.bincount(after.system.enrichment.node, minlength=owned)[:owned] > 1)
