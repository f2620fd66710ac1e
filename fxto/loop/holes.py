"""Opening holes during a 2D run, where a step could only move the surfaces that there are.

A few places deep in the solid each get a hole on trial. It stays if the Lagrangian falls, so the
test is the same for every response. The solid between two holes then becomes a new member.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fxto.design.thickness import filter_reach
from fxto.loop.evaluation import Evaluator
from fxto.loop.goals import Outcome
from fxto.loop.state import State
from fxto.micro.layouts import independent
from fxto.study.guard import Footprint, examine
from fxto.study.paths import distance_from
from fxto.study.study import Study

_TRIALS = 3  # in a step
_WALL = 1.7  # cells of solid that a hole leaves around it, at the least
_CHOICE = 2  # layers of cells: a place may be this much less deep than the deepest, and be tried


def new_holes(
    study: Study, state: State, outcome: Outcome, evaluate: Evaluator, footprint: Footprint
) -> np.ndarray:
    """Give the mask of the variables that should turn void. Collective.

    The design is that of the `outcome`, and the optimizer has just found its multipliers.
    """
    variables, multipliers = state.variables, state.optimizer.multipliers
    opened = np.zeros(len(variables.theta), dtype=bool)
    if multipliers is None or (len(multipliers) and not multipliers.any()):
        return opened  # no limit is active, so any hole would seem a gain
    weights = np.append(1, multipliers)
    least = weights @ outcome.functions.values
    for hole in _candidates(study, footprint.level_set[: len(opened)], state.iteration):
        theta = np.where(opened | hole, 1.0, variables.theta)
        shape = study.shape(replace(variables, theta=theta))
        if examine(study, shape, footprint)[1] is None:
            value = weights @ outcome.values_for(evaluate(shape, displacements=None))
            if value < least:
                least, opened = value, opened | hole
    return opened


def _candidates(study: Study, level_set: np.ndarray, iteration: int) -> Iterator[np.ndarray]:
    """Yield the masks of holes as small as the filter can draw, and each time of others."""
    subdomain, mesh, design = study.subdomain, study.domain.mesh, study.problem.design
    reach = filter_reach(design, mesh.dim, subdomain.node_size[: len(level_set)])
    radius = float(filter_reach(design, mesh.dim, np.array(mesh.typical_size)))
    needed = int(radius / mesh.typical_size + _WALL)
    depth = _depth(study, level_set, needed + _CHOICE)
    chance = independent((0, 5, iteration), subdomain.node_id[: len(depth)])
    score = np.where(depth >= needed, depth + _CHOICE * chance, 0)
    for _ in range(_TRIALS):
        if not (best := max(subdomain.comm.allgather(score.max(initial=0)))):
            return
        distance = distance_from(subdomain, score == best, 2 * radius)
        score[np.isfinite(distance)] = 0
        yield study.parametrization.ties.highest(1.0 * (distance < reach)) > 0.5


def _depth(study: Study, level_set: np.ndarray, most: int) -> np.ndarray:
    """Count the layers of nodes to the void, a kept zone or the domain's boundary, up to `most`."""
    subdomain = study.subdomain
    is_outer = np.isin(subdomain.cell_row, study.domain.mesh.boundary.cell)
    is_barred = (level_set >= 0) | (study.parametrization.upper < 0)
    near = np.maximum(subdomain.largest_around(is_outer), subdomain.largest_nearby(1.0 * is_barred))
    depth = 1 - near
    for _ in range(most - 1):
        near = subdomain.largest_nearby(near)
        depth += 1 - near
    return depth
