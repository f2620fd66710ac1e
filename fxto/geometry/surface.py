"""The exact surface of a cut solid, as outward-facing triangles or segments."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.cutfem.cut import cut_cells, cut_mesh
from fxto.cutfem.marching import clip, crossing
from fxto.geometry.needles import without_needles
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import split_into_simplices
from fxto.runtime.chunks import chunks, in_chunks, release_free_memory
from fxto.runtime.polygons import area_vectors

# Corners keep this share of an edge from its ends, so that they stay apart in single precision.
_CLEARANCE = 1e-3
_CHUNK = 100_000  # faces
_BASE = np.int64(1 << 31)  # above every node of one rank


@dataclass(frozen=True)
class Surface:
    """Closed. Triangles run anticlockwise from outside; segments have the solid on their left."""

    points: np.ndarray  # (points, dim)
    faces: np.ndarray  # (faces, dim)

    def areas(self) -> np.ndarray:
        return in_chunks(lambda f: np.linalg.norm(area_vectors(self.points[f]), axis=1), self.faces)

    def face_chunks(self) -> Iterator[np.ndarray]:
        """The faces, so many at a time that work on them takes little memory."""
        return chunks(self.faces, _CHUNK)


def solid_surface(mesh: Mesh, level_set: np.ndarray) -> Surface:
    """The interface, closed by the solid part of the mesh's boundary."""
    return _joined(mesh, level_set, _boundary_ends(mesh, level_set))


def interface_surface(mesh: Mesh, level_set: np.ndarray) -> Surface:
    """The interface alone, which is closed if the mesh's boundary is all void."""
    return _joined(mesh, level_set, _interface_ends(mesh, level_set))


def extruded(mesh: Mesh, level_set: np.ndarray, thickness: float) -> Surface:
    """A 2D solid as a prism from z = 0 to `thickness`."""
    outline = np.concatenate(list(_boundary_ends(mesh, level_set)))
    solid = clip(mesh.cells, mesh.split, level_set, np.arange(len(mesh.cells)), solid=True)
    triangles = solid.nodes(mesh.cells)
    sides = np.diff(mesh.points[triangles].mean(axis=2), axis=1)
    triangles = _flipped(triangles, np.linalg.det(sides) < 0)

    edges, index = merge_corners(np.concatenate([triangles.reshape(-1, 2), outline.reshape(-1, 2)]))
    base, sides = np.split(index, [3 * len(triangles)])
    plane, on_boundary = _placed(mesh, level_set, edges), np.isin(edges, mesh.boundary.nodes)
    sizes = np.where(on_boundary.all(axis=1), 0.0, mesh.node_size[edges[:, 0]])
    base, sides = without_needles(plane, sizes, base.reshape(-1, 3), sides.reshape(-1, 2))
    used = np.unique(base)
    plane, base, up = plane[used], np.searchsorted(used, base), len(used)
    a, b = np.searchsorted(used, sides).T
    walls = [np.column_stack([a, b, b + up]), np.column_stack([a, b + up, a + up])]
    points = np.concatenate([np.insert(plane, 2, z, axis=1) for z in (0.0, thickness)])
    return Surface(points, np.concatenate([base[:, ::-1], base + up, *walls]))


def shell_volumes(surface: Surface, apex: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """The shell of each face, and each shell's volume: negative for a cavity, or a 2D hole."""
    points, (size, dim) = surface.points, surface.points.shape
    origin, of_point = points.mean(axis=0) if apex is None else apex, np.arange(size)
    for faces in surface.face_chunks():
        ends = of_point[faces[:, 0]].repeat(dim - 1), of_point[faces[:, 1:]].ravel()
        links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
        size, merged = connected_components(links)
        of_point = merged[of_point]

    def cones(faces: np.ndarray) -> np.ndarray:
        corners = points[faces] - origin
        return np.sum(area_vectors(corners) * corners[:, 0], axis=1) / dim

    volumes = np.zeros(size)
    for faces in surface.face_chunks():
        volumes += np.bincount(of_point[faces[:, 0]], cones(faces), size)
    return in_chunks(of_point.take, surface.faces[:, 0]), volumes


def without_flakes(surface: Surface, least: float) -> Surface:
    """A 3D surface less the bodies whose volume is below `least`."""
    shell, volume = shell_volumes(surface)
    kept = (volume > least) | (volume < -_CLEARANCE * least)
    used, faces = np.unique(surface.faces[kept[shell]], return_inverse=True)
    return Surface(surface.points[used], faces.reshape(-1, 3))


def merge_corners(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct corners among node pairs (..., 2), and the number of each pair among them."""
    keys, index = _corner_keys(ends)
    return _node_pairs(keys), index


def _corner_keys(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `merge_corners`, with one number for each pair."""
    every = ends[..., 0] * _BASE + ends[..., 1]
    keys = _distinct(every.flatten())
    return keys, np.searchsorted(keys, every)


def _node_pairs(keys: np.ndarray) -> np.ndarray:
    return np.column_stack(np.divmod(keys, _BASE))


def _joined(mesh: Mesh, level_set: np.ndarray, parts: Iterable[np.ndarray]) -> Surface:
    """From chunks of faces as node pairs. Each is merged at once, which keeps it small."""
    keys, faces = [], []
    for distinct, index in map(_corner_keys, parts):
        keys.append(distinct)
        faces.append(index.astype(np.int32))
    corners = _distinct(np.concatenate(keys))
    for index in faces:
        index[:] = np.searchsorted(corners, keys.pop(0))[index]
    release_free_memory()
    joined = np.concatenate(faces)
    del faces, index
    release_free_memory()
    points = in_chunks(lambda some: _placed(mesh, level_set, _node_pairs(some)), corners)
    return Surface(points, joined)


def _distinct(keys: np.ndarray) -> np.ndarray:
    """Sorts them in place. The hash table of `np.unique` would take much more memory."""
    keys.sort()
    return keys[np.diff(keys, prepend=-1) > 0]


def _boundary_ends(mesh: Mesh, level_set: np.ndarray) -> Iterator[np.ndarray]:
    """Chunks of oriented faces (faces, dim, 2), as node pairs."""
    yield from _interface_ends(mesh, level_set)
    boundary, facet = mesh.boundary, mesh.reference.facet
    split = split_into_simplices(facet, mesh.precedence[boundary.nodes])
    cut = cut_cells(facet, boundary.nodes, split, level_set)
    caps = clip(cut.cells, cut.split, level_set, np.unique(cut.cell), solid=True)
    yield _facing(mesh, caps.nodes(boundary.nodes), boundary.normal[caps.cell])


def _interface_ends(mesh: Mesh, level_set: np.ndarray) -> Iterator[np.ndarray]:
    interface = cut_mesh(mesh, level_set).interface
    for start in range(0, max(len(interface.cell), 1), _CHUNK):
        ends = interface[start : start + _CHUNK].nodes(mesh.cells)
        yield _facing(mesh, ends, mesh.points[ends[:, 0, 1]] - mesh.points[ends[:, 0, 0]])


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
