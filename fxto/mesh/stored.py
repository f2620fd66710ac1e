"""A mesh as named arrays, which is how a run folder holds it."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.union import Bodies
from fxto.formats.gmsh.step_text import STEP_SUFFIXES, parse_step
from fxto.formats.refusals import read_bytes
from fxto.mesh.box import box_shell
from fxto.mesh.grid import Grid, Lattice, immerse
from fxto.mesh.mesh import Arcs, Mesh
from fxto.runtime.files import array_names
from fxto.runtime.state import Arrays
from fxto.runtime.stored import read_stored

_ENVELOPE = ("points", "triangles", "face", "behind", "ahead")
_ROWS = 100_000  # of a box, which are hashed at a time


def mesh_arrays(mesh: Mesh) -> Arrays:
    """A lattice is stored as what it is made from: a box, or an envelope."""
    arrays = {"cell_type": np.array(mesh.cell_type)} | _pack("point", mesh.point_groups)
    if mesh.excerpt and mesh.excerpt.sites.folds:
        arrays["folds"] = np.array(list(mesh.excerpt.sites.folds.items()))
    if isinstance(mesh, Grid):
        envelope = mesh.envelope
        arrays |= {f"envelope_{name}": getattr(envelope, name) for name in _ENVELOPE}
        if envelope.bodies is not None:
            arrays |= {f"bodies_{name}": array for name, array in vars(envelope.bodies).items()}
        if envelope.unit:
            arrays["unit"] = np.array(envelope.unit)
        arrays |= _pack("solid", envelope.solid_groups) | _pack("face", envelope.face_groups)
        return arrays | {f"lattice_{n}": np.asarray(v) for n, v in vars(mesh.lattice).items()}
    if mesh.excerpt:
        counts = np.subtract(mesh.excerpt.sites.shape, 1)
        return arrays | {"lattice_counts": counts, "box": mesh.bounds[1]}
    arrays |= {"points": mesh.points, "cells": mesh.cells}
    if mesh.arcs is not None:
        arrays |= {"arc_ends": mesh.arcs.ends, "arc_sagitta": mesh.arcs.sagitta}
    return arrays | _groups(mesh) | _pack("cad", mesh.faces)


def mesh_digest(mesh: Mesh) -> str:
    """A hash that changes if the geometry or the groups do.

    Stored runs hold theirs, so for a box or a plain mesh it must stay as it is.
    """
    parts: Iterable[np.ndarray]
    if isinstance(mesh, Grid):
        parts = [*(getattr(mesh.envelope, name) for name in _ENVELOPE), *mesh.lattice.axes]
    elif mesh.excerpt:
        sites = mesh.excerpt.sites
        points = map(sites.points, _in_parts(mesh.node_count))
        parts = chain(points, map(sites.vertices, _in_parts(mesh.cell_count)))
    else:
        parts = [mesh.points, mesh.cells, *_groups(mesh).values()]
    digest = hashlib.sha256(np.array(mesh.cell_type).tobytes())
    for part in parts:
        digest.update(part.tobytes())
    return digest.hexdigest()


def read_mesh(path: Path) -> Mesh:
    """The mesh in a run's mesh.npz or design.npz. Of a lattice, that is the shell."""
    nodal = {"theta", "level_set", "attached", "fixed"}
    on_lattice = "lattice_counts" in array_names(path)
    arrays = read_stored(path, nodal | {"points", "cells"} if on_lattice else nodal)
    if "cell_type" not in arrays:
        raise InputError(f"{path}: holds no mesh; check the path")
    mesh = _from_arrays(arrays)
    return mesh.folded_at(dict(arrays["folds"].tolist())) if "folds" in arrays else mesh


def stated_unit(path: Path) -> str:
    """Name the unit of length that a STEP file or a stored mesh states, if it is there to ask."""
    with suppress(InputError, OSError):
        if path.suffix.lower() in STEP_SUFFIXES:
            return parse_step(read_bytes(path)).unit_name
        if path.suffix.lower() == ".npz" and path.is_file():
            return str(
                read_stored(path, set(array_names(path)) - {"format", "unit"}).get("unit", "")
            )
    return ""


def _from_arrays(arrays: Arrays) -> Mesh:
    points = _unpack("point", arrays)
    if "box" in arrays:
        return box_shell(arrays["box"].tolist(), arrays["lattice_counts"].tolist())
    if "lattice_counts" not in arrays:
        cells, facets = _unpack("cell", arrays), _unpack("facet", arrays)
        faces = {int(face): nodes for face, nodes in _unpack("cad", arrays).items()}
        cell_type = str(arrays["cell_type"])
        arcs = Arcs(arrays["arc_ends"], arrays["arc_sagitta"]) if "arc_ends" in arrays else None
        groups = cells, facets, points, faces
        return Mesh(cell_type, arrays["points"], arrays["cells"], *groups, arcs=arcs)
    surface: dict[str, Any] = {name: arrays[f"envelope_{name}"] for name in _ENVELOPE}
    bodies = {n.removeprefix("bodies_"): a for n, a in arrays.items() if n.startswith("bodies_")}
    envelope = Envelope(
        **surface,
        solid_groups=_unpack("solid", arrays),
        face_groups=_unpack("face", arrays),
        point_groups=points,
        bodies=Bodies(**bodies) if bodies else None,
        unit=str(arrays.get("unit", "")),
    )
    origin, spacing, counts = (arrays[f"lattice_{n}"] for n in ("origin", "spacing", "counts"))
    return immerse(envelope, Lattice(origin, float(spacing), counts))


def _groups(mesh: Mesh) -> Arrays:
    return _pack("cell", mesh.cell_groups) | _pack("facet", mesh.facet_groups)


def _in_parts(count: int) -> Iterator[np.ndarray]:
    return (np.arange(first, min(first + _ROWS, count)) for first in range(0, count, _ROWS))


def _pack[K](kind: str, groups: dict[K, np.ndarray]) -> Arrays:
    members = {f"{kind}_group_{i}": values for i, values in enumerate(groups.values())}
    return {f"{kind}_group_names": np.array(list(groups), dtype=str), **members}


def _unpack(kind: str, arrays: Arrays) -> dict[str, np.ndarray]:
    names = arrays.get(f"{kind}_group_names", np.zeros(0))
    return {str(name): arrays[f"{kind}_group_{i}"] for i, name in enumerate(names)}
