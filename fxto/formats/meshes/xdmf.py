"""The mesh in an XDMF file, read by meshio.

meshio takes only one grid, while DOLFINx writes each set of tags as a further grid on the same
points. So it is given one grid at a time.
"""

import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import xdmf_to_meshio_type
from meshio.xdmf.main import XdmfReader

from fxto.errors import InputError
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing, node_tag_sets, tag_sets
from fxto.formats.meshes.text import decoded, wide_encoding
from fxto.formats.meshes.xdmf_arrays import Arrays, read_arrays
from fxto.formats.refusals import damaged, read_bytes, warn

# meshio's names, less the count of nodes that follows those of higher order.
_CELL_TYPE = {
    "vertex": "point",
    "line": "line",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}


class _Reader(XdmfReader):
    """meshio's own way to an array imports h5py, which cannot share a process with DOLFINx."""

    def __init__(self, path: Path, arrays: Arrays) -> None:
        super().__init__(path)
        self._arrays = arrays

    def _read_data_item(self, item: Element, root: Element | None = None) -> np.ndarray:
        return self._arrays[item]


def read_xdmf(path: Path) -> Listing:
    """Read the mesh. Integer attributes on the cells and on the nodes give the sets."""
    data = read_bytes(path)
    try:
        root = ElementTree.fromstring(decoded(data) if wide_encoding(data) else data)
        grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    except (ElementTree.ParseError, LookupError, ValueError, RecursionError) as error:
        raise damaged(f"XML: {error}") from None
    if root.find(".//Grid/Set") is not None:
        warn("its <Set> elements give no groups; export them as integer attributes")
    geometry = next((found for grid in grids for found in grid.findall("Geometry")), None)
    if geometry is None:
        raise InputError("has no grid with points and cells; give the XDMF file of the mesh")
    parts = [_parts(grid, geometry) for grid in grids]
    arrays = read_arrays(
        path, [i for some in parts for part in some for i in part.iter("DataItem")]
    )
    meshes = [_read_grid(path, some, arrays) for some in parts]
    points = np.asarray(meshes[0].points, np.float64)
    if any(not np.array_equal(mesh.points, points, equal_nan=True) for mesh in meshes):
        raise InputError("holds several meshes; write one mesh, with its tags, to a file")
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise damaged("its points are no table of two or three columns")
    blocks = [_block(mesh, number) for mesh in meshes for number in range(len(mesh.cells))]
    node_sets = node_tag_sets({k: v for mesh in meshes for k, v in mesh.point_data.items()})
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return Listing(np.arange(len(points)), points, blocks, node_sets)


def _grids(parent: Element) -> Iterator[Element]:
    """The grids with cells of their own. Of a series in time, only the first counts."""
    children = parent.findall("Grid")
    if parent.get("CollectionType") == "Temporal":
        if len({item.text for item in parent.findall("Grid/Geometry/DataItem")}) > 1:
            warn("it holds a series of meshes in time, and the first is read")
        children = children[:1]
    for grid in children:
        if grid.find("Topology") is not None:
            yield grid
        yield from _grids(grid)


def _parts(grid: Element, shared_geometry: Element) -> list[Element]:
    """List a grid's topology, its geometry, and its attributes on nodes and cells."""
    geometry = grid.find("Geometry[DataItem]")
    parts = [grid.findall("Topology")[0], shared_geometry if geometry is None else geometry]
    for attribute in grid.findall("Attribute[DataItem]"):
        if attribute.attrib.setdefault("Center", "Node") in ("Node", "Cell"):
            parts.append(attribute)
    return parts


def _read_grid(path: Path, parts: list[Element], arrays: Arrays) -> Any:
    topology, geometry = parts[:2]
    kind = topology.attrib.pop("Type", None) or topology.get("TopologyType", "")
    topology.set("TopologyType", kind.capitalize())
    axes = geometry.attrib.pop("Type", None) or geometry.get("GeometryType", "XYZ")
    geometry.set("GeometryType", axes.upper())
    if topology.get("BaseOffset", "0") != "0" or "Order" in topology.attrib:
        raise InputError("renumbers its nodes by BaseOffset or Order; export it without them")
    root = Element("Xdmf")
    ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid").extend(parts)
    quiet = io.StringIO()
    try:
        for part, width in ((topology, _node_count(topology)), (geometry, len(axes))):
            for item in part.findall("DataItem"):
                if width and arrays[item].ndim == 1:  # a table may be given as one flat list
                    arrays[item] = arrays[item].reshape(-1, width)
        with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            return _Reader(path, arrays).read_xdmf3(root)
    except Exception as error:  # meshio passes on whatever NumPy runs into
        cause = " ".join(f"{kind} cells: {str(error) or 'its layout is unknown'}".split())
        raise damaged(f"meshio cannot read a grid of {cause}") from None


def _node_count(topology: Element) -> int | None:
    """Count the nodes of one cell. Cells of mixed types have no such count."""
    if (name := xdmf_to_meshio_type.get(topology.attrib["TopologyType"])) is None:
        return None
    kind = name.rstrip("0123456789")
    count = name.removeprefix(kind) or VERTEX_COUNT[_CELL_TYPE[kind]]
    return int(topology.get("NodesPerElement", count))


def _block(mesh: Any, number: int) -> Elements:
    cells = mesh.cells[number]
    cell_type = _CELL_TYPE[re.sub(r"\d+$", "", cells.type)]
    nodes, count = np.asarray(cells.data), VERTEX_COUNT[cell_type]
    if nodes.ndim != 2 or nodes.shape[1] < count or nodes.dtype.kind not in "iu":
        raise damaged("its cells are no table of node numbers")
    sets = tag_sets({name: arrays[number] for name, arrays in mesh.cell_data.items()})
    vertices, midside = np.hsplit(nodes.astype(np.int64), [count])
    return Elements(cell_type, vertices, sets, midside)
