"""STL and OBJ files for tests, written without the code that reads them."""

import struct

import numpy as np
import trimesh

from fxto.formats.cad.read import read_envelope
from fxto.runtime.remarks import collecting_remarks


def block(low, high):
    """The corners (12, 3, 3) of a box's triangles, which face outward."""
    return np.array(trimesh.creation.box(bounds=[low, high]).triangles)


def binary_stl(corners, count=None, header=b"", order="<"):
    records = [struct.pack(f"{order}12fH", 0, 0, 0, *np.ravel(x), 0) for x in corners]
    count = len(corners) if count is None else count
    return header.ljust(80) + struct.pack(f"{order}I", count) + b"".join(records)


def text_stl(*solids, name="part", digits="r"):
    """Each array of polygons is a `solid`."""
    lines = []
    for polygons in solids:
        lines.append(f"solid {name}")
        for polygon in polygons:
            vertices = [f"vertex {' '.join(f'%{digits}' % float(x) for x in v)}" for v in polygon]
            lines += ["facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet"]
        lines.append(f"endsolid {name}")
    return "\n".join(lines) + "\n"


def read(folder, data, suffix=".stl", size=None):
    """The envelope of a file with these contents, and all remarks on it as one text."""
    path = folder / f"part{suffix}"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    with collecting_remarks() as remarks:
        return read_envelope(path, size), "\n".join(remarks)


def volume_and_area(envelope):
    surface = trimesh.Trimesh(envelope.points, envelope.triangles[envelope.outer], process=False)
    return surface.volume, surface.area
