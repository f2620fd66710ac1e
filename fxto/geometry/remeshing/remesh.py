"""Isotropic remeshing, after Botsch and Kobbelt (2004), with sizes that follow the curvature.

Each round splits the long edges, collapses the short ones, flips edges and evens the points out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fxto.geometry.faces import FREE, Faced, unit
from fxto.geometry.remeshing.edits import collapsed, flipped, moved, split
from fxto.geometry.remeshing.source import Source

_LONG, _SHORT = 1.4, 0.7  # of the wanted size
_GROWTH = 1.35  # of a size in one round, so that a thin member is felt before it could collapse
_GRADING = 0.5  # by how much sizes may change, over the distance
_START = 0.5  # cells
_FINER_ON_WALLS = 0.4  # a CAD face is exact, and may have features far smaller than a cell
_PASSES = 30  # of one kind of edit in a round, at most
_POOR = 12.0  # degrees: around a triangle with a smaller angle, the sizes shrink


@dataclass(frozen=True)
class Sizes:
    """How long the edges should be. Lengths are in sizes of the cells at that place."""

    cell: Callable[[np.ndarray], np.ndarray]  # that size, at points (n, 3)
    angle: float  # radians, by which the surface may turn along an edge
    wall_angle: float  # the same on the envelope's faces
    least: float
    most: float
    tiny: float  # features below this length may be given up

    def times(self, factor: float) -> "Sizes":
        return replace(self, angle=factor * self.angle, least=factor * self.least)


class Remesher:
    """A surface on its way to even triangles."""

    def __init__(self, source: Faced, sizes: Sizes) -> None:
        self.source, self.surface, self.sizes = Source(source), source, sizes
        cell = sizes.cell(source.points)
        # At each point: the cell's size, the wanted size, and the most that `refine` has left.
        self._state = np.column_stack([cell, min(_START, sizes.most) * cell, sizes.most * cell])

    def run(self, rounds: int) -> Faced:
        for left in reversed(range(rounds)):
            self._collapse()
            self._flip()
            self._split()
            self._collapse()
            self._flip()
            self._even_out()
            if left > 1:
                self._resize()
        self._flip()
        return self.surface

    def refine(self, triangles: np.ndarray, factor: float = 0.55) -> None:
        """Keep the edges around these triangles shorter than they are now."""
        surface = self.surface
        longest = surface.lengths[surface.edge_of[triangles]].max(axis=1, keepdims=True)
        np.minimum.at(self._state[:, 2], surface.faces[triangles], factor * longest)
        self._state[:, 2] = self._state[:, 2].clip(self.sizes.tiny * self._state[:, 0])
        self._set_sizes(self._state[:, 1])

    @property
    def _relative_lengths(self) -> np.ndarray:
        return self.surface.lengths / self._state[self.surface.edges, 1].mean(axis=1)

    def _split(self) -> None:
        for _ in range(_PASSES):
            surface, lengths = self.surface, self._relative_lengths
            # The longest edges come first, or needles would breed.
            longest = lengths[surface.edge_of].max(axis=1)[surface.sides // 3].max(axis=1)
            edges = np.flatnonzero((lengths > _LONG) & (lengths > _SHORT * longest))
            if not len(edges):
                break
            ends = surface.edges[edges]
            places = self.source.onto_edges(surface, edges, surface.points[ends].mean(axis=1))
            halved = split(surface, edges, surface.points[ends].mean(axis=1))
            self.surface = moved(halved, np.vstack([surface.points, places]))
            self._state = np.vstack([self._state, self._state[ends].mean(axis=1)])
            if lengths.max() > 2 * _LONG:
                self._flip(2)

    def _collapse(self) -> None:
        for _ in range(_PASSES):
            lengths, (cell, size, _) = self._relative_lengths, self._state.T
            edges = np.flatnonzero(lengths < _SHORT)
            tiny = np.minimum(self.sizes.tiny * cell, size / 3)
            self.surface, kept = collapsed(
                self.surface, edges[lengths[edges].argsort()], size, tiny
            )
            self._state = self._state[kept]
            if kept.mean() > 0.998:
                break

    def _flip(self, passes: int = 4) -> None:
        for _ in range(passes):
            if (better := flipped(self.surface)) is None:
                break
            self.surface = better

    def _even_out(self) -> None:
        """Move each point towards the middle of its neighbours, within its face or its crease."""
        surface, size = self.surface, self._state[:, 1]
        points, rank = surface.points.copy(), surface.creases_at
        weight = surface.areas() / size[surface.faces].mean(axis=1) ** 2 + 1e-9
        centres = np.column_stack([points[surface.faces].mean(axis=1), np.ones(len(weight))])
        sums, normal = (
            surface.at_points(weight[:, None] * centres),
            surface.at_points(surface.normals),
        )
        step, normal = sums[:, :3] / sums[:, 3:] - points, unit(normal)
        step -= normal * np.sum(step * normal, axis=1, keepdims=True)
        label, inner = np.empty(len(points), np.int64), rank == 0
        label[surface.faces] = surface.label[:, None]
        points[inner] = self.source.onto_faces((points + step)[inner], label[inner], normal[inner])

        creases = np.flatnonzero(surface.is_crease).repeat(2)
        ends = surface.edges[creases[::2]]
        sliding = np.flatnonzero(rank[ends.ravel()] == 2)
        rows = sliding[np.argsort(ends.ravel()[sliding], kind="stable")].reshape(-1, 2)
        own, others = ends.ravel()[rows[:, 0]], ends.ravel()[rows ^ 1]
        shares = 1 / (size[others] + size[own, None])
        middle = np.einsum("nk,nki->ni", shares, points[others]) / shares.sum(axis=1)[:, None]
        along = unit(points[others[:, 1]] - points[others[:, 0]])
        step = along * np.sum((middle - points[own]) * along, axis=1, keepdims=True) / 2
        points[own] = self.source.onto_edges(surface, creases[rows[:, 0]], points[own] + step)
        self.surface = moved(surface, points)

    def _resize(self) -> None:
        """Take the curvature from the gaps between the edges and the source."""
        surface, sizes, (cell, size, _) = self.surface, self.sizes, self._state.T
        ends, middles = surface.edges, surface.points[surface.edges].mean(axis=1)
        places = self.source.onto_edges(surface, np.arange(len(ends)), middles)
        gap = np.full(len(size), 1e-9) * cell
        np.maximum.at(gap, ends, np.linalg.norm(places - middles, axis=1)[:, None])
        squares = np.bincount(ends.ravel(), surface.lengths.repeat(2) ** 2)
        radius = squares / np.bincount(ends.ravel()) / (8 * gap)
        on_wall = np.zeros(len(size), dtype=bool)
        on_wall[surface.faces[surface.label != FREE]] = True
        is_free = np.isin(np.arange(len(size)), surface.faces[surface.label == FREE])
        least = sizes.least * cell * np.where(is_free, 1, _FINER_ON_WALLS)
        angle = np.where(on_wall, sizes.wall_angle, sizes.angle)
        wanted = np.minimum(np.sqrt(size * angle * radius), _GROWTH * size)
        poor = surface.faces[surface.smallest_angles < _POOR]
        wanted[poor] = np.minimum(wanted, size / _GROWTH)[poor]
        self._set_sizes(np.maximum(wanted, least))

    def _set_sizes(self, size: np.ndarray) -> None:
        size, ends = np.minimum(size, self._state[:, 2]), self.surface.edges
        for _ in range(6):
            np.minimum.at(
                size, ends, size[ends[:, ::-1]] + _GRADING * self.surface.lengths[:, None]
            )
        self._state[:, 1] = size
