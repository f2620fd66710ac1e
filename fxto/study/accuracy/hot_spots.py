"""Refining around the hot spots of a solution until its peak stress has settled."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fxto.responses.survey import Scope, Spots, Survey
from fxto.runtime.collective import any_size, on_each
from fxto.study.accuracy.neighbourhood import Neighbourhood, Solved, neighbourhood
from fxto.study.accuracy.submodel import solve_submodel

SETTLED = 0.025
"""A peak has settled once no stress, with its error, lies further above it than this share."""

# By the dimension, in cells to either side: a submodel, and the core in which it is trusted.
_REACH, _CORE = {2: 4.5, 3: 2.5}, {2: 2.5, 3: 1.5}
_LEAST_WORK = 5000  # unknowns, that a submodel counts as
_SIDE_BY_SIDE = 8  # submodels; more would mostly be solved in vain
_ANY = -1  # the rank of the whole part, which all share


class Effort(NamedTuple):
    """The most that may be spent on a peak."""

    depth: int  # of submodels within submodels
    unknowns: int  # of all submodels together


@dataclass(frozen=True)
class _Request:
    """A submodel to be made."""

    model: int  # as in `Spots`
    centre: np.ndarray
    cell: np.ndarray  # (dim,): the sides of a cell there

    @property
    def key(self) -> tuple[int, bytes]:
        return self.model, self.centre.tobytes()


@dataclass(frozen=True)
class _Model:
    """What all ranks know of the whole part or of a submodel."""

    depth: int
    unknowns: int
    spacing: np.ndarray | None  # of its cells, if they are all alike
    spots: Spots  # in its core
    rank: int = _ANY  # the one that has its solution
    request: _Request | None = None


@dataclass
class _Search:
    """The models so far, and the best that they know of each place. All ranks have the same."""

    effort: Effort
    spots: Spots
    models: list[_Model]
    waiting: dict[tuple[int, bytes], _Model] = field(default_factory=dict)  # solved ahead of need

    def next_request(self, among: np.ndarray | bool = True) -> _Request | None:
        """Choose the spot whose stress may be highest, unless there is no need or no room."""
        spots, dim = self.spots, self.spots.place.shape[1]
        upper = np.where(among & (self.depth_of(spots) < self.effort.depth), spots.possible, 0)
        is_open = upper.max(initial=0) > (1 + SETTLED) * spots.stress.max(initial=0)
        spent = sum(max(model.unknowns, _LEAST_WORK) for model in self.models[1:])
        if not is_open or spent >= self.effort.unknowns:
            return None
        row = upper.argmax()
        sides = self.models[spots.model[row]].spacing
        sides = np.full(dim, 2 * spots.size[row] / dim**0.5) if sides is None else sides
        return _Request(int(spots.model[row]), spots.centre[row], sides)

    def next_round(self, ranks: int) -> dict[int, _Request]:
        """Give the next submodel to one rank, and to the others those that will likely follow."""
        chosen: dict[int, _Request] = {}
        holders = np.array([model.rank for model in self.models])
        idle = sorted(range(min(ranks, _SIDE_BY_SIDE)), key=lambda rank: np.sum(holders == rank))
        among, request = np.ones(len(self.spots.model), dtype=bool), self.next_request()
        for ahead in (it.request for it in self.waiting.values() if it.request):
            among &= ~_in_core(ahead, self.spots.centre)
        while request:
            rank = self.models[request.model].rank
            chosen[rank := idle[0] if rank == _ANY else rank] = request
            idle.remove(rank)
            among &= ~_in_core(request, self.spots.centre) & (holders[self.spots.model] != rank)
            request = self.next_request(among) if idle else None
        return chosen

    def catch_up(self) -> None:
        """Take the waiting submodels in the order that one rank would have solved them in."""
        while (request := self.next_request()) and request.key in self.waiting:
            submodel = self.waiting.pop(request.key)
            found = replace(
                submodel.spots, model=np.full(len(submodel.spots.model), len(self.models))
            )
            for other in self.models:
                if other.request and other.depth >= submodel.depth:
                    found = found[~_in_core(other.request, found.centre)]
            coarser = self.depth_of(self.spots) < submodel.depth
            kept = self.spots[~(coarser & _in_core(request, self.spots.centre))]
            self.spots = Spots.joined([kept, found])
            self.models.append(submodel)

    def depth_of(self, spots: Spots) -> np.ndarray:
        return np.array([model.depth for model in self.models])[spots.model]


def settled_spots(
    whole: Solved, survey: Survey, scope: Scope, effort: Effort, world: MPI.Comm
) -> tuple[Spots, np.ndarray]:
    """Make submodels, and submodels in those. The result does not depend on the ranks. Collective.

    Returns the hottest cells, with the depth at which each was examined.
    """
    spots = any_size(world).bcast(survey.spots(whole.states, whole.origin, 0))
    search = _Search(effort, spots, [_Model(0, 0, whole.system.model.domain.mesh.spacing, spots)])
    solved: dict[tuple[int, bytes], Solved] = {}  # this rank's submodels

    def solve(request: _Request | None, around: Neighbourhood | None) -> _Model | None:
        if request is None:
            return None
        parent = search.models[request.model].request
        outer = solved[parent.key] if parent else whole
        around = around or neighbourhood(outer, *_box(request))
        solved[request.key], found = _submodel(outer, around, request, scope)
        system = solved[request.key].system
        sizes = system.size, system.model.domain.mesh.spacing
        return _Model(outer.depth + 1, *sizes, found, world.rank, request)

    while requests := search.next_round(world.size):
        of_whole = {
            n: neighbourhood(whole, *_box(it)) for n, it in requests.items() if not it.model
        }
        mine = partial(solve, requests.get(world.rank), of_whole.get(world.rank))
        search.waiting |= {it.request.key: it for it in on_each(world, mine) if it and it.request}
        search.catch_up()
    return search.spots, search.depth_of(search.spots)


def _submodel(
    outer: Solved, around: Neighbourhood, request: _Request, scope: Scope
) -> tuple[Solved, Spots]:
    """Solve one, and find the spots in its core, which replace those of coarser cells."""
    submodel, parent = solve_submodel(outer, around, *_box(request))
    vertices = around.points[:, : around.vertices.shape[1]]
    core = _in_core(request, vertices.mean(axis=1))[parent]
    survey = Survey(submodel.system, scope, submodel.counted)
    return submodel, survey.spots(submodel.states, submodel.origin, 0, core)


def _box(request: _Request) -> tuple[np.ndarray, np.ndarray]:
    return request.centre, _REACH[len(request.cell)] * request.cell


def _in_core(request: _Request, points: np.ndarray) -> np.ndarray:
    return (np.abs(points - request.centre) < _CORE[len(request.cell)] * request.cell).all(axis=1)
