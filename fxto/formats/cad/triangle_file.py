"""The envelope in an STL or OBJ file."""

import io
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.shells import components, find_edges, orient, refuse_edges, turned, weld
from fxto.formats.cad.slivers import without_slivers
from fxto.formats.refusals import checked_points, damaged, read_bytes
from fxto.formats.vtk_reader import run_vtk
from fxto.runtime.polygons import area_vectors

SUFFIXES = (".stl", ".obj")
_SHARP = np.radians(29.0)  # a larger angle between normals parts two faces; chamfers start at 30°
# Over the largest coordinate: exact copies first, then what six printed digits leave apart.
_WELD_TOLERANCES = (0.0, 2e-6, 2e-5)


def read_triangles(path: Path) -> Envelope:
    """Each outer shell is a solid, and each patch between sharp edges a face, in file order."""
    data = read_bytes(path)
    corners = _stl_corners(data) if path.suffix.lower() == ".stl" else _obj_corners(path)
    if not len(corners):
        raise damaged("it holds no triangles")
    points, triangles = _closed(checked_points(corners.reshape(-1, 3), 3).reshape(-1, 3, 3))
    triangles, _ = without_slivers(points, triangles)
    edges = find_edges(triangles)
    flipped, solid = orient(points, triangles, edges)
    triangles = turned(triangles, flipped)
    first, second = area_vectors(points[triangles])[edges.pairs]
    bend = np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), (first * second).sum(axis=1))
    face = components(edges.pairs[:, bend < _SHARP], len(triangles)) + 1
    count = solid.max() + 1
    groups = {f"solid_{n + 1}": np.array([n]) for n in range(count)} if count > 1 else {}
    return Envelope(points, triangles, face, solid, np.full(len(solid), -1), groups)


def _closed(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weld no more than it takes to close the surface."""
    attempts = []
    for tolerance in _WELD_TOLERANCES:
        points, triangles, _ = weld(corners, tolerance * np.abs(corners).max())
        if not len(triangles):
            break
        edges = find_edges(triangles)
        if (edges.count == 2).all():
            return points, triangles
        attempts.append((np.count_nonzero(edges.count != 2), points, edges))
    if attempts:
        _, points, edges = min(attempts, key=lambda attempt: attempt[0])
        mend = "close the hole, or export the solid again"
        refuse_edges(points, edges.ends[edges.count == 1], "is not closed: it leaks", mend)
        fault = "is not a manifold: more than two triangles meet"
        mend = "unite bodies that touch and remove doubled triangles, or give a STEP file"
        refuse_edges(points, edges.ends[edges.count > 2], fault, mend)
    raise damaged("no triangle has an area")


def _stl_corners(data: bytes) -> np.ndarray:
    from trimesh.exchange.stl import load_stl

    try:
        loaded = load_stl(io.BytesIO(data))
        solids = loaded["geometry"].values() if "geometry" in loaded else [loaded]
        corners = [np.asarray(s["vertices"], float)[s["faces"]] for s in solids]
    except Exception:  # trimesh passes on whatever its parsing runs into
        raise damaged("it is neither a whole binary STL nor a whole text one") from None
    # trimesh passes over a text solid that has no end.
    is_text = b"\0" not in data and b"endsolid" in data.lower()
    if is_text and b"vertex" in data.lower().rpartition(b"endsolid")[2].partition(b"\n")[2]:
        raise damaged("its last solid has no end")
    return np.concatenate([np.empty((0, 3, 3)), *corners])


def _obj_corners(path: Path) -> np.ndarray:
    """VTK, unlike trimesh, divides a concave polygon rightly."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkIOGeometry import vtkOBJReader

    reader, divider = vtkOBJReader(), vtkTriangleFilter()
    reader.SetFileName(str(path))
    polygons = run_vtk(reader)
    if not polygons.GetNumberOfPolys():
        return np.empty((0, 3, 3))
    used = vtk_to_numpy(polygons.GetPolys().GetConnectivityArray())
    if used.min() < 0 or used.max() >= polygons.GetNumberOfPoints():
        raise InputError("has a face on a vertex that is not listed; export it again")
    divider.SetInputData(polygons)
    surface = run_vtk(divider)
    triangles = vtk_to_numpy(surface.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return vtk_to_numpy(surface.GetPoints().GetData()).astype(float)[triangles]
