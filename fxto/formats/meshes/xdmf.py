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
from meshio.xdmf.common import xdmf_to_numpy_type
from meshio.xdmf.main import XdmfReader

from fxto.errors import InputError
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing, node_tag_sets, tag_sets
from fxto.formats.refusals import damaged, read_bytes
from fxto.runtime.hdf5 import read_datasets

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

Arrays = dict[Element, np.ndarray]


class _Reader(XdmfReader):
    """meshio's own way to an array imports h5py, which cannot share a process with DOLFINx."""

    def __init__(self, path: Path, arrays: Arrays) -> None:
        super().__init__(path)
        self._arrays = arrays

    def _read_data_item(self, item: Element, root: Element | None = None) -> np.ndarray:
        if item in self._arrays:
            return self._arrays[item]
        name = item.get("DataType") or item.get("NumberType", "Float")
        kind, text = xdmf_to_numpy_type[name, item.get("Precision", "4")], (item.text or "").strip()
        numbers = (
            np.fromfile(text, kind)
            if item.get("Format") == "Binary"
            else np.array(text.split(), kind)
        )
        return numbers.reshape([int(count) for count in item.attrib["Dimensions"].split()])


def read_xdmf(path: Path) -> Listing:
    """Integer attributes on the cells and on the nodes give the sets."""
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except (ElementTree.ParseError, LookupError) as error:
        raise damaged(f"XML: {error}") from None
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    geometry = next((found for grid in grids for found in grid.findall("Geometry")), None)
    if geometry is None:
        raise InputError("has no grid with points and cells; give the XDMF file of the mesh")
    arrays = _read_arrays(path, [item for grid in grids for item in grid.iter("DataItem")])
    meshes = [_read_grid(path, grid, geometry, arrays) for grid in grids]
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
    for grid in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        if grid.find("Topology") is not None:
            yield grid
        yield from _grids(grid)


def _read_grid(path: Path, grid: Element, shared_geometry: Element, arrays: Arrays) -> Any:
    topology, geometry = grid.findall("Topology")[0], grid.find("Geometry[DataItem]")
    geometry = shared_geometry if geometry is None else geometry
    kind = topology.attrib.pop("Type", None) or topology.get("TopologyType", "")
    topology.set("TopologyType", kind.capitalize())
    if "Type" not in geometry.attrib:
        geometry.attrib.setdefault("GeometryType", "XYZ")
    if topology.get("BaseOffset", "0") != "0" or "Order" in topology.attrib:
        raise InputError("renumbers its nodes by BaseOffset or Order; export it without them")
    root = Element("Xdmf")
    single = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    single.extend([topology, geometry])
    for attribute in grid.findall("Attribute[DataItem]"):
        if attribute.attrib.setdefault("Center", "Node") in ("Node", "Cell"):
            single.append(attribute)
    for item in single.iter("DataItem"):
        _check_item(path, item)
    quiet = io.StringIO()
    try:
        with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            return _Reader(path, arrays).read_xdmf3(root)
    except Exception as error:  # meshio passes on whatever NumPy runs into
        cause = " ".join(str(error).split()) or "its layout is unknown"
        raise damaged(f"meshio cannot read a grid of {kind} cells: {cause}") from None


def _read_arrays(path: Path, items: list[Element]) -> Arrays:
    """Those that lie in HDF5 files."""
    items = [item for item in dict.fromkeys(items) if item.get("Format") == "HDF"]
    for item in items:
        _check_item(path, item)
    places = [(item.text or "").strip().partition(":") for item in items]
    try:
        arrays = read_datasets([(path.parent / file, name) for file, _, name in places])
    except InputError as error:
        raise damaged(f"its HDF5 data: {error}") from None
    if any(array.dtype.kind not in "iuf" for array in arrays):
        raise damaged("an array holds no numbers")
    return dict(zip(items, arrays, strict=True))


def _check_item(path: Path, item: Element) -> None:
    """See that meshio finds an array's data, and reads it as it is meant."""
    kind, text = item.attrib.setdefault("Format", "XML"), (item.text or "").strip()
    if "Reference" in item.attrib or len(item) or item.get("Seek", "0") != "0":
        raise InputError("has arrays that are parts of others; export it with plain HDF5 arrays")
    if kind == "Binary" and item.get("Endian") == "Big":
        raise InputError("has big-endian arrays; export it with plain HDF5 arrays")
    if kind in ("HDF", "Binary"):
        file = path.parent / (text.partition(":")[0] if kind == "HDF" else text)
        if not file.is_file():
            raise InputError(f"keeps its data in {file.name}, which is missing; put it beside it")
        if kind == "Binary":  # meshio would look in the working folder
            item.text = str(file.absolute())


def _block(mesh: Any, number: int) -> Elements:
    cells = mesh.cells[number]
    cell_type = _CELL_TYPE[re.sub(r"\d+$", "", cells.type)]
    nodes, count = np.asarray(cells.data), VERTEX_COUNT[cell_type]
    if nodes.ndim != 2 or nodes.shape[1] < count or nodes.dtype.kind not in "iu":
        raise damaged("its cells are no table of node numbers")
    sets = tag_sets({name: arrays[number] for name, arrays in mesh.cell_data.items()})
    return Elements(cell_type, nodes[:, :count].astype(np.int64), sets)
