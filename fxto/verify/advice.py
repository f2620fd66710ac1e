"""What to change in the problem file where a limit is not "met": each key, with its new value."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from fxto.problem.problem import Problem
from fxto.verify.limits import Limit

_FINER = 0.7  # the factor on the cells' size, which about halves the mesh's error
_ROOMIER = 1.25  # on a limit of the volume or the mass
_MOST_REFINEMENTS = 3


class Change(NamedTuple):
    key: str
    value: Any  # None if no single value would do
    effect: str


def advice_on(
    problem: Problem, number: int, limit: Limit, refinements: int, entries: int
) -> list[dict[str, Any]]:
    """List changes for `constraint.number`, of which one may do. `entries` are the library's."""
    if limit["verdict"] == "met":
        return []
    if limit["verdict"] == "undecided":
        changes = list(_to_decide(problem, number, limit, refinements, entries))
    else:
        changes = list(_to_meet(problem, number))
    relation, real = limit["relation"], limit["verified"]
    end = real["interval"][relation == "max"]
    is_beyond = end and (end > limit["limit"]) == (relation == "max")
    if relation != "equals" and is_beyond and not real["doubts"]:
        reached = _rounded(end, math.ceil if relation == "max" else math.floor)
        changes.append(
            Change(f"constraint.{number}.{relation}", reached, "a limit that this part meets")
        )
    return [change._asdict() for change in {it.key: it for it in changes}.values()]


def _to_decide(
    problem: Problem, number: int, limit: Limit, refinements: int, entries: int
) -> Iterator[Change]:
    is_close = not limit["verified"]["doubts"] and limit["relation"] != "equals"
    if is_close and limit["confidence"] is None:
        yield Change(f"constraint.{number}.confidence", 0.95, "sizes the part to clear the limit")
    for reason in limit["reasons"]:
        match reason["key"]:
            case "verify.samples":
                count = max(4 * problem.verify.samples, 100)
                yield Change("verify.samples", count, "halves the error of the sampling")
            case "material.count":
                yield Change("material.count", 4 * entries, "halves the error of the library")
            case "verify.refinements":
                if refinements < _MOST_REFINEMENTS:
                    yield Change(reason["key"], refinements + 1, "checks it on finer cells")
                yield from _smaller_cells(problem, "lessens the error of the mesh")
            case key:
                yield Change(key, None, reason["mend"])


def _to_meet(problem: Problem, number: int) -> Iterator[Change]:
    for i, other in enumerate(problem.constraint):
        if i != number and other.response in ("volume", "mass") and other.relation != "min":
            most = 1.0 if other.response == "volume" else math.inf
            value = min(_rounded(_ROOMIER * other.limit, round), most)
            if value > other.limit:
                yield Change(f"constraint.{i}.{other.relation}", value, "allows more material")
    if steps := problem.optimizer.iterations:
        yield Change("optimizer.iterations", 2 * steps, "gives the optimizer longer to reach it")
    yield from _smaller_cells(problem, "lets the optimizer see thin members and notches better")


def _smaller_cells(problem: Problem, effect: str) -> Iterator[Change]:
    mesh = problem.mesh
    if mesh.cells:
        yield Change("mesh.cells", [round(count / _FINER) for count in mesh.cells], effect)
    elif size := mesh.grid or mesh.size:
        yield Change(
            "mesh.grid" if mesh.grid else "mesh.size", _rounded(_FINER * size, round), effect
        )
    else:
        yield Change("mesh.file", None, f"give a mesh with smaller cells, which {effect}")


def _rounded(value: float, way: Any) -> float:
    """Keep three digits."""
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 2)
    return float(f"{way(value / step) * step:.3g}")
