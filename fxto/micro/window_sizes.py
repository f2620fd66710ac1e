"""How a scan's stiffness changes with the window, which tells whether that is large enough."""

import math
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from fxto.micro.image_cells import ImageCells, window_shape
from fxto.micro.tensors import engineering_constants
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


@dataclass(frozen=True)
class Modulus:
    """Young's modulus of some cells. One cell has neither an error nor a scatter."""

    mean: float
    error: float | None
    scatter: float | None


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
    return sum(
        mask.room(shape) if mask else math.prod(map(int, np.floor_divide(image.shape, shape)))
        for image, mask in zip(cells.images, cells.masks, strict=True)
    )


def mean_modulus(stiffness: np.ndarray, fitting: int) -> Modulus:
    """Average Young's modulus over the axes and some cells, of which `fitting` have room."""
    constants = engineering_constants(stiffness)
    moduli = np.array([values for name, values in constants.items() if name.startswith("E")])
    if min(len(stiffness), fitting) < 2:
        return Modulus(moduli.mean(), None, None)
    # Windows that overlap tell no more than those for which there is room.
    error = moduli.mean(axis=0).std(ddof=1) / np.sqrt(min(len(stiffness), fitting))
    return Modulus(moduli.mean(), error, np.mean(moduli.std(axis=1, ddof=1) / moduli.mean(axis=1)))
