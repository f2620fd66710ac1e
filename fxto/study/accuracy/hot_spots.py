"""Refining around the hot spots of a solution until its peak stress has settled."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fxto.responses.survey import Scope, Spots, Survey
from fxto.runtime.collective import any_size, on_root
from fxto.study.accuracy.neighbourhood import Neighbourhood, Solved, neighbourhood
from fxto.study.accuracy.window import solve_window

SETTLED = 0.025
"""A peak has settled once no stress, with its error, lies further above it than this share."""

# By the dimension, in cells to either side: a window, and the core in which it is trusted.
_REACH, _CORE = {2: 4.5, 3: 2.5}, {2: 2.5, 3: 1.5}
_LEAST_WORK = 5000  # unknowns, that a window counts as


class Effort(NamedTuple):
    """The most that may be spent on a peak."""

    depth: int  # of windows within windows
    unknowns: int  # of all windows together


@dataclass(frozen=True)
class _Request:
    """A window to be made."""

    model: int  # as in `Spots`
    centre: np.ndarray
    cell: np.ndarray  # (dim,): the sides of a cell there


@dataclass
class _Search:
    """The models so far, and the best that they know of each place."""

    scope: Scope
    effort: Effort
    spots: Spots
    models: list[Solved]
    requests: list[_Request] = field(default_factory=list)  # of the models from 1 on

    def next_request(self) -> _Request | None:
        """Choose the spot whose stress may be highest, unless there is no need or no room."""
        spots, dim = self.spots, self.spots.place.shape[1]
        upper = np.where(self.depth_of(spots) < self.effort.depth, spots.possible, 0)
        is_open = upper.max(initial=0) > (1 + SETTLED) * spots.stress.max(initial=0)
        spent = sum(max(model.system.size, _LEAST_WORK) for model in self.models[1:])
        if not is_open or spent >= self.effort.unknowns:
            return None
        row = upper.argmax()
        sides = self.models[spots.model[row]].system.model.domain.mesh.spacing
        sides = np.full(dim, 2 * spots.size[row] / dim**0.5) if sides is None else sides
        return _Request(int(spots.model[row]), spots.centre[row], sides)

    def add(self, request: _Request, around: Neighbourhood) -> None:
        """Solve a window. In its core, its spots replace those of coarser cells."""
        window, parent = solve_window(self.models[request.model], around, *_box(request))
        vertices = around.points[:, : around.vertices.shape[1]]
        core = _in_core(request, vertices.mean(axis=1))[parent]
        survey = Survey(window.system, self.scope, window.counted)
        found = survey.spots(window.states, window.origin, len(self.models), core)
        for other, model in zip(self.requests, self.models[1:], strict=True):
            if model.depth >= window.depth:
                found = found[~_in_core(other, found.centre)]
        replaced = _in_core(request, self.spots.centre) & (self.depth_of(self.spots) < window.depth)
        self.spots = Spots.joined([self.spots[~replaced], found])
        self.models.append(window)
        self.requests.append(request)

    def depth_of(self, spots: Spots) -> np.ndarray:
        return np.array([model.depth for model in self.models])[spots.model]


def settled_spots(
    whole: Solved, survey: Survey, scope: Scope, effort: Effort, world: MPI.Comm
) -> tuple[Spots, np.ndarray]:
    """Make windows, and windows in those. Collective.

    Returns the hottest cells, with the depth at which each was examined.
    """
    search = _Search(scope, effort, survey.spots(whole.states, whole.origin, 0), [whole])
    while request := on_root(world, search.next_request):
        if not request.model or world.rank == 0:  # only the first rank has the windows
            around = neighbourhood(search.models[request.model], *_box(request))
        on_root(world, lambda: search.add(request, around))  # noqa: B023 - it is called at once
    return any_size(world).bcast((search.spots, search.depth_of(search.spots)))


def _box(request: _Request) -> tuple[np.ndarray, np.ndarray]:
    return request.centre, _REACH[len(request.cell)] * request.cell


def _in_core(request: _Request, points: np.ndarray) -> np.ndarray:
    return (np.abs(points - request.centre) < _CORE[len(request.cell)] * request.cell).all(axis=1)
