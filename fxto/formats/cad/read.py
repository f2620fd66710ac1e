"""Read the envelope of a part from a STEP file, a gmsh script, or a closed STL or OBJ file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.formats.cad import triangle_file
from fxto.formats.cad.cracks import without_cracks
from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.seams import without_seams
from fxto.formats.cad.shells import components, find_edges, orient, refuse_edges, turned, weld
from fxto.formats.cad.slivers import without_slivers
from fxto.formats.cad.union import Bodies, joined
from fxto.formats.gmsh.process import SOURCES, run_gmsh
from fxto.formats.refusals import about, checked_points, place, read_bytes, refuse_parameters
from fxto.runtime.polygons import area_vectors

SUFFIXES = (*SOURCES, *triangle_file.SUFFIXES)
_SAME_POINT = 1e-9  # over the part's extent: two faces' copies of a point differ by rounding


@dataclass(frozen=True)
class CadPart:
    """An envelope, with the exact measures that a CAD kernel gave, where there is one."""

    envelope: Envelope
    faces: list[dict[str, Any]] = field(default_factory=list)  # in order; any key may be missing
    volume: float | None = None
    box: list[list[float]] | None = None  # lowest and highest corner, if no `size` was given


def read_envelope(
    path: Path, size: float | None = None, parameters: Mapping[str, float] = MappingProxyType({})
) -> Envelope:
    """Read and tessellate a part, on one rank.

    A full circle gets at least 72 segments, and more if they would stray from it by over a
    hundredth of `size`, the grid's cell size. Face numbers do not depend on it. `parameters` and
    groups are as for `read_gmsh`.
    """
    with about(path):
        return read_part(path, size, parameters).envelope


def read_part(path: Path, size: float | None, parameters: Mapping[str, float]) -> CadPart:
    """The message of an InputError continues a sentence about the file."""
    suffix = path.suffix.lower()
    if suffix in triangle_file.SUFFIXES:
        refuse_parameters(parameters)
        return CadPart(triangle_file.read_triangles(path, size))
    if suffix not in SOURCES:
        read_bytes(path)
        raise InputError(f"is not a CAD file that fxto reads; give {', '.join(SUFFIXES)}")
    facts, arrays = run_gmsh("boundary", path, size, parameters)
    try:
        envelope = _envelope(facts, **arrays)
    except InputError:
        if arrays["corners"].shape[1] == 2 or "volume" not in facts:
            raise
        # OpenCASCADE failed on a face, or left a gap that is more than a crack.
        facts, arrays = run_gmsh("conforming", path, size, parameters)
        envelope = _envelope(facts, **arrays)
    if suffix == ".geo" and (united := _united(envelope)):
        kinds = ("type", "radius", "axis")
        faces = [{key: face[key] for key in kinds if key in face} for face in facts["faces"]]
        return CadPart(united, faces, None, facts.get("box"))
    return CadPart(envelope, facts["faces"], facts.get("volume"), facts.get("box"))


def _united(envelope: Envelope) -> Envelope | None:
    """Unite the volumes of a script that cross or touch without common faces, if there are any."""
    inner = envelope.ahead >= 0
    links = np.array([envelope.behind[inner], envelope.ahead[inner]])
    if envelope.dim == 2 or not components(links, len(envelope.solids)).any():
        return None
    bodies = Bodies(
        envelope.points,
        np.vstack([envelope.triangles, envelope.triangles[inner, ::-1]]),
        np.append(envelope.face, envelope.face[inner]),
        np.append(envelope.behind, envelope.ahead[inner]),
    )
    outer = area_vectors(envelope.points[envelope.triangles[~inner]])
    found = joined(bodies, np.linalg.norm(outer, axis=1).sum())
    return found and envelope.with_surface(*found)


def _envelope(facts: dict[str, Any], corners: np.ndarray, face: np.ndarray) -> Envelope:
    dim = corners.shape[1]
    if not len(corners):
        raise InputError("has no face that gmsh can tessellate; open it in gmsh and mend that")
    corners = checked_points(corners.reshape(-1, 3), dim).reshape(-1, dim, dim)
    points, triangles, kept = weld(corners, _SAME_POINT * np.ptp(corners, axis=(0, 1)).max())
    face = face[kept]
    for faces in facts["solids"]:
        rows = np.flatnonzero(np.isin(face, faces))
        triangles, face = without_cracks(points, triangles, face, rows)
    areas = np.array([measures.get("area", np.inf) for measures in facts["faces"]])
    for faces in facts["solids"]:
        rows = np.flatnonzero(np.isin(face, faces))
        points, triangles, face = without_seams(points, triangles, face, rows, areas)
    triangles, origin = without_slivers(points, triangles)
    face = face[origin]
    behind, ahead = np.full((2, len(face)), -1)
    for solid, faces in enumerate(facts["solids"]):
        rows = np.flatnonzero(np.isin(face, faces))
        if not len(rows):
            raise InputError("has a body that gmsh cannot tessellate; open it in gmsh and mend it")
        edges = find_edges(triangles[rows])
        mend = "sew its faces into a solid, and export it again"
        refuse_edges(points, edges.ends[edges.count % 2 == 1], "is not closed: it leaks", mend)
        flipped = orient(points, triangles[rows], edges)
        new = behind[rows] < 0
        if (overlap := ~new & (~flipped | (ahead[rows] >= 0))).any():
            where = place(points[triangles[rows[overlap][0]]].mean(axis=0))
            raise InputError(f"has bodies that overlap at {where}; cut one out of the other")
        triangles[rows[new]] = turned(triangles[rows[new]], flipped[new])
        behind[rows[new]], ahead[rows[~new]] = solid, solid
    return Envelope(
        points,
        triangles,
        face,
        behind,
        ahead,
        {name: np.array(solids, np.int64) for name, solids in facts["solid_groups"].items()},
        {name: np.array(faces, np.int64) for name, faces in facts["face_groups"].items()},
        {name: np.reshape(x, (-1, 3))[:, :dim] for name, x in facts["point_groups"].items()},
        unit=facts["unit"],
    )
