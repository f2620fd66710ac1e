"""Taking the optimizer's step, but not where it would break the part."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from fxto.design.parametrization import Variables
from fxto.loop.schedule import Schedule
from fxto.loop.state import State
from fxto.responses.base import Shape
from fxto.study.guard import Footprint, examine
from fxto.study.paths import distance_from
from fxto.study.study import Study
from fxto.study.voids import with_vents

_ATTEMPTS = 8  # to mend a step, before it is dropped
_FADING = 0.4  # the start's offset shrinks at this share of the pace that θ can make up for
_ERODING = 0.05  # the share of the erosion that a step adds, where a start needs time for it
_LINK = 0.5  # in cell sizes: how deep in the solid the nodes of a held link lie
_FIRST_VENT = 20  # not earlier, when many voids are yet to merge or to close
_VENTS = 4  # at a time


@dataclass(frozen=True)
class Examined:
    """A design's shape, and how it holds together."""

    shape: Shape
    footprint: Footprint


def examined(study: Study, variables: Variables) -> Examined:
    """Collective."""
    shape = study.shape(variables)
    return Examined(shape, examine(study, shape)[0])


def move_to(theta: np.ndarray, schedule: Schedule, state: State, before: Footprint) -> Examined:
    """Give the state the optimizer's new θ, as far as the part stays whole. Collective."""
    study, iteration, old = schedule.goals.study, state.iteration, state.variables
    frozen = schedule.settled(iteration) > 0
    new = proposed(study, old, theta, schedule.step(iteration), frozen or schedule.goals.abrupt)
    if _needs_vents(study, iteration, schedule) and (vented := with_vents(study, new, _VENTS)):
        new, frozen = vented, False  # a vent may pierce a wall even when the topology is frozen
    state.variables, shape, footprint = take_step(study, old, before, new, frozen)
    state.dropped += state.variables is old
    state.gaps = new_gaps(before, shape).astype(float)
    return Examined(shape, footprint)


def _needs_vents(study: Study, iteration: int, schedule: Schedule) -> bool:
    forbidden = not study.problem.design.closed_voids and study.subdomain.dim == 3
    return forbidden and iteration >= _FIRST_VENT and schedule.is_due(iteration)


def proposed(study: Study, now: Variables, theta: np.ndarray, step: float, held: bool) -> Variables:
    """The optimizer's new θ, with less offset. Unless `held`, ceilings rise to let links go."""
    parametrization, new = study.parametrization, replace(now, theta=theta)
    new.erosion = min(now.erosion + _ERODING, 1.0)
    pace = _FADING * step * parametrization.band
    if now.offset is not None:
        new.offset = now.offset - np.clip(now.offset, -pace, pace)
    if now.ceiling is not None:
        ceiling = now.ceiling if held else now.ceiling + pace / 2
        binds = (parametrization.filtered(new) > ceiling) & (ceiling < parametrization.band)
        new.ceiling = np.where(binds, ceiling, np.inf)
    return new


def linked(study: Study, variables: Variables, nodes: np.ndarray) -> Variables:
    """The variables with a ceiling that keeps the owned nodes in a mask well inside the solid."""
    height = np.where(nodes, -_LINK * study.subdomain.node_size[: len(nodes)], np.inf)
    variables = _capped(study, variables, height)
    if radius := (study.problem.design.min_thickness or 0) / 2:
        distance = distance_from(
            study.subdomain, nodes, radius + 2 * study.domain.mesh.typical_size
        )
        around = study.parametrization.ties.lowest(distance - radius)
        variables.ceiling = np.minimum(around, np.asarray(variables.ceiling))
    return variables


def _capped(study: Study, variables: Variables, height: np.ndarray) -> Variables:
    """With a ceiling that keeps φ below `height` in the shape that the loop analyses."""
    if study.erosion:
        height = height - variables.erosion * study.erosion.depth
    ceiling = np.inf if variables.ceiling is None else variables.ceiling
    return replace(
        variables, ceiling=np.minimum(study.parametrization.ties.lowest(height), ceiling)
    )


def take_step(
    study: Study, now: Variables, before: Footprint, new: Variables, frozen: bool
) -> tuple[Variables, Shape, Footprint]:
    """The new design, mended where it would break something, or `now` if it cannot be mended.

    A last link to what must stay attached gets a ceiling, which the gradients then know of. If the
    topology is `frozen`, the step is also held back wherever any member would break.
    """
    comm = study.ranks.group
    blamed: np.ndarray = np.zeros(len(now.theta), dtype=bool)
    for _ in range(_ATTEMPTS):
        shape = study.shape(new)
        footprint, breaking = examine(study, shape, before)
        if breaking is None:
            gaps = new_gaps(before, shape)
            if not (frozen and comm.allreduce(gaps.any(), MPI.LOR)):
                return new, shape, footprint
            theta = np.where(study.parametrization.reaching(gaps), now.theta, new.theta)
            new = replace(new, theta=theta, offset=now.offset)
            if now.ceiling is not None:  # the new θ had made some needless, and the old one has not
                new.ceiling = np.minimum(now.ceiling, np.asarray(new.ceiling))
        elif comm.allreduce((breaking & ~blamed).any(), MPI.LOR):
            new, blamed = linked(study, new, breaking), blamed | breaking
        elif comm.allreduce(breaking.any(), MPI.LOR):
            # Beside an envelope's surface a link also hangs on other nodes: let none of them rise.
            blamed = study.subdomain.largest_nearby(blamed.astype(float)) > 0
            new = _capped(study, new, np.where(blamed, before.level_set[: len(blamed)], np.inf))
        else:
            new = replace(now, theta=(now.theta + new.theta) / 2)
    return now, study.shape(now), before


def new_gaps(before: Footprint, after: Shape) -> np.ndarray:
    """Mask of the owned nodes that have just turned void, where a member may have let go.

    There a node has several unknowns, or lies on a support beside the solid. Collective.
    """
    owned, after = after.subdomain.owned_nodes, after.analysed
    lost = (before.level_set[:owned] < 0) & (after.cut.level_set[:owned] >= 0)
    unknowns = np.bincount(after.system.space.node, minlength=owned)[:owned]
    supported = np.bincount(after.model.supported.nodes.ravel(), minlength=owned)[:owned] > 0
    beside_solid = after.subdomain.largest_nearby(1.0 * (after.cut.level_set[:owned] < 0)) > 0
    return lost & ((unknowns > 1) | (supported & beside_solid))
