"""The exact surface of a cut solid, as outward-facing triangles or segments."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.geometry.cut import cut_cells, cut_mesh
from fxto.geometry.marching import clip, crossing
from fxto.mesh.mesh import Mesh, area_vectors
from fxto.mesh.reference import split_into_simplices
from fxto.runtime.chunks import in_chunks

# Corners keep this share of an edge from its ends, so that they stay apart in single precision.
_CLEARANCE = 1e-3


@dataclass(frozen=True)
class Surface:
    """Closed. Triangles run anticlockwise from outside; segments have the solid on their left."""

    points: np.ndarray  # (points, dim)
    faces: np.ndarray  # (faces, dim)


def solid_surface(mesh: Mesh, level_set: np.ndarray) -> Surface:
    """The interface, closed by the solid part of the mesh's boundary."""
    edges, index = merge_corners(_boundary_ends(mesh, level_set))
    return Surface(_placed(mesh, level_set, edges), index)


def interface_surface(mesh: Mesh, level_set: np.ndarray) -> Surface:
    """The interface alone, which is closed if the mesh's boundary is all void."""
    edges, index = merge_corners(_interface_ends(mesh, level_set))
    return Surface(_placed(mesh, level_set, edges), index)


def extruded(mesh: Mesh, level_set: np.ndarray, thickness: float) -> Surface:
    """A 2D solid as a prism from z = 0 to `thickness`."""
    outline = _boundary_ends(mesh, level_set)
    solid = clip(mesh.cells, mesh.split, level_set, np.arange(len(mesh.cells)), solid=True)
    triangles = solid.nodes(mesh.cells)
    sides = np.diff(mesh.points[triangles].mean(axis=2), axis=1)
    triangles = _flipped(triangles, np.linalg.det(sides) < 0)

    edges, index = merge_corners(np.concatenate([triangles.reshape(-1, 2), outline.reshape(-1, 2)]))
    base, up = index[: 3 * len(triangles)].reshape(-1, 3), len(edges)
    a, b = index[3 * len(triangles) :].reshape(-1, 2).T
    walls = [np.column_stack([a, b, b + up]), np.column_stack([a, b + up, a + up])]
    plane = _placed(mesh, level_set, edges)
    points = np.concatenate([np.insert(plane, 2, z, axis=1) for z in (0.0, thickness)])
    return Surface(points, np.concatenate([base[:, ::-1], base + up, *walls]))


def shell_volumes(surface: Surface, apex: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """The shell of each face, and each shell's volume: negative for a cavity, or a 2D hole."""
    faces, (size, dim) = surface.faces, surface.points.shape
    links = (np.ones(faces[:, 1:].size, bool), (faces[:, 0].repeat(dim - 1), faces[:, 1:].ravel()))
    shell = connected_components(sparse.coo_array(links, shape=(size, size)))[1][faces[:, 0]]
    points = surface.points - (surface.points.mean(axis=0) if apex is None else apex)
    cones = in_chunks(lambda f: np.sum(area_vectors(points[f]) * points[f[:, 0]], axis=1), faces)
    return shell, np.bincount(shell, cones / dim)


def without_flakes(surface: Surface, least: float) -> Surface:
    """A 3D surface less the bodies whose volume is below `least`."""
    shell, volume = shell_volumes(surface)
    kept = (volume > least) | (volume < -_CLEARANCE * least)
    used, faces = np.unique(surface.faces[kept[shell]], return_inverse=True)
    return Surface(surface.points[used], faces.reshape(-1, 3))


def merge_corners(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct corners among node pairs (..., 2), and the number of each pair among them."""
    base = np.int64(ends.max(initial=0) + 1)
    every = ends[..., 0] * base + ends[..., 1]
    keys = np.unique(every)
    return np.column_stack(np.divmod(keys, base)), np.searchsorted(keys, every)


def _boundary_ends(mesh: Mesh, level_set: np.ndarray) -> np.ndarray:
    """Oriented faces (faces, dim, 2) as node pairs."""
    boundary, facet = mesh.boundary, mesh.reference.facet
    split = split_into_simplices(facet, mesh.precedence[boundary.nodes])
    cut = cut_cells(facet, boundary.nodes, split, level_set)
    caps = clip(cut.cells, cut.split, level_set, np.unique(cut.cell), solid=True)
    closing = _facing(mesh, caps.nodes(boundary.nodes), boundary.normal[caps.cell])
    return np.concatenate([_interface_ends(mesh, level_set), closing])


def _interface_ends(mesh: Mesh, level_set: np.ndarray) -> np.ndarray:
    ends = cut_mesh(mesh, level_set).interface.nodes(mesh.cells)
    return _facing(mesh, ends, mesh.points[ends[:, 0, 1]] - mesh.points[ends[:, 0, 0]])


def _facing(mesh: Mesh, ends: np.ndarray, outward: np.ndarray) -> np.ndarray:
    # With each corner at the middle of its edge, no face is too thin to have a direction.
    normals = in_chunks(lambda some: area_vectors(mesh.points[some].mean(axis=2)), ends)
    return _flipped(ends, np.einsum("ni,ni->n", normals, outward) < 0)


def _flipped(faces: np.ndarray, which: np.ndarray) -> np.ndarray:
    return np.where(which[:, None, None], faces[:, ::-1], faces)


def _placed(mesh: Mesh, level_set: np.ndarray, edges: np.ndarray) -> np.ndarray:
    along = np.clip(crossing(level_set, edges), _CLEARANCE, 1 - _CLEARANCE)[:, None]
    start, end = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    return start + along * (end - start)
