"""A solid as one .vtu file, with a <Piece> for each share. VTK's writers need it all in memory."""

import base64
import zlib
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from mpi4py import MPI

from fxto.output.solid import Solid
from fxto.runtime.collective import on_root
from fxto.runtime.files import atomic
from fxto.runtime.spool import spooled

_HEAD = (
    b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
    b'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    b"<UnstructuredGrid>\n"
)
_TAIL = b"</UnstructuredGrid>\n</VTKFile>\n"
_CELL_TYPE = {2: 5, 3: 10}  # VTK's triangle and tetrahedron
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def write_vtu(comm: MPI.Comm, path: Path, shares: Iterable[Solid]) -> None:
    """Each rank gives its own shares. Collective."""
    with spooled(comm, path, (_piece(solid) for solid in shares if len(solid.simplices))) as copy:

        def join() -> None:
            with atomic(path) as scratch, scratch.open("wb") as file:
                file.write(_HEAD)
                copy(file)
                file.write(_TAIL)

        on_root(comm, join)


def _piece(solid: Solid) -> bytes:
    count, dim = len(solid.simplices), solid.points.shape[1]
    sections = {
        "PointData": solid.point_data,
        "CellData": solid.cell_data,
        "Points": {"Points": np.pad(solid.points, ((0, 0), (0, 3 - dim)))},
        "Cells": {
            "connectivity": solid.simplices.astype(np.int32).ravel(),
            "offsets": (dim + 1) * np.arange(1, count + 1, dtype=np.int32),
            "types": np.full(count, _CELL_TYPE[dim], np.uint8),
        },
    }
    lines = [f'<Piece NumberOfPoints="{len(solid.points)}" NumberOfCells="{count}">']
    for section, arrays in sections.items():
        lines += [f"<{section}>", *(_array(*item) for item in arrays.items()), f"</{section}>"]
    return "\n".join([*lines, "</Piece>\n"]).encode()


def _array(name: str, values: np.ndarray) -> str:
    """One compressed block, after a header with the number of blocks and their sizes."""
    data = zlib.compress(values.astype(values.dtype.newbyteorder("<")).tobytes(), 1)
    header = np.array([1, values.nbytes, values.nbytes, len(data)], "<u8").tobytes()
    kind = f"{_KINDS[values.dtype.kind]}{8 * values.itemsize}"
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    text = (base64.b64encode(header) + base64.b64encode(data)).decode()
    return (
        f'<DataArray type="{kind}" Name={quoteattr(name)}{width} format="binary">{text}</DataArray>'
    )
