"""The measurements behind a run's flaws, kept in its folder so that the folder stands alone."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from fxto.micro.flaws.population import Population
from fxto.runtime.files import write_text


def table_names(populations: Sequence[Population]) -> list[str]:
    return [f"flaws_{i}.csv" for i in range(len(populations))]


def store_measurements(
    folder: Path, populations: Sequence[Population], tables: list[dict[str, Any]]
) -> None:
    """Write a CSV file for each fitted law, and have its [[flaws]] table refer to that."""
    for population, table, name in zip(populations, tables, table_names(populations), strict=True):
        if fit := population.fit:
            rows = zip(*(column.tolist() for column in fit.table.values()), strict=True)
            lines = [",".join(map(str, row)) for row in (fit.table, *rows)]
            write_text(folder / name, "\n".join(lines) + "\n")
            table.pop("scan", None)
            table["coupons" if "stress" in fit.table else "sizes"] = name
            table["area" if "area" in fit.table else "volume"] = float(fit.law.size)


def law_numbers(populations: Sequence[Population]) -> list[float]:
    """List all that a run's result depends on, whichever files the laws came from."""
    return [
        float(number)
        for it in populations
        for number in (*astuple(it.law), it.thickness or 0, it.fit.count if it.fit else 0)
    ]


def are_same_laws(stored: list[float], populations: Sequence[Population]) -> bool:
    now = law_numbers(populations)
    return len(stored) == len(now) and np.allclose(stored, now, 1e-6, 0)
