"""Samples of .msh, .vtu and XDMF files."""

import itertools
from typing import Any

import numpy as np

from fuzz.samples import Sample, encoded, single
from fuzz.samples.writers import in_hdf5, quiet_gmsh, written

_ARRAYS = {
    "points": np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)], "<f8"),
    "cells": np.array([(0, 1, 2, 3), (1, 2, 3, 4)], "<i8"),
    "facets": np.array([(0, 1, 2), (0, 1, 3)], "<i8"),
    "tags": np.array([7, 8], "<i4"),
    "marks": np.array([1, 1, 1, 0, 2], "<i4"),
}
_XDMF = """<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0" xmlns:xi="urn:include">
<Domain>
<Grid Name="mesh" GridType="Uniform">
<Topology TopologyType="Tetrahedron" NumberOfElements="2" NodesPerElement="4">{cells}</Topology>
<Geometry GeometryType="XYZ">{points}</Geometry>
<Attribute Name="marks" AttributeType="Scalar" Center="Node">{marks}</Attribute>
</Grid>
<Grid Name="series" GridType="Collection" CollectionType="Temporal">
<Grid Name="facets">
<xi:include xpointer="xpointer(Grid[1])" />
<Topology TopologyType="Triangle" NumberOfElements="2">{facets}</Topology>
<Attribute Name="tags" AttributeType="Scalar" Center="Cell">{tags}</Attribute>
</Grid>
</Grid>
</Domain>
</Xdmf>
"""
_MIXED = """<Xdmf Version="3.0"><Domain><Grid>
<Topology Type="Mixed" NumberOfElements="3">
<DataItem Dimensions="12" DataType="UInt" Precision="4">4 0 1 2 4 1 3 2 2 2 0 1</DataItem>
</Topology>
<Geometry Type="XY"><DataItem>0.0 0.0 1.0 0.0 0.0 1.0 1.0 1.0</DataItem></Geometry>
<Attribute Name="tags" Center="Cell"><DataItem DataType="Char">1 2 3</DataItem></Attribute>
<Set Name="Quadrilateral Hexahedron Polyline Polyvertex Wedge Tetrahedron_10 Triangle_6"/>
</Grid></Domain></Xdmf>
"""


def msh() -> list[Sample]:
    """Write a few cells of each type, in both versions, as text and binary."""
    samples = []
    with quiet_gmsh() as gmsh:
        for dim, is_box in itertools.product((2, 3), (False, True)):
            _mesh_in_gmsh(gmsh, dim, is_box)
            for version, binary in itertools.product((2.2, 4.1), (0, 1)):
                gmsh.option.setNumber("Mesh.MshFileVersion", version)
                gmsh.option.setNumber("Mesh.Binary", binary)
                samples.append(single("part.msh", written("part.msh", gmsh.write)))
    return [*samples, encoded(samples[2], "utf-16"), encoded(samples[0], "ascii", "\r")]


def _mesh_in_gmsh(gmsh: Any, dim: int, is_box: bool) -> None:
    """The triangles are of second order, and the quadrilaterals parametric and partitioned."""
    gmsh.clear()
    model = gmsh.model
    model.occ.addBox(0, 0, 0, 2, 1, 1) if dim == 3 else model.occ.addRectangle(0, 0, 0, 2, 1)
    model.occ.synchronize()
    for lower in range(dim + 1):
        model.addPhysicalGroup(lower, [1], name=["wall", "wall", "", "body"][lower])
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, 3 if is_box and dim == 2 else 2)
    for _, face in model.getEntities(2):
        model.mesh.setTransfiniteSurface(face)
        if is_box:
            model.mesh.setRecombine(2, face)
    if dim == 3:
        model.mesh.setTransfiniteVolume(1)
    model.mesh.generate(dim)
    gmsh.option.setNumber("Mesh.SaveParametric", dim == 2 and is_box)
    if dim == 2:
        model.mesh.partition(2) if is_box else model.mesh.setOrder(2)


def vtu() -> list[Sample]:
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    def save(path: str) -> None:
        writer.SetFileName(path)
        writer.Write()

    cells = {10: _ARRAYS["cells"], 5: _ARRAYS["facets"]}
    grids = [pyvista.UnstructuredGrid(cells, _ARRAYS["points"])]
    for sides in (3, 2, 2), (3, 2, 1):
        grids.append(pyvista.ImageData(dimensions=sides).cast_to_unstructured_grid())
    samples = []
    # Its modes are text, base64 and appended; the last either raw or encoded.
    for grid, (mode, plain) in itertools.product(grids, [(0, 1), (0, 1), (1, 1), (2, 1), (2, 0)]):
        grid.cell_data["tags"] = np.arange(grid.n_cells, dtype=np.int32) % 2
        grid.point_data["marks"] = (grid.points[:, 0] == 0).astype(np.uint8)
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(grid)
        writer.SetDataMode(mode)
        writer.SetCompressorType(not plain)
        writer.SetEncodeAppendedData(not plain)
        samples.append(single("part.vtu", written("part.vtu", save)))
    return samples


def _xdmf(attributes: str, content: str) -> bytes:
    """Write the mesh as DOLFINx does. The two patterns make a DataItem of each array."""
    items = {}
    for name, array in _ARRAYS.items():
        kind = f'NumberType="{"Float" if name == "points" else "Int"}" Precision="{array.itemsize}"'
        text = content.format(name=name, numbers=" ".join(map(str, array.ravel())))
        head = f'Dimensions="{" ".join(map(str, array.shape))}" {attributes.format(kind=kind)}'
        items[name] = f"<DataItem {head}>{text}</DataItem>"
    return _XDMF.format(**items).encode()


def xdmf() -> list[Sample]:
    texts = [_xdmf('Format="XML"', "{numbers}"), _xdmf('{kind} Format="XML"', "{numbers}")]
    samples = [single("part.xdmf", text) for text in (*texts, _MIXED.encode())]
    raw = _xdmf('{kind} Format="Binary" Endian="Little" Seek="4"', "{name}.bin")
    beside = {f"{name}.bin": bytes(4) + array.tobytes() for name, array in _ARRAYS.items()}
    return [
        *samples,
        encoded(samples[2], "utf-16"),
        Sample("part.xdmf", {"part.xdmf": raw} | beside),
        Sample("part.xdmf", {"part.xdmf": raw}, lambda parts: parts | beside),
    ]


def xdmf_hdf5() -> list[Sample]:
    text = {"part.xdmf": _xdmf('Format="HDF"', "part.h5:/Mesh/{name}")}
    datasets = {f"Mesh/{name}": array for name, array in _ARRAYS.items()}
    files = [in_hdf5(datasets), in_hdf5(datasets, compression="gzip", maxshape=None)]
    samples = [Sample("part.xdmf", {"part.h5": data}, lambda parts: parts | text) for data in files]
    return [*samples, Sample("part.xdmf", text | {"part.h5": in_hdf5(datasets, "latest")})]
