"""The loads that flaws have to bear: the problem's cycles, or without any, each case once."""

from dataclasses import dataclass

import numpy as np

from fxto.problem.problem import Problem


@dataclass(frozen=True)
class Cycle:
    """A swing between two states, or one steady load."""

    name: str
    cases: tuple[str, ...]
    ends: np.ndarray  # (2, cases): each state as a sum of the cases'
    is_steady: bool = False


def cycles_of(problem: Problem, case: str | None = None) -> list[Cycle]:
    """List all, or those that have one `case`."""
    rows = dict(zip(problem.cases, np.eye(len(problem.cases)), strict=True))
    found = []
    for table in problem.cycle:
        if table.between:
            ends = np.array([rows[name] for name in table.between])
            found.append(Cycle(" to ".join(table.between), table.between, ends))
        else:
            name = next(iter(rows)) if table.case is None else table.case
            ends = np.outer([1, table.ratio or 0], rows[name])
            found.append(Cycle(f"{name} with a ratio of {table.ratio:g}", (name,), ends))
    found = found or [Cycle(name, (name,), np.outer([1, 0], it), True) for name, it in rows.items()]
    return [it for it in found if case is None or case in it.cases]
