"""What the STL and OBJ readers share: their text, their numbers, and polygons as triangles."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fxto.formats.refusals import checked_points, damaged
from fxto.formats.vtk_reader import run_vtk

_DIALECTS = bytes.maketrans(b",dD", b".ee")  # a decimal comma, and Fortran's exponent


@dataclass(frozen=True)
class LooseTriangles:
    """The triangles of a file in its own order and winding, before any corner is shared."""

    corners: np.ndarray  # (triangles, 3, 3)
    block: np.ndarray  # (triangles,): the STL's `solid` or the OBJ's object that each is in


def plain_text(data: bytes) -> bytes:
    """Convert UTF-16, drop a byte-order mark, and end every line with a line feed."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    return data.replace(codecs.BOM_UTF8, b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def parse_points(words: Iterable[bytes]) -> np.ndarray:
    """Convert three words for each point to (points, 3) finite coordinates."""
    try:
        values = np.fromiter((float(w.rstrip(b",").translate(_DIALECTS)) for w in words), float)
    except ValueError:
        raise damaged("a coordinate is not a number") from None
    return checked_points(values.reshape(-1, 3), 3)


def triangulate(points: np.ndarray, sizes: np.ndarray, block: np.ndarray) -> LooseTriangles:
    """Divide polygons, concave ones too. `points` lists the `sizes` corners of each in turn."""
    if (sizes < 3).any():
        raise damaged("a face has fewer than three corners")
    if (sizes == 3).all():
        return LooseTriangles(points.reshape(-1, 3, 3), block)

    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter

    corners, cells, polygons = vtkPoints(), vtkCellArray(), vtkPolyData()
    corners.SetData(numpy_to_vtk(points, deep=True))
    starts, numbers = np.append(0, np.cumsum(sizes)), np.arange(len(points))
    cells.SetData(*(numpy_to_vtkIdTypeArray(array, deep=True) for array in (starts, numbers)))
    polygons.SetPoints(corners)
    polygons.SetPolys(cells)
    divider = vtkTriangleFilter()
    divider.SetInputData(polygons)
    triangles = vtk_to_numpy(run_vtk(divider).GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return LooseTriangles(points[triangles], np.repeat(block, sizes)[triangles[:, 0]])
