"""The finished design of a run, as its folder holds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.mesh.files.stored import mesh_arrays, mesh_from_arrays
from fxto.mesh.mesh import Mesh
from fxto.runtime.stored import read_stored, write_stored


@dataclass(frozen=True)
class StoredDesign:
    """A shape on a whole mesh."""

    mesh: Mesh
    theta: np.ndarray  # (nodes,)
    level_set: np.ndarray  # (nodes,)
    attached: np.ndarray  # (nodes,) bool: solid, and held by the supports
    fixed: np.ndarray  # (cells,) bool: in a fixed part


_FIELDS = ("theta", "level_set", "attached", "fixed")


def write_design(path: Path, design: StoredDesign) -> None:
    write_stored(path, mesh_arrays(design.mesh) | {key: getattr(design, key) for key in _FIELDS})


def read_design(folder: Path) -> StoredDesign:
    path = folder / "design.npz"
    if not path.exists():
        started = (folder / "run.json").exists()
        mend = "finish it with `fxto run --resume`" if started else "give the folder of a run"
        raise InputError(f"{folder}: holds no finished design; {mend}")
    arrays = read_stored(path)
    return StoredDesign(mesh_from_arrays(path, arrays), *(arrays[key] for key in _FIELDS))
