"""What `fxto homogenize` writes and prints about a library."""

from pathlib import Path

import numpy as np

from fxto.cli import console
from fxto.micro.library import write_library
from fxto.micro.tensors import engineering_constants
from fxto.micro.two_phase import bounds
from fxto.output.pictures import attempt, draw_library
from fxto.output.tables import Rows
from fxto.problem.materials import TwoPhase
from fxto.problem.problem import Problem
from fxto.runtime.files import write_bytes


def describe_library(problem: Problem, library: np.ndarray, file: Path) -> None:
    """Write the library and its picture, and print its constants."""
    dim, picture = 2 if library.shape[1] == 3 else 3, file.with_name(f"{file.stem}.cells.png")
    write_library(file, library)
    console.say(f"Wrote {len(library)} tensors to {file}")
    if drawing := attempt(str(picture), lambda: draw_library(problem, dim, library)):
        write_bytes(picture, drawing)
        console.say(f"Sample cells and spread: {picture}")
    console.table(_constant_rows(problem, dim, library))


def _constant_rows(problem: Problem, dim: int, library: np.ndarray) -> Rows:
    """Engineering constants and their spread. Two phases also bound the moduli."""
    rows: Rows = [("constant", "mean", "std", "min", "max")]
    limits = {}
    if isinstance(problem.material, TwoPhase):
        voigt, reuss = bounds(problem.material, dim, problem.seed)
        limits = engineering_constants(np.array([reuss, voigt]))
        rows[0] += ("Reuss", "Voigt")
    for name, values in engineering_constants(library).items():
        row = [f"{x:.4g}" for x in (values.mean(), values.std(), values.min(), values.max())]
        row += ["" if name.startswith("nu") else f"{x:.4g}" for x in limits.get(name, ())]
        rows.append((name, *row))
    return rows
