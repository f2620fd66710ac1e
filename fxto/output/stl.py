"""A surface as an STL file: binary where single precision holds it, and text where not."""

import logging
from pathlib import Path

import numpy as np

from fxto.geometry.surface import Surface
from fxto.runtime.files import atomic, write_bytes
from fxto.runtime.polygons import area_vectors

log = logging.getLogger("fxto")

_SHIFT = 1e-5  # of the part's size: how far rounding may move a corner
_HEADER_BYTES = 80
_RECORD = [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")]
_FACET = "facet normal %r %r %r\nouter loop\n" + "vertex %r %r %r\n" * 3 + "endloop\nendfacet\n"


def write_stl(path: Path, surface: Surface) -> None:
    corners = surface.points[surface.faces]
    normals = area_vectors(corners)
    areas = np.linalg.norm(normals, axis=1, keepdims=True)
    normals /= np.where(areas > 0, areas, 1)
    if _fits_single_precision(surface, normals):
        records = np.zeros(len(corners), dtype=_RECORD)
        records["normal"], records["corners"] = normals, corners
        header = b"fxto".ljust(_HEADER_BYTES) + len(records).to_bytes(4, "little")
        write_bytes(path, header + records.tobytes())
        return
    with atomic(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write("solid fxto\n")
        rows = np.column_stack([normals, corners.reshape(len(corners), -1)])
        file.writelines(_FACET % tuple(row.tolist()) for row in rows)
        file.write("endsolid fxto\n")
    log.warning(
        "%s: is a text STL, since a binary one has too few digits for this part at its distance "
        "from the origin; a program that reads it in single precision may still damage it",
        path,
    )


def _fits_single_precision(surface: Surface, normals: np.ndarray) -> bool:
    """Whether rounding leaves the corners in place and apart, and each face its direction."""
    points = surface.points
    rounded = points.astype(np.float32).astype(float)
    facing = np.sum(area_vectors(rounded[surface.faces]) * normals, axis=1)
    return bool(
        np.abs(rounded - points).max() <= _SHIFT * np.ptp(points, axis=0).max()
        and len(np.unique(rounded, axis=0)) == len(np.unique(points, axis=0))
        and np.all(facing[normals.any(axis=1)] > 0)
    )
