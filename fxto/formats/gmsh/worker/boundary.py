"""Describe the model's boundary: each face's triangles and measures, and the groups."""

from typing import Any

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.bounds import exact_box
from fxto.formats.gmsh.worker.job import Job, allow
from fxto.formats.gmsh.worker.model import (
    RefusalError,
    Result,
    bodies,
    boundary_of,
    numbered_faces,
    physical_groups,
)
from fxto.formats.gmsh.worker.tessellation import tessellate

_TYPES = {
    "Plane": "plane",
    "Cylinder": "cylinder",
    "Cone": "cone",
    "Sphere": "sphere",
    "Torus": "torus",
    "Line": "line",
    "Circle": "circle",
    "Ellipse": "ellipse",
}
_LEAST, _PER_FACE = 60.0, 1.0  # seconds of processor time for a tessellation


def describe_boundary(job: Job, dim: int) -> Result:
    """Solids count from 0 and faces from 1. The array "corners" is (triangles, dim, 3)."""
    solids = bodies(dim)
    faces = numbered_faces(dim, solids)
    allow(job, _LEAST + _PER_FACE * len(faces), "tessellate it")
    if not all(boundary_of(dim, solid) for solid in solids):
        raise RefusalError("has a body with no boundary; export it as a solid")
    solid_number = {tag: number for number, tag in enumerate(solids)}
    face_number = {tag: number for number, tag in enumerate(faces, start=1)}
    exact = set(gmsh.model.occ.getEntities())
    facts: dict[str, Any] = {
        "solids": [[face_number[face] for face in boundary_of(dim, solid)] for solid in solids],
        "solid_groups": _renumbered(physical_groups(dim), solid_number),
        "face_groups": _renumbered(physical_groups(dim - 1), face_number),
        "point_groups": {
            name: [(gmsh.model.getValue(0, tag, []) / job.scale).tolist() for tag in sorted(tags)]
            for name, tags in physical_groups(0).items()
        },
        "faces": [
            _face(dim - 1, tag, job.scale) if (dim - 1, tag) in exact else {} for tag in faces
        ],
    }
    if is_exact := all((dim, solid) in exact for solid in solids):
        facts["volume"] = sum(abs(gmsh.model.occ.getMass(dim, s)) for s in solids) / job.scale**dim
    size = None if job.size is None else job.size * job.scale
    corners = tessellate(dim, faces, size, by_kernel=is_exact and job.task != "conforming")
    if is_exact and job.size is None:  # a grid needs only the triangles
        facts["box"] = (exact_box(dim, faces, corners)[:, :dim] / job.scale).tolist()
    face = np.repeat(list(face_number.values()), [len(triangles) for triangles in corners])
    return facts, {"corners": np.concatenate(corners) / job.scale, "face": face}


def _renumbered(groups: dict[str, list[int]], number: dict[int, int]) -> dict[str, list[int]]:
    return {name: sorted({number[t] for t in tags if t in number}) for name, tags in groups.items()}


def _face(dim: int, tag: int, scale: float) -> dict[str, Any]:
    """What OpenCASCADE knows of a face. A spline has no type here: its shape is fitted later."""
    kind = _TYPES.get(gmsh.model.getType(dim, tag))
    if dim == 1 and kind not in ("line", "circle"):  # its lengths are worse than the segments'
        return {"type": kind} if kind else {}
    center = np.array(gmsh.model.occ.getCenterOfMass(dim, tag))[: dim + 1]
    facts = {
        "area": abs(gmsh.model.occ.getMass(dim, tag)) / scale**dim,
        "center": (center / scale).tolist(),
    }
    if kind:
        facts["type"] = kind
    if kind in ("cylinder", "circle"):  # the first parameter is the angle, the second the height
        start = gmsh.model.getParametrizationBounds(dim, tag)[0]
        tangents = gmsh.model.getDerivative(dim, tag, start).reshape(dim, 3)
        facts["radius"] = float(np.linalg.norm(tangents[0])) / scale
        if kind == "cylinder":
            facts["axis"] = tangents[1].tolist()
    return facts
