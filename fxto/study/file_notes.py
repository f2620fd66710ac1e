"""Carry what a reader found beside the mesh to the problem that uses it."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from fxto.mesh.mesh import FileNotes, Mesh
from fxto.problem.base import Table, plain
from fxto.problem.problem import Problem
from fxto.problem.structure import Region
from fxto.runtime.files import array_names, read_arrays
from fxto.runtime.remarks import collecting_remarks
from fxto.runtime.state import Arrays

_ARRAY = "notes"


def noting(make: Callable[[], Mesh]) -> Mesh:
    """Make a mesh, and keep the remarks that arise in its notes."""
    with collecting_remarks() as remarks:
        mesh = make()
    if not remarks:
        return mesh
    return replace(mesh, notes=replace(mesh.notes, remarks=(*mesh.notes.remarks, *remarks)))


def file_warnings(problem: Problem, notes: FileNotes) -> list[str]:
    """List the reader's remarks, those on the groups in use, and a conflict of the plane."""
    warnings, used, material = list(notes.remarks), set(_group_names(problem)), problem.material
    for name, texts in notes.on_groups.items():
        if plain(name) in used:
            warnings += [f"mesh.file: the group '{name}' {text}" for text in texts]
    if "plane" in material.model_fields_set and notes.plane not in (None, material.plane):
        warnings.append(
            f"mesh.file: its elements are of a type for plane {notes.plane}, but are solved in "
            f"plane {material.plane}, as material.plane says"
        )
    return warnings


def notes_as_arrays(notes: FileNotes) -> Arrays:
    """Pack the notes for the scratch file of a mesh that was made in Python."""
    return {_ARRAY: np.array(json.dumps(asdict(notes)))}


def with_stored_notes(mesh: Mesh, path: Path) -> Mesh:
    """Give a mesh the notes that its .npz file holds, if any."""
    if _ARRAY not in (names := array_names(path)):
        return mesh
    notes = json.loads(str(read_arrays(path, set(names) - {_ARRAY})[_ARRAY]))
    on_groups = {name: tuple(texts) for name, texts in notes["on_groups"].items()}
    return replace(mesh, notes=FileNotes(notes["plane"], tuple(notes["remarks"]), on_groups))


def _group_names(value: object) -> Iterator[str]:
    """Yield the groups that a table names, at any depth, in the spelling that they match by."""
    if isinstance(value, Region) and value.group is not None:
        yield plain(value.group)
    elif isinstance(value, Table | dict | tuple):
        for item in value if isinstance(value, tuple) else dict(value).values():
            yield from _group_names(item)
