"""The mesh in a .vtu file, read by VTK itself."""

from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from fxto.errors import InputError
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing, node_tag_sets, tag_sets
from fxto.formats.refusals import damaged, read_bytes
from fxto.formats.vtk_reader import run_vtk

# VTK's numbers of each cell type, of any order. The vertices come first.
_NUMBERS = {
    "point": (1,),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_CELL_TYPE = {number: name for name, numbers in _NUMBERS.items() for number in numbers}
_IN_TENSOR_ORDER = (8, 11)  # pixels and voxels
_ROUND_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def read_vtu(path: Path) -> Listing:
    """Integer arrays on the cells and on the points give the sets."""
    if not read_bytes(path).rstrip().endswith(b"</VTKFile>"):
        raise damaged("it does not end with </VTKFile>")
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    grid = run_vtk(reader)
    if reader.GetNumberOfPieces() > 1:
        raise InputError("has pieces that share no nodes; join them (ParaView: Clean to Grid)")
    if not grid.GetNumberOfCells() or not grid.GetNumberOfPoints():
        raise InputError("has no cells; save it as an unstructured grid, with its cells")
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(np.float64)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), np.int64)
    arrays, blocks = _arrays(grid.GetCellData()), []
    for number in map(int, np.unique(types)):
        if number not in _CELL_TYPE:
            raise InputError(
                f"has cells of VTK's type {number}, which fxto does not read; "
                "mesh it with triangles, quadrilaterals, tetrahedra or hexahedra"
            )
        rows, count = np.flatnonzero(types == number), VERTEX_COUNT[_CELL_TYPE[number]]
        if (np.diff(offsets)[rows] < count).any():
            raise damaged("a cell has too few nodes")
        order = _ROUND_ORDER[:count] if number in _IN_TENSOR_ORDER else np.arange(count)
        sets = tag_sets({name: values[rows] for name, values in arrays.items()})
        blocks.append(Elements(_CELL_TYPE[number], nodes[offsets[rows, None] + order], sets))
    node_sets = node_tag_sets(_arrays(grid.GetPointData()))
    return Listing(np.arange(len(points)), points, blocks, node_sets)


def _arrays(data: Any) -> dict[str, np.ndarray]:
    arrays = (data.GetArray(number) for number in range(data.GetNumberOfArrays()))
    return {a.GetName(): vtk_to_numpy(a) for a in arrays if a is not None and a.GetName()}
