"""How thick a solid is: how far a ray from its surface runs inside it, along the normal."""

from dataclasses import dataclass

import numpy as np

from fxto.geometry.surface import Surface
from fxto.mesh.distance import in_3d
from fxto.runtime.chunks import release_free_memory
from fxto.runtime.polygons import area_vectors


@dataclass(frozen=True)
class Rays:
    """Each stands for an equal share of the surface."""

    start: np.ndarray  # (rays, dim)
    end: np.ndarray  # (rays, dim)


def cast_inward(surface: Surface, area: np.ndarray, count: int) -> Rays:
    """From `count` places, spread over the faces in proportion to `area`."""
    start, normal = _spread(surface, area, count)
    release_free_memory()
    return Rays(start, _first_hits(surface, start, -normal))


def cast_along(surface: Surface, area: np.ndarray, count: int, direction: np.ndarray) -> Rays:
    """The same in one direction. A ray that meets nothing ends at its start."""
    start = _spread(surface, area, count)[0]
    return Rays(start, _first_hits(surface, start, np.tile(direction, (count, 1))))


def _spread(surface: Surface, area: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the places, and the outward normals there."""
    dim, before = surface.points.shape[1], (np.arange(count) + 0.5) / count * area.sum(dtype=float)
    faces = np.searchsorted(np.cumsum(area, dtype=float), before)
    corners = surface.points[surface.faces[faces]]
    shares = np.random.default_rng(0).dirichlet(np.ones(dim), count)
    start, normal = np.einsum("nc,nci->ni", shares, corners), area_vectors(corners)
    return start, normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _first_hits(surface: Surface, start: np.ndarray, direction: np.ndarray) -> np.ndarray:
    # In these coordinates VTK's tolerances suit any unit.
    low, size = surface.points.min(axis=0), np.ptp(surface.points, axis=0).max()
    origins, steps, lengths = (
        in_3d((start - low) / size),
        in_3d(direction),
        np.full(len(start), 2.0),
    )
    for faces in surface.face_chunks():
        used, index = np.unique(faces, return_inverse=True)
        chunk = Surface((surface.points[used] - low) / size, index.reshape(faces.shape))
        ends = np.array([origins + 1e-7 * steps, origins + lengths[:, None] * steps])
        box = in_3d(np.array([chunk.points.min(axis=0), chunk.points.max(axis=0)]))
        near = ((ends.max(axis=0) >= box[0]) & (ends.min(axis=0) <= box[1])).all(axis=1)
        lengths[near] *= _reach(chunk, *ends[:, near])
    return start + size * np.where(lengths < 2, lengths, 0)[:, None] * direction


def _reach(chunk: Surface, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The share of each segment (n, 3) that lies before it meets the chunk."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import reference, vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData, vtkStaticCellLocator

    points, faces = in_3d(chunk.points), chunk.faces
    if faces.shape[1] == 2:  # an outline becomes a wall
        (a, b), up = faces.T, len(points)
        points = np.vstack([np.add(points, [0, 0, z]) for z in (-0.01, 0.02)])
        faces = np.vstack([np.column_stack([a, b, b + up]), np.column_stack([a, b + up, a + up])])
    walls, corners, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    flat = np.ascontiguousarray(faces, np.int64).ravel()
    corners.SetData(numpy_to_vtk(points))
    cells.SetData(3, numpy_to_vtkIdTypeArray(flat))
    walls.SetPoints(corners)
    walls.SetPolys(cells)
    locator = vtkStaticCellLocator()
    locator.SetDataSet(walls)
    locator.BuildLocator()

    along, part, hit, local = reference(0.0), reference(0), [0.0] * 3, [0.0] * 3
    shares = np.ones(len(starts))
    for n, (first, last) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        if locator.IntersectWithLine(first, last, 1e-10, along, hit, local, part):
            shares[n] = along.get()
    return shares
