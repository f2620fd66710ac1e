"""What the regions of a problem select on a deck's mesh."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from fxto.geometry.faces import FREE, unit
from fxto.mesh.distance import distance_to
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import (
    PARALLEL,
    Spot,
    facets_by_midpoints,
    flat_axes,
    is_shape,
    select_boundary,
    select_cells,
    signed_distance,
    skin_distance,
    tolerance,
)
from fxto.output.deck.boundary import Cut
from fxto.output.deck.cells import Cells
from fxto.problem.structure import Region
from fxto.runtime.polygons import area_vectors

_OFF_SPOT = 0.3  # cells: a point or a line may lie about this far off the boundary


def cuts_along(mesh: Mesh, region: Region, key: str) -> Iterator[Cut]:
    """List the bounds of a region on the boundary that need not be edges of the domain."""

    def planes(low: np.ndarray, high: np.ndarray) -> Iterator[Cut]:
        def distance(points: np.ndarray) -> np.ndarray:
            return np.linalg.norm(points - points.clip(low, high), axis=1)

        for axis in range(mesh.dim):
            for at in sorted({low[axis], high[axis]} - {-np.inf, np.inf}):
                yield Cut(partial(_above, axis, at), distance)

    for name, member in region.members(key):
        if member.radius:
            side = partial(signed_distance, member, key=name)
            yield Cut(side, side)
        elif member.x or member.y or member.z:
            spans = [it or (-np.inf, np.inf) for it in (member.x, member.y, member.z)[: mesh.dim]]
            yield from planes(*np.transpose(spans))
        else:
            for spot in select_boundary(mesh, member, name)[1]:
                yield from planes(spot.places[0], spot.places[0])


def _above(axis: int, height: float, points: np.ndarray) -> np.ndarray:
    return points[:, axis] - height


@dataclass(frozen=True)
class Regions:
    """Finds on the deck's `cells` what a region means on the run's `mesh`."""

    mesh: Mesh
    cells: Cells
    snaps: bool  # whether regions take whole facets of the run's mesh

    def facets(self, region: Region, key: str) -> tuple[np.ndarray, list[Spot]]:
        """Give the facets of its surfaces, and apart from those its points and lines."""
        chosen, spots = np.zeros(len(self._on_walls), dtype=bool), list[Spot]()
        for name, member in region.members(key):
            has_area = is_shape(member) or len(flat_axes(member)) == 1
            if has_area and not self.snaps:
                inside = self._in_shape(member, name)
                if inside.any() or len(facets_by_midpoints(self.mesh, member, name)):
                    chosen |= inside
                    continue
            spots += select_boundary(self.mesh, member, name)[1]
            chosen |= self._on(facets_by_midpoints(self.mesh, member, name))
        return self._on_walls[chosen], spots

    def covered(self, region: Region, key: str) -> np.ndarray:
        """Give the facets of its surfaces, and those around its points and lines."""
        rows, spots = self.facets(region, key)
        return np.unique(np.concatenate([rows, *map(self.around, spots)]))

    def around(self, spot: Spot) -> np.ndarray:
        """Give the facets over which a load on a point or a line is spread."""
        distance = KDTree(spot.places).query(self.cells.facet_centres[self._on_walls])[0]
        return self._on_walls[self._on(spot.facets) | (distance == distance.min())]

    def nodes_at(self, spot: Spot) -> np.ndarray:
        """Give the node at a point, or those along a line. The part may have left them."""
        nodes, is_line = np.unique(self.cells.facets), np.ptp(spot.places, axis=0) > 0
        reach = is_line * self.mesh.cell_size[self.mesh.boundary.cell[spot.facets]].max()
        points, low, high = (
            self.cells.points[nodes],
            spot.places.min(axis=0),
            spot.places.max(axis=0),
        )
        distance = np.linalg.norm(points - points.clip(low - reach, high + reach), axis=1)
        if (
            distance.min()
            > _OFF_SPOT * self.mesh.cell_size[self.mesh.boundary.cell[spot.facets[0]]]
        ):
            return nodes[:0]
        if not is_line.any():
            return nodes[[distance.argmin()]]
        return nodes[distance <= distance.min() + tolerance(self.mesh)]

    def holds(self, region: Region, key: str, points: np.ndarray) -> np.ndarray:
        """Mark the points that lie in a region of cells."""
        inside = np.zeros(len(points), dtype=bool)
        for name, member in region.members(key):
            if is_shape(member) and not self.snaps:
                inside |= signed_distance(member, points, name) <= 0
            elif member.thickness and not self.snaps:
                inside |= skin_distance(self.mesh, member, points, name) <= 0
            else:
                inside |= select_cells(self.mesh, member, name)[self._cell_tree.query(points)[1]]
        return inside

    @cached_property
    def _on_walls(self) -> np.ndarray:
        return np.flatnonzero(self.cells.label != FREE)

    @cached_property
    def _cell_tree(self) -> KDTree:
        return KDTree(self.mesh.midpoints)

    def _in_shape(self, shape: Region, key: str) -> np.ndarray:
        cells, rows = self.cells, self._on_walls
        normals = unit(area_vectors(cells.points[cells.facets[rows, : cells.dim]]))
        inside = signed_distance(shape, cells.facet_centres[rows], key) <= tolerance(self.mesh)
        return inside & (np.abs(normals[:, flat_axes(shape)]) > PARALLEL).all(axis=1)

    def _on(self, facets: np.ndarray) -> np.ndarray:
        """Mark the facets on walls that lie nearer to these of the run's mesh than to the rest."""
        mesh, centres = self.mesh, self.cells.facet_centres[self._on_walls]
        limit = np.full(len(centres), float(mesh.cell_size.max()))
        others = np.setdiff1d(np.arange(len(mesh.boundary.cell)), facets)
        if not len(facets) or not len(others):
            return np.full(len(centres), len(facets) > 0)
        own, rest = (distance_to(mesh.simplices_of(it), centres, limit) for it in (facets, others))
        return own < rest
