"""A run folder: claiming it, storing the inputs so that it stands alone, and checking a resume."""

import csv
import io
import json
import platform
import shutil
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.mesh.stored import mesh_arrays, mesh_digest, stated_unit
from fxto.micro.expansion import library_expansion
from fxto.micro.library import is_sample, write_library
from fxto.micro.library_file import read_expansion
from fxto.physics.domain import Domain
from fxto.problem.drawn import is_drawn
from fxto.problem.toml import as_tables, dumps, flatten
from fxto.run.lock import locked
from fxto.run.migrations import current_record, is_stored_mesh
from fxto.run.stored_flaws import are_same_laws, law_numbers, store_measurements, table_names
from fxto.runtime.files import read_arrays, write_text
from fxto.runtime.stored import FORMAT, check_format, write_stored

FINISHED = "finished"
"""An empty file that is there only while the latest run in the folder has written everything."""
PROGRESS = "progress.png"
"""The current shape, until the run has finished."""
_RESULTS = (
    *("summary.json", "run.json", "checkpoints", "history.csv", "design.npz", "samples.npz"),
    *("solid.vtu", "design.png", "convergence.png", "report.html", FINISHED, PROGRESS),
)
_COLUMNS = ("iteration", "objective", "strain_energy", "volume", "seconds")
_INPUTS = ("problem.toml", "library.npz", "mesh.npz")
# What may differ when a run is resumed. Mesh, material and flaws are compared by content.
_FREE = (
    "title",
    "design.new_holes",
    "design.smooth",
    "design.min_radius",
    "units.",
    "run.",
    "verify.",
    "solver.petsc.",
    "solver.method",
    "optimizer.iterations",
    "optimizer.noise",
)
_BY_CONTENT = ("mesh.", "material.", "flaws.", "design.start")
_MATERIAL_USE = tuple(
    f"material.{key}" for key in ("plane", "density", "correlation_length", "tile_size")
)


