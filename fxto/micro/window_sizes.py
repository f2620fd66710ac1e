"""How a scan's stiffness changes with the window, which tells whether that is large enough."""

import math
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from fxto.micro.image_cells import ImageCells, window_shape
from fxto.micro.voxel_library import Microstructure, solve_cells

_TRIALS = 40  # windows of each size: their scatter is then known to about a tenth
_DIVISORS = (4, 2)


@dataclass(frozen=True)
class Trial:
    """The windows of one size."""

    window: int
    stiffness: np.ndarray
    """(n, k, k), of those that hold together."""
    broken: int
    """How many others there were."""


def smaller_windows(micro: Microstructure) -> list[Trial]:
    """Windows of a quarter and of half the side of the library's cells, solved on this rank."""
    cells = micro.cells
    assert isinstance(cells, ImageCells)
    side = cells.window or int((np.array(cells.shapes) * cells.sides).min())
    trials = []
    for window in (side // divisor for divisor in _DIVISORS if side >= 2 * divisor):
        trial = replace(micro, cells=replace(cells, window=window, count=_TRIALS))
        whole = [n for n in range(_TRIALS) if trial.holds_together(trial.cells.cell(n))]
        solved = solve_cells(trial, whole, MPI.COMM_SELF) if whole else ()
        stiffness = np.array([cell.stiffness for _, cell in solved])
        trials.append(Trial(window, stiffness, _TRIALS - len(whole)))
    return trials


def room(cells: ImageCells, window: int) -> int:
    """How many such windows fit in the images without overlap."""
    shape = window_shape(window, cells.sides)
    return sum(math.prod(map(int, np.floor_divide(image.shape, shape))) for image in cells.images)
