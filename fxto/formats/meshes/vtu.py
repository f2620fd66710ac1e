"""The mesh in a .vtu file, read by VTK itself."""

from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.listing import (
    NO_NODE,
    VERTEX_COUNT,
    Elements,
    Listing,
    node_tag_sets,
    tag_sets,
)
from fxto.formats.meshes.vtu_process import UnstructuredGrid, read_grid
from fxto.formats.refusals import damaged, read_bytes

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
_UNEVEN = 30  # Lagrange cells may differ in order, but one with so many times the nodes is damaged


def read_vtu(path: Path) -> Listing:
    """Read the mesh. Integer arrays on the cells and on the points give the sets."""
    if not read_bytes(path).rstrip().endswith(b"</VTKFile>"):
        raise damaged("it does not end with </VTKFile>")
    grid = read_grid(path)
    blocks = [_block(grid, number) for number in np.unique(grid.types).tolist()]
    return Listing(np.arange(len(grid.points)), grid.points, blocks, node_tag_sets(grid.on_points))


def _block(grid: UnstructuredGrid, number: int) -> Elements:
    """Gather the cells of one of VTK's types."""
    if number not in _CELL_TYPE:
        raise InputError(
            f"has cells of VTK's type {number}, which fxto does not read; "
            "mesh it with triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    rows, count = np.flatnonzero(grid.types == number), VERTEX_COUNT[_CELL_TYPE[number]]
    starts, lengths = grid.offsets[rows, None], np.diff(grid.offsets)[rows, None]
    if lengths.min() < count or lengths.max() > _UNEVEN * lengths.mean():
        raise damaged("a cell has too few nodes, or too many")
    order = _ROUND_ORDER[:count] if number in _IN_TENSOR_ORDER else np.arange(count)
    further = np.arange(count, lengths.max())
    midside = np.where(further < lengths, grid.nodes.take(starts + further, mode="clip"), NO_NODE)
    sets = tag_sets({name: values[rows] for name, values in grid.on_cells.items()})
    return Elements(_CELL_TYPE[number], grid.nodes[starts + order], sets, midside)