def claim(folder: Path, domain: Domain, resume: bool, overwrite: bool) -> AbstractContextManager:
    """Refuse a folder that holds someone's work. Returns its lock, for a `with` block."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other; give one")
    inputs = (*_INPUTS, *table_names(domain.populations))
    taken = [name for name in (*_RESULTS, *inputs) if (folder / name).exists()]
    ours = (folder / "run.json").exists()
    if taken and not overwrite and not (resume and ours):
        mend = (
            "pass --resume to continue it, --overwrite to replace it,"
            if ours
            else "pass --overwrite"
        )
        raise InputError(f"{folder}: already holds {taken[0]}; {mend} or choose another folder")
    problem = domain.problem
    own = [problem._source, problem.mesh.file, getattr(problem.material, "file", None)]
    own += [it.coupons or it.sizes for it in problem.flaws]
    for path in filter(None, own if not ours else ()):
        if path.name in taken and path.resolve().parent == folder.resolve():
            raise InputError(
                f"{folder}: the run would replace its own input {path.name}; choose another folder"
            )
    return locked(folder)


def store_inputs(
    folder: Path, domain: Domain, library: np.ndarray, phases: dict[str, np.ndarray], resume: bool
) -> None:
    """Write problem.toml, with the library and the mesh that it refers to, and run.json."""
    tables, problem = as_tables(domain.problem), domain.problem
    strains = (
        library_expansion(problem.material, problem.seed, library) if problem.is_heated else None
    )
    record = {"format": FORMAT, "versions": versions(), "mesh": mesh_digest(domain.source)}
    record |= {"problem": tables, "flaws": law_numbers(domain.populations)}
    if resume and (folder / "run.json").exists():
        before = current_record(read_record(folder))
        same = {"mesh": is_stored_mesh(folder, before["mesh"], domain.source)}
        same["material"] = _is_stored(folder, library) and _expands_alike(folder, library, strains)
        same["flaws"] = are_same_laws(before.get("flaws", []), domain.populations)
        _refuse_change(folder, before["problem"], tables, tuple(k for k in same if not same[k]))
        _unlink(folder / FINISHED)
        # The folder's own problem.toml may be the input. Keep what the library was made from.
        record["problem"] = tables | {key: before["problem"][key] for key in same}
    else:
        for name in _RESULTS:
            (shutil.rmtree if (folder / name).is_dir() else _unlink)(folder / name)
    for leftover in folder.glob(".*.partial*"):
        leftover.unlink()
    write_text(folder / "run.json", json.dumps(record, indent=2))

    standalone = as_tables(domain.problem)
    use = {k: v for k, v in tables["material"].items() if f"material.{k}" in _MATERIAL_USE}
    standalone["material"] = {"model": "library", "file": "library.npz", **use}
    standalone["material"]["sample"] = (is_sample if len(library) > 1 else is_drawn)(
        domain.problem.material
    )
    standalone["design"].pop("start", None)
    standalone["run"] = {"checkpoint_every": domain.problem.run.checkpoint_every}  # for any machine
    for part in standalone["part"] if problem.is_heated else ():  # by default, the material's
        part.setdefault("expansion", float(np.mean(problem.material.expansion or 0)))
    store_measurements(folder, domain.populations, standalone["flaws"])
    write_library(folder / "library.npz", library, strains, phases)
    if domain.problem.mesh.file is not None:
        standalone["mesh"] = {"file": "mesh.npz"}
        unit = {"unit": np.array(it)} if (it := stated_unit(domain.problem.mesh.file)) else {}
        write_stored(folder / "mesh.npz", unit | mesh_arrays(domain.source))
    write_text(folder / "problem.toml", dumps(standalone))


def read_record(folder: Path) -> dict[str, Any]:
    return _read_json(folder / "run.json")


def read_summary(folder: Path) -> dict[str, Any]:
    return _read_json(folder / "summary.json")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        raise InputError(f"{path}: is missing or damaged; give the folder of a run") from None
    check_format(path, record.get("format"))
    return record


def write_history(folder: Path, history: dict[str, list[float]]) -> None:
    columns = history or {name: [] for name in _COLUMNS}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(
        [f"{value:.15g}" for value in row] for row in zip(*columns.values(), strict=True)
    )
    write_text(folder / "history.csv", text.getvalue())


def versions() -> dict[str, str]:
    packages = ("fxto", "dolfinx", "petsc4py", "mpi4py", "numpy", "scipy", "numba")
    found = {name: import_module(name).__version__ for name in packages}
    return found | {"python": platform.python_version()}


def _unlink(path: Path) -> None:
    path.unlink(missing_ok=True)


def _is_stored(folder: Path, library: np.ndarray) -> bool:
    """Another processor homogenizes with other rounding, which is no change of the material."""
    if not (folder / "library.npz").exists():  # the run died before it had stored anything
        return True
    stored = read_arrays(folder / "library.npz")["stiffness"]
    return stored.shape == library.shape and np.allclose(stored, library, 0, 1e-5 * stored.max())


def _expands_alike(folder: Path, library: np.ndarray, strains: np.ndarray | None) -> bool:
    stored = None if strains is None else read_expansion(folder / "library.npz", library)
    return (
        strains is None
        or stored is None
        or np.allclose(stored, strains, 1e-6, 1e-6 * np.abs(strains).max())
    )


def _refuse_change(
    folder: Path, before: dict[str, Any], now: dict[str, Any], altered: tuple[str, ...]
) -> None:
    """`altered` names those of the mesh, the material and the flaws whose contents differ."""
    old, new = flatten(before), flatten(now)
    changes = [
        f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key)
        and not key.startswith(_FREE)
        and (key.startswith((*altered, *_MATERIAL_USE)) or not key.startswith(_BY_CONTENT))
    ]
    changes = changes or [f"the contents of the {name} differ" for name in altered]
    if changes:
        raise InputError(
            f"{folder}: cannot resume, because the problem changed: {'; '.join(changes)}. Undo "
            "that, or begin a new run from this one with --start-from"
        )
