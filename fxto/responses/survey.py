"""The highest stress in each cell of a second-order solution, with an estimate of its error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.cutfem.samples import Points, joined, sample_points, sharpness, within_surface
from fxto.mesh.cover import cover_cells
from fxto.mesh.regions import is_shape, signed_distance
from fxto.physics.materials import Layout
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.problem.goals import FAILURE, Quantity
from fxto.problem.structure import Region
from fxto.responses.bends import Bends
from fxto.responses.phase_stress import Equivalent
from fxto.responses.singular import Band
from fxto.responses.surface_stress import Gauges, nodal_stress, stress_errors

NO_BAND = -1

# Beside a bend, or a singular place, at a distance r, the relative error is (h / 6 r)² or more.
_CELLS_PER_RADIUS, _MOST_ERROR = 6.0, 2.0
_HOTTEST = 4000  # cells that are listed, for each state and each band
_BISECTIONS = 8

Clearance = Callable[[np.ndarray], np.ndarray]
"""From points to a distance that is negative where they do not count."""


@dataclass(frozen=True)
class Scope:
    """Where a peak is sought, within the cells that count."""

    bands: list[Band]  # which are left out
    shapes: list[Region]  # the boxes, spheres and cylinders that it must lie in, if there are any
    bends: Bends
    equivalent: Equivalent  # what is sought


@dataclass(frozen=True)
class Spots:
    """The hottest point of a cell in one state. Those on the edge of a band are listed apart."""

    state: np.ndarray  # (n,)
    band: np.ndarray  # (n,): on whose edge it lies, or NO_BAND
    stress: np.ndarray  # (n,): the equivalent one
    error: np.ndarray  # (n,)
    lasting: np.ndarray  # (n,): the part of that error which finer cells would not lessen
    place: np.ndarray  # (n, dim)
    centre: np.ndarray  # (n, dim): of its cell
    size: np.ndarray  # (n,): half the diameter of its cell
    origin: np.ndarray  # (n,): the number of the run's own cell that it lies in
    model: np.ndarray  # (n,): 0 for the whole part, and from 1 the number of a submodel

    @property
    def possible(self) -> np.ndarray:
        """(n,): the highest stress that finer cells might find."""
        return self.stress + self.error - self.lasting

    def __getitem__(self, rows: np.ndarray) -> "Spots":
        return Spots(*(getattr(self, it.name)[rows] for it in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Spots"]) -> "Spots":
        return Spots(
            *(np.concatenate([getattr(p, it.name) for p in parts]) for it in fields(Spots))
        )


def region_of(model: Model, quantity: Quantity, key: str) -> tuple[np.ndarray, list[Region]]:
    """Give the mask of the local cells in which a peak is sought, and the shapes of its `Scope`."""
    domain, shapes = model.domain, []
    counted = domain.designable > 0
    if (where := quantity.where) is not None:
        cover = cover_cells(domain.mesh, where, f"{key}.where", domain.problem.snaps)
        counted = cover.spread(len(counted)) > 0
        shapes = [member for _, member in where.members(key)]
        shapes = shapes if all(map(is_shape, shapes)) and not domain.problem.snaps else []
    counted[domain.parts.mixed] = False  # such a cell has the stress of neither material
    counted &= (domain.designable > 0) | (quantity.phase is None and quantity.response != FAILURE)
    return counted[model.subdomain.cell_row], shapes


class Survey:
    """Points all over the surface and the inside of the owned cells that count."""

    def __init__(
        self, system: System[NestedCut], scope: Scope, counted: np.ndarray, overlap: bool = False
    ) -> None:
        """`counted` is a mask of the local cells. An `overlap` adds all around the owned nodes."""
        self._system, self._scope, subdomain = system, scope, system.model.subdomain
        self._pieces = system.solid.piece[counted[system.solid.cell]]
        points = within_surface(system.cut, sample_points(system.cut, self._pieces))
        self._all_points = points
        if not overlap:
            points = points[subdomain.owns[system.cut.cell[points.piece]]]
        reach = float(subdomain.cell_size.max(initial=0))
        bounds: list[Clearance] = [partial(band.clearance, reach=reach) for band in scope.bands]
        bounds += [partial(depth_in, scope.shapes)] * bool(scope.shapes)

        places = self._places(points)
        counts = [bound(places) >= 0 for bound in bounds]
        edges = [self._on_edge(points, places, *it) for it in zip(bounds, counts, strict=True)]
        labels = [NO_BAND, *range(len(scope.bands)), NO_BAND][: 1 + len(edges)]
        self._band = np.repeat(labels, [len(it.piece) for it in (points, *edges)])
        self.points = joined([points, *edges])
        more = self._places(self.points[np.arange(len(places), len(self._band))])
        self.places, self._cell = np.concatenate([places, more]), system.cut.cell[self.points.piece]
        self._counts = [
            np.append(it, bound(more) >= 0) for it, bound in zip(counts, bounds, strict=True)
        ]
        self._gauges, nodes = Gauges(system, self.points), system.space.element.points
        node = system.space.element.node_at(self.points.local).clip(0)
        is_node = (self.points.local == nodes[node]).all(axis=1)
        self._node = np.where(is_node & system.cut.holds[self.points.piece, node], node, -1)

    def cell_peaks(self, case: str, nodal: np.ndarray, layout: Layout) -> np.ndarray:
        """(local cells,): the highest stress that counts in each, from the `nodal_stress`."""
        stress = self._gauges.read(nodal, layout, self._scope.equivalent)
        peaks, rows = np.zeros(len(self._system.model.subdomain.cells)), self._counted(case)
        np.maximum.at(peaks, self._cell[rows], stress[rows])
        return peaks

    def spots(
        self,
        states: Sequence[tuple[str, Data]],
        origin: np.ndarray,
        model: int,
        among: np.ndarray | None = None,
    ) -> Spots:
        """List the hottest cells of all ranks, or the hottest `among` those in a mask. Collective.

        `origin` is as in `Spots`, for each local cell.
        """
        subdomain, found, least = self._system.model.subdomain, [], self._least_error()
        kinks = self._scope.bends.in_kinks(self._system.model.domain.mesh)[subdomain.cell_row]
        for number, (case, data) in enumerate(states):
            nodal, rows = nodal_stress(self._system, data), self._counted(case)
            stress = self._gauges.read(nodal, data["C"], self._scope.equivalent)
            upper = stress + np.maximum(self._errors(nodal, rows), least * stress)
            rows = rows if among is None else rows[among[self._cell[rows]]]
            rows, upper = self._hottest(rows, stress, upper)
            cell, error = self._cell[rows], upper - stress[rows]
            corners = subdomain.points[subdomain.cells[cell]]
            centre = corners.mean(axis=1)
            spots = Spots(
                state=np.full(len(rows), number),
                band=self._band[rows],
                stress=stress[rows],
                error=error,
                lasting=np.minimum(error, kinks[cell] * stress[rows]),
                place=self.places[rows],
                centre=centre,
                size=np.linalg.norm(corners - centre[:, None], axis=2).max(axis=1, initial=0),
                origin=origin[cell],
                model=np.full(len(rows), model),
            )
            found.append(spots)
        return Spots.joined(subdomain.comm.allgather(Spots.joined(found)))

    def _errors(self, nodal: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(points,): the largest error at those nodes of each one's piece that are in `rows`.

        A piece that has no such node takes the least of its cell.
        """
        errors, rows = stress_errors(self._system, nodal, self._pieces), rows[self._node[rows] >= 0]
        piece, largest = self.points.piece[rows], np.nan_to_num(errors.min(axis=1), posinf=0)
        np.maximum.at(largest, piece, errors[piece, self._node[rows]])
        return self._scope.equivalent.gain * largest[self.points.piece]

    def _hottest(
        self, rows: np.ndarray, stress: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Keep the hottest of `rows` in each cell and band, with the highest `upper` there."""
        group = self._cell[rows] * (len(self._counts) + 1) + self._band[rows] - NO_BAND
        order = np.argsort(-stress[rows], kind="stable")
        _, first, member = np.unique(group[order], return_index=True, return_inverse=True)
        highest = np.zeros(len(first))
        np.maximum.at(highest, member, upper[rows[order]])
        rows = rows[order[first]]
        order = np.lexsort([-highest, self._band[rows]])
        bands = self._band[rows[order]]
        order = order[np.arange(len(order)) - np.searchsorted(bands, bands) < _HOTTEST]
        return rows[order], highest[order]

    def _places(self, points: Points) -> np.ndarray:
        return points.values(self._system.space, self._system.space.points)

    def _counted(self, case: str) -> np.ndarray:
        """The numbers of the points that count in a load case."""
        counted, bands = np.ones(len(self._cell), dtype=bool), self._scope.bands
        for i, counts in enumerate(self._counts):
            acts = i == len(bands) or bands[i].acts_in(case)
            counted &= counts if acts else self._band != i
        return np.flatnonzero(counted)

    def _on_edge(
        self, points: Points, places: np.ndarray, bound: Clearance, counts: np.ndarray
    ) -> Points:
        """Find the edge of what is left out, on the way there from each point of the same piece."""
        inner = np.flatnonzero(~counts)
        outer = np.flatnonzero(counts & np.isin(points.piece, points.piece[inner]))
        if not len(outer):
            return points[outer]
        keys = np.column_stack([points.local, 4.0 * points.piece])
        inner = inner[KDTree(keys[inner]).query(keys[outer])[1]]
        way = np.zeros((len(outer), 1))
        for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
            trial = places[outer] + (way + step) * (places[inner] - places[outer])
            way += step * (bound(trial) >= 0)[:, None]
        local = points.local[outer] + way * (points.local[inner] - points.local[outer])
        return Points(points.piece[outer], local)

    def _least_error(self) -> np.ndarray:
        """(points,): relative. A cell that is far too large for a place shows no sign of it."""
        size = self._system.model.subdomain.cell_size[self._cell]
        radius = np.array([*(band.width for band in self._scope.bands), np.inf])[self._band]
        radius = np.minimum(radius, self._scope.bends.radius_at(self.places, size / 8))
        sharp = self._sharpness()[self._cell]
        bent = (np.maximum(size / radius, sharp) / _CELLS_PER_RADIUS) ** 2
        # A notch that is sharper than the cells looks like a crack, whose stress grows as 1/√h.
        return np.maximum(bent, np.sqrt(sharp) - 1).clip(max=_MOST_ERROR)

    def _sharpness(self) -> np.ndarray:
        """(local cells,): a notch's stress may show in any cell next to the one with its tip."""
        subdomain, cut = self._system.model.subdomain, self._system.cut
        at_nodes = np.zeros(len(subdomain.points))
        np.maximum.at(
            at_nodes, subdomain.cells[cut.cell], sharpness(cut, self._all_points)[:, None]
        )
        return subdomain.halo.extend(at_nodes)[subdomain.cells].max(axis=1)


def depth_in(shapes: list[Region], points: np.ndarray) -> np.ndarray:
    """A region's own bounds count, whatever the rounding."""
    rounding = 1e-9 * np.abs(points).max(initial=0)
    return rounding - np.min([signed_distance(it, points, "where") for it in shapes], axis=0)
