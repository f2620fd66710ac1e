"""What earlier releases stored, in the form that this one reads."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fxto.mesh.mesh import Mesh
from fxto.mesh.stored import mesh_digest, read_mesh
from fxto.problem.problem import Problem
from fxto.problem.toml import as_tables
from fxto.runtime.state import Arrays

# Keys that have been added since the first release, with the values that it worked by.
_AS_BEFORE: dict[str, dict[str, Any]] = {
    "design": {"min_thickness": 0.0, "nucleation": 0, "filter_passes": 1, "smooth": False},
    "optimizer": {"coarse_grids": 0},
    "solver": {"snap_regions": True},
}
_BATCH = ("samples", "final_samples")  # their defaults have come to depend on the problem
# What an earlier method measured or adapted as it went. Today's finds its own within a few steps.
_RETIRED = (
    "hot_spots/",
    "shown/",
    "goals/prices/",
    "goals/part_over_core/",
    "goals/real_over_mesh/",
)


def current_record(record: dict[str, Any]) -> dict[str, Any]:
    """run.json of any version, with the keys that have been added since."""
    tables = record["problem"]
    tables = tables | {name: keys | tables[name] for name, keys in _AS_BEFORE.items()}
    return record | {"problem": as_tables(Problem.model_validate(tables))}


def as_it_was_run(problem: Problem, record: dict[str, Any]) -> Problem:
    """The problem with which to resume a run: what it leaves to a default stays as it was."""
    stored, tables = Problem.model_validate(current_record(record)["problem"]), {}
    for name, keys in _AS_BEFORE.items():
        table = getattr(problem, name)
        unset = [key for key in keys if getattr(table, key) is None]
        tables[name] = table.model_copy(
            update={k: getattr(getattr(stored, name), k) for k in unset}
        )
    if problem.design.filter_radius is None and problem.design.filter_passes is None:
        radius = {"filter_radius": stored.design.filter_radius}
        tables["design"] = tables["design"].model_copy(update=radius)
    unset = [key for key in _BATCH if key not in problem.optimizer.model_fields_set]
    batch = {key: getattr(stored.optimizer, key) for key in unset}
    tables["optimizer"] = tables["optimizer"].model_copy(update=batch)
    if problem.mesh.file and "plane" not in problem.material.model_fields_set:
        # Earlier releases took no notice of the type of a deck's elements.
        tables["material"] = problem.material.model_copy(update={"plane": stored.material.plane})
    default = Problem(mesh=problem.mesh, material=problem.material).objective
    if "objective" not in problem.model_fields_set and stored.objective == default:
        tables["objective"] = default
    return problem.model_copy(update=tables)


def is_stored_mesh(folder: Path, digest: str, mesh: Mesh) -> bool:
    """Tell whether a mesh is that of a run, apart from groups that the run did not have.

    Earlier releases made no groups of some sets in a deck, such as those of SPC cards.
    """
    if mesh_digest(mesh) == digest:
        return True
    if mesh.excerpt or not (folder / "mesh.npz").exists():
        return False
    stored = read_mesh(folder / "mesh.npz")
    cells = {
        name: mesh.cell_groups[name] for name in stored.cell_groups if name in mesh.cell_groups
    }
    facets = {n: mesh.facet_groups[n] for n in stored.facet_groups if n in mesh.facet_groups}
    return mesh_digest(replace(mesh, cell_groups=cells, facet_groups=facets)) == digest


def current_checkpoint(arrays: Arrays, version: int) -> Arrays:
    """The arrays of a checkpoint of any version, named by their paths in today's `State`."""
    if version > 1:
        return {name: it for name, it in arrays.items() if not name.startswith(_RETIRED)}
    return {new: array for item in arrays.items() for new, array in _from_format_1(*item).items()}


def _from_format_1(name: str, array: np.ndarray) -> Arrays:
    match name.split("."):
        case ["theta"]:
            return {"variables/theta": array}
        case ["history", column]:
            return {f"history/{column}": array}
        case ["local", "frame", step]:
            return {f"frames/{step}": array}
        case ["local", "busy"]:
            return {"busy": array}
        case ["local", "previous"]:
            return {"goals/last_theta": array}
        case ["local", "mean", *function]:
            return {f"optimizer/means/{function[0] if function else 0}": array}
        case ["shared", "stalled"]:
            return {"schedule/planned": array[0], "schedule/stalled_at": array[1]}
        case ["shared", "count"]:
            return {"optimizer/count": array.astype(int)}
        case ["shared", *key, "start"]:
            return {f"goals/start/{'.'.join(key)}": array}
        case ["shared", *key, ("mean" | "pool") as first]:
            fields = (first, {"mean": "variance", "pool": "ages"}[first])
            tracker = f"goals/trackers/{'.'.join(key)}"
            return {f"{tracker}/{field}": row for field, row in zip(fields, array, strict=True)}
        case ["local" | "shared", field]:
            return {f"optimizer/{field}": array}
    return {name: array}
