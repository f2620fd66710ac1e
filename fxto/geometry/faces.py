"""A surface in faces: those that it shares with the envelope, and the free one between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxto.formats.cad.shells import components, find_edges, rows_by
from fxto.geometry.surface import Surface
from fxto.geometry.tree import Tree
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.runtime.polygons import area_vectors

FREE = 0
"""The label of the surface that the optimizer has shaped."""

_CREASE = np.radians(29)  # parts two faces of a mesh that names none
_ON_WALL = 2e-3  # cells: the cut keeps corners this far from nodes, and merges closer ones
_SPECK = 0.1  # of a cell's side: the area below which a face that is nearly flush is given up
_FLUSH = np.cos(np.radians(25))


@dataclass(frozen=True)
class Faced(Surface):
    """A closed 3D surface whose triangles have labels. An edge between two labels is a *crease*."""

    label: np.ndarray  # (triangles,)

    @cached_property
    def normals(self) -> np.ndarray:
        """(triangles, 3), as long as their areas."""
        return area_vectors(self.points[self.faces])

    @cached_property
    def sides(self) -> np.ndarray:
        """(edges, 2): the two sides that meet at each edge.

        Side 3 t + k runs from corner k of triangle t to the next.
        """
        start, end = self.faces.astype(np.int64), np.roll(self.faces, -1, axis=1)
        keys = np.minimum(start, end) * len(self.points) + np.maximum(start, end)
        return np.argsort((2 * keys + (start > end)).ravel(), kind="stable").reshape(-1, 2)

    @cached_property
    def edges(self) -> np.ndarray:
        """(edges, 2): their ends, in the order of their first side."""
        return self.faces.ravel()[self.sides]

    @cached_property
    def edge_of(self) -> np.ndarray:
        """(triangles, 3): the edge along each side."""
        edge = np.empty(self.faces.size, np.int64)
        edge[self.sides] = np.arange(len(self.sides))[:, None]
        return edge.reshape(-1, 3)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(np.diff(self.points[self.edges], axis=1)[:, 0], axis=1)

    @cached_property
    def is_crease(self) -> np.ndarray:
        """(edges,)"""
        return np.ptp(self.label[self.sides // 3], axis=1) > 0

    @cached_property
    def creases_at(self) -> np.ndarray:
        """(points,): how many meet at each."""
        return np.bincount(self.edges[self.is_crease].ravel(), minlength=len(self.points))

    @cached_property
    def region(self) -> np.ndarray:
        """(triangles,): numbers the connected pieces of the faces."""
        return components(self.sides[~self.is_crease].T // 3, len(self.faces))

    @property
    def smallest_angles(self) -> np.ndarray:
        """(triangles,) in degrees."""
        _, middle, longest = np.sort(self.lengths[self.edge_of], axis=1).T
        sines = 2 * np.linalg.norm(self.normals, axis=1) / (middle * longest + 1e-300)
        return np.degrees(np.arcsin(sines.clip(max=1)))

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """Add up vectors (triangles, n) over the triangles around each point."""
        corners, count = self.faces.ravel(), len(self.points)
        return np.column_stack([np.bincount(corners, it.repeat(3), count) for it in values.T])

    def crossings(self) -> np.ndarray:
        """List the triangles that cross another, or lie folded onto a neighbour."""
        pierced = Tree(self.points[self.faces]).pierced_by(self.points[self.edges])
        first, second = unit(self.normals)[self.sides.T // 3]
        wrong = (pierced >= 0) | (np.sum(first * second, axis=1) < -1 + 1e-5)
        return np.union1d(pierced[pierced >= 0], self.sides[wrong] // 3)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors to a length of 1, unless they have none."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def walls_of(mesh: Mesh) -> Faced:
    """Give the domain's boundary, labelled from 1 on. In 2D its faces are segments.

    A wall is a face of the CAD file, or else a smooth piece that lies in the same groups.
    """
    if isinstance(mesh, Grid):
        envelope = mesh.envelope
        return Faced(envelope.points, envelope.triangles, envelope.face)
    boundary = mesh.boundary
    face = np.zeros(len(boundary.cell), np.int64)
    for number, facets in mesh.boundary_faces.items():
        face[facets] = number
    groups = np.zeros((len(face), len(mesh.boundary_groups)), dtype=bool)
    for column, facets in zip(groups.T, mesh.boundary_groups.values(), strict=True):
        column[facets] = True
    kind = np.unique(np.column_stack([face, groups]), axis=0, return_inverse=True)[1].ravel()
    faces, face = boundary.nodes, np.where(face > 0, kind + 1, -kind)
    if faces.shape[1] > mesh.dim:
        faces, face = faces[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3), face.repeat(2)
    outward = boundary.normal.repeat(len(faces) // len(boundary.cell), axis=0)
    turned = np.sum(area_vectors(mesh.points[faces]) * outward, axis=1) < 0
    return by_creases(Surface(mesh.points, np.where(turned[:, None], faces[:, ::-1], faces)), face)


def upright(walls: Faced, height: float) -> Faced:
    """Turn the segments of a 2D boundary into walls from z = 0 to that height."""
    (a, b), up = walls.faces.T, len(walls.points)
    points = np.vstack([np.insert(walls.points, 2, z, axis=1) for z in (0.0, height)])
    faces = np.vstack([np.c_[a, b, b + up], np.c_[a, b + up, a + up]])
    return Faced(points, faces, np.tile(walls.label, 2))


def by_creases(surface: Surface, face: np.ndarray | None = None) -> Faced:
    """Label a surface's smooth pieces from 1 on. Those with unlike numbers in `face` are apart.

    One above 0 is a face of a CAD file, and stays whole.
    """
    face = np.zeros(len(surface.faces), np.int64) if face is None else face
    pairs, normals = find_edges(surface.faces).pairs, area_vectors(surface.points[surface.faces])
    gentle = np.sum(np.prod(unit(normals)[pairs], axis=0), axis=1) > np.cos(_CREASE)
    joined = (face[pairs[0]] == face[pairs[1]]) & (gentle | (face[pairs[0]] > 0))
    return Faced(surface.points, surface.faces, 1 + components(pairs[:, joined], len(face)))


def in_faces(surface: Surface, walls: Faced, cell: float, bulging: bool = False) -> Faced:
    """Give each triangle the label of the wall that it lies in, or else `FREE`.

    The surface of a refined mesh is `bulging`: it follows the arcs of which the walls are chords.
    """
    tree, points = Tree(walls.points[walls.faces]), surface.points
    near = np.full(len(walls.faces), _ON_WALL * cell) + (_sagittas(walls) if bulging else 0)

    def wall_under(places: np.ndarray) -> np.ndarray:
        found = tree.nearest(places)
        is_on = np.linalg.norm(found.place - places, axis=1) < near[found.triangle]
        return np.where(is_on, walls.label[found.triangle], FREE)

    rows = np.flatnonzero((wall_under(points) != FREE)[surface.faces].all(axis=1))
    label = np.full(len(surface.faces), FREE)
    label[rows] = wall_under(points[surface.faces[rows]].mean(axis=1))
    return Faced(points, surface.faces, label)


def _sagittas(walls: Faced) -> np.ndarray:
    """(triangles,): bound how far the smooth face through their corners lies from each wall."""
    pairs, normals = find_edges(walls.faces).pairs, unit(walls.normals)
    pairs = pairs[:, walls.label[pairs[0]] == walls.label[pairs[1]]]
    centres = walls.points[walls.faces].mean(axis=1)
    turns, steps = (it[pairs[0]] - it[pairs[1]] for it in (normals, centres))
    deepest = np.zeros(walls.label.max() + 1)
    np.maximum.at(deepest, walls.label[pairs[0]], np.abs(np.sum(turns * steps, axis=1)) / 2)
    return deepest[walls.label]


def without_specks(faced: Faced, cell: float) -> Faced:
    """Remove the specks that the free surface and a wall leave in each other, where they graze."""
    region, label, areas = faced.region, faced.label.copy(), faced.areas()
    size = np.bincount(region, areas)
    normal = unit(np.column_stack([np.bincount(region, it) for it in faced.normals.T]))
    creases = np.flatnonzero(faced.is_crease)
    own, other = np.vstack([faced.sides[creases], faced.sides[creases, ::-1]]).T // 3
    lengths, taken = np.tile(faced.lengths[creases], 2), np.full(len(size), -1)
    small = np.flatnonzero(size[region[own]] < _SPECK * cell**2)
    for rows in rows_by(region[own[small]]) if len(small) else ():
        rows = small[rows]
        speck, beside = region[own[rows[0]]], other[rows]
        flush = unit(faced.normals[beside]) @ normal[speck] > _FLUSH
        flush |= size[speck] < (10 * _ON_WALL * cell) ** 2
        flush &= (size[region[beside]] > size[speck]) & (label[[own[rows], beside]] == FREE).any(0)
        if lengths[rows] @ flush > 0.3 * lengths[rows].sum():
            taken[speck] = np.bincount(label[beside], lengths[rows] * flush).argmax()
    return Faced(faced.points, faced.faces, np.where(taken[region] < 0, label, taken[region]))
