"""Following the smooth part more closely around a few places than its facets do.

A peak of stress depends on the curvature there, which facets of half a cell blur.
"""

import numpy as np

from fxto.geometry.faces import FREE, Faced, unit
from fxto.geometry.remeshing.edits import split
from fxto.geometry.smoothing import around_place
from fxto.geometry.surface import interface_surface
from fxto.geometry.tree import Tree
from fxto.mesh.mesh import Mesh
from fxto.runtime.polygons import area_vectors

_HALVINGS = 4
# In cells:
_EXACT, _BLENDED = 0.6, 1.2  # the distances from a place, between which the detail fades
_EDGE = 0.05
_MOST_MOVE = 0.15
_GRAZING = 0.05  # the squared sine of the angle to a wall, below which a crease hardly moves


def in_detail(
    surface: Faced, mesh: Mesh, level_set: np.ndarray, place: np.ndarray, cell: float
) -> Faced:
    """Halve the free triangles around a place, and move them onto much finer facets."""
    is_free = surface.label == FREE
    to_free = np.linalg.norm(surface.points[surface.faces[is_free, 0]] - place, axis=1)
    if to_free.min(initial=np.inf) > _EXACT * cell:
        return surface
    finer = interface_surface(*around_place(mesh, level_set, place, _BLENDED * cell, _HALVINGS))
    corners = finer.points[finer.faces]
    for _ in range(_HALVINGS):
        middles = surface.points[surface.edges].mean(axis=1)
        chosen = (surface.label[surface.sides // 3] == FREE).any(axis=1)
        chosen &= np.linalg.norm(middles - place, axis=1) < _BLENDED * cell
        edges = np.flatnonzero(chosen & (surface.lengths > _EDGE * cell))
        surface = split(surface, edges, middles[edges])

    is_free, points = (surface.label == FREE)[:, None], surface.points.copy()
    free, wall = (unit(surface.at_points(surface.normals * it)) for it in (is_free, ~is_free))
    distance = np.linalg.norm(points - place, axis=1) / cell
    rows = np.flatnonzero(free.any(axis=1) & (surface.creases_at < 3) & (distance < _BLENDED))
    found = Tree(corners).nearest(points[rows], facing=free[rows])
    normal, wall = unit(area_vectors(corners[found.triangle])), wall[rows]
    gap = np.sum((found.place - points[rows]) * normal, axis=1)
    way = normal - wall * np.sum(normal * wall, axis=1, keepdims=True)
    if np.abs(gap).max() > _MOST_MOVE * cell:  # a frayed edge, whose shape the facets do not have
        return surface
    share = np.interp(distance[rows], [_EXACT, _BLENDED], [1, 0])
    points[rows] += (share * gap / np.sum(way**2, axis=1).clip(_GRAZING))[:, None] * way
    return Faced(points, surface.faces, surface.label)
