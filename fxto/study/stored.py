"""Meshes and designs as .npz files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.geometry.mesh import Mesh
from fxto.runtime.files import read_arrays, write_arrays

FORMAT = 1
"""The version of the run folder and of all files in it."""


@dataclass(frozen=True)
class StoredDesign:
    """A shape on a whole mesh."""

    mesh: Mesh
    theta: np.ndarray  # (nodes,)
    level_set: np.ndarray  # (nodes,)
    attached: np.ndarray  # (nodes,) bool: solid, and held by the supports
    fixed: np.ndarray  # (cells,) bool: in a fixed part


_FIELDS = ("theta", "level_set", "attached", "fixed")


def check_format(path: Path, found: object) -> None:
    if found is None:
        raise InputError(f"{path}: was not written by fxto; check the path")
    if found != FORMAT:
        raise InputError(f"{path}: has format {found}, and this fxto reads {FORMAT}; upgrade fxto")


def write_stored(path: Path, arrays: dict[str, np.ndarray]) -> None:
    write_arrays(path, {"format": FORMAT, **arrays})


def read_stored(path: Path) -> dict[str, np.ndarray]:
    arrays = read_arrays(path)
    check_format(path, arrays.pop("format", None))
    return arrays


def mesh_arrays(mesh: Mesh) -> dict[str, np.ndarray]:
    arrays = {"cell_type": np.array(mesh.cell_type), "points": mesh.points, "cells": mesh.cells}
    for kind, groups in (("cell", mesh.cell_groups), ("facet", mesh.facet_groups)):
        arrays[f"{kind}_group_names"] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_group_{i}": members for i, members in enumerate(groups.values())}
    return arrays


def read_mesh(path: Path) -> Mesh:
    return _mesh(path, read_stored(path))


def write_design(path: Path, design: StoredDesign) -> None:
    write_stored(path, mesh_arrays(design.mesh) | {key: getattr(design, key) for key in _FIELDS})


def read_design(folder: Path) -> StoredDesign:
    path = folder / "design.npz"
    if not path.exists():
        started = (folder / "run.json").exists()
        mend = "finish it with `fxto run --resume`" if started else "give the folder of a run"
        raise InputError(f"{folder}: holds no finished design; {mend}")
    arrays = read_stored(path)
    return StoredDesign(_mesh(path, arrays), *(arrays[key] for key in _FIELDS))


def _mesh(path: Path, arrays: dict[str, np.ndarray]) -> Mesh:
    if "cell_type" not in arrays:
        raise InputError(f"{path}: holds no mesh; check the path")
    groups = [
        {str(n): arrays[f"{kind}_group_{i}"] for i, n in enumerate(arrays[f"{kind}_group_names"])}
        for kind in ("cell", "facet")
    ]
    return Mesh(str(arrays["cell_type"]), arrays["points"], arrays["cells"], *groups)
