"""A mesh as named arrays, which is how a run folder holds it."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.mesh.envelope import Envelope
from fxto.mesh.grid import Grid, Lattice, immerse
from fxto.mesh.mesh import Mesh
from fxto.runtime.state import Arrays
from fxto.runtime.stored import read_stored

_ENVELOPE = ("points", "triangles", "face", "behind", "ahead")


def mesh_arrays(mesh: Mesh) -> Arrays:
    """A grid is stored with its envelope and its lattice, from which it is made again."""
    arrays = _digested(mesh) | _pack("point", mesh.point_groups) | _pack("cad", mesh.faces)
    if isinstance(mesh, Grid):
        envelope = mesh.envelope
        arrays |= _pack("solid", envelope.solid_groups) | _pack("face", envelope.face_groups)
        arrays |= {f"lattice_{name}": np.asarray(v) for name, v in vars(mesh.lattice).items()}
    return arrays


def mesh_digest(mesh: Mesh) -> str:
    """A hash that changes if the geometry or the groups do."""
    return hashlib.sha256(b"".join(a.tobytes() for a in _digested(mesh).values())).hexdigest()


def read_mesh(path: Path) -> Mesh:
    return mesh_from_arrays(path, read_stored(path))


def mesh_from_arrays(path: Path, arrays: Arrays) -> Mesh:
    """`path` names the arrays' file in errors."""
    if "cell_type" not in arrays:
        raise InputError(f"{path}: holds no mesh; check the path")
    points = _unpack("point", arrays)
    if "lattice_origin" not in arrays:
        cells, facets = _unpack("cell", arrays), _unpack("facet", arrays)
        faces = {int(face): nodes for face, nodes in _unpack("cad", arrays).items()}
        cell_type = str(arrays["cell_type"])
        return Mesh(cell_type, arrays["points"], arrays["cells"], cells, facets, points, faces)
    surface: dict[str, Any] = {name: arrays[f"envelope_{name}"] for name in _ENVELOPE}
    envelope = Envelope(
        **surface,
        solid_groups=_unpack("solid", arrays),
        face_groups=_unpack("face", arrays),
        point_groups=points,
    )
    origin, spacing, counts = (arrays[f"lattice_{n}"] for n in ("origin", "spacing", "counts"))
    return immerse(envelope, Lattice(origin, float(spacing), counts))


def _digested(mesh: Mesh) -> Arrays:
    """What goes into the digest. Stored runs hold theirs, so for a plain mesh this is fixed."""
    arrays = {"cell_type": np.array(mesh.cell_type), "points": mesh.points, "cells": mesh.cells}
    arrays |= _pack("cell", mesh.cell_groups) | _pack("facet", mesh.facet_groups)
    if isinstance(mesh, Grid):
        arrays |= {f"envelope_{name}": getattr(mesh.envelope, name) for name in _ENVELOPE}
    return arrays


def _pack[K](kind: str, groups: dict[K, np.ndarray]) -> Arrays:
    members = {f"{kind}_group_{i}": values for i, values in enumerate(groups.values())}
    return {f"{kind}_group_names": np.array(list(groups), dtype=str), **members}


def _unpack(kind: str, arrays: Arrays) -> dict[str, np.ndarray]:
    names = arrays.get(f"{kind}_group_names", np.zeros(0))
    return {str(name): arrays[f"{kind}_group_{i}"] for i, name in enumerate(names)}
