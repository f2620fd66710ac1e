"""What earlier releases stored, in the form that this one reads."""

from typing import Any

import numpy as np

from fxto.problem.problem import Problem
from fxto.problem.toml import as_tables
from fxto.runtime.state import Arrays


def current_record(record: dict[str, Any]) -> dict[str, Any]:
    """run.json of any version, with the defaults of the keys that have been added since."""
    return record | {"problem": as_tables(Problem.model_validate(record["problem"]))}


def as_it_was_run(problem: Problem, record: dict[str, Any]) -> Problem:
    """The problem with which to resume a run: what it leaves to a default stays as it was."""
    if "objective" in problem.model_fields_set:
        return problem
    stored = Problem.model_validate(record["problem"]).objective
    was_default = stored == Problem(mesh=problem.mesh, material=problem.material).objective
    return problem.model_copy(update={"objective": stored}) if was_default else problem


def current_checkpoint(arrays: Arrays, version: int) -> Arrays:
    """The arrays of a checkpoint of any version, named by their paths in today's `State`."""
    if version > 1:
        return arrays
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
