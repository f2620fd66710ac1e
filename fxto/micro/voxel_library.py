"""The tensors of many voxel cells: shared out among the ranks, and cached."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError, RunError
from fxto.micro.cache import CellCache, Solved, has_moments
from fxto.micro.image_cells import ImageCells
from fxto.micro.library_file import tensor_fault
from fxto.micro.methods import SMALL_CELL, Method, choose_method, solve_memory
from fxto.micro.percolation import percolates
from fxto.micro.progress import Progress
from fxto.micro.random_field import RandomCells
from fxto.micro.strain_moments import strain_moments
from fxto.micro.tensors import lame_stiffness
from fxto.runtime.collective import on_each, on_root

DEFAULT_COUNT = 200
MAX_CONTRAST = 1e9


class Picture(NamedTuple):
    """The xy face of a cell."""

    shades: np.ndarray
    """From 0 for the softest solid to 1 for the stiffest, in equal steps, and NaN for a pore."""
    aspect: float
    """The height of a pixel over its width."""


@dataclass(frozen=True)
class Microstructure:
    """Voxel cells, the phases that fill them, and the user's choice of solver."""

    cells: RandomCells | ImageCells
    lame: np.ndarray
    """(λ, μ) of each phase, and zero for a pore."""
    solver: str

    def method(self, shape: tuple[int, ...]) -> Method:
        """How a cell of this shape is solved."""
        return choose_method(shape, self.lame, self.solver)

    def memory(self) -> int:
        """Bytes per rank: the tensors, and the solve of the largest cell."""
        solve = max(solve_memory(shape, self.method(shape)) for shape in self.cells.shapes)
        return solve + 1000 * self.cells.count

    def holds_together(self, image: np.ndarray) -> bool:
        """Whether the pores leave a cell stiff against every strain."""
        solid = self.lame[:, 1] > 0
        return bool(solid.all()) or percolates(solid[image])

    def picture(self, number: int) -> Picture:
        """One cell, to be drawn."""
        image, shear = self.cells.cell(number), self.lame[:, 1]
        solids = np.unique(shear[shear > 0])
        shades = np.interp(shear, solids, np.linspace(1, 0, len(solids))[::-1], left=np.nan)
        return Picture(shades[image if image.ndim == 2 else image[:, :, 0]], self.cells.sides[1])

    def shares(self, cache: CellCache) -> np.ndarray:
        """The share of each phase in each cell, (cells, phases)."""
        known = cache.cells(self.cells.count)
        return np.array(
            [
                known[n].shares if n in known else _shares(self.cells.cell(n), len(self.lame))
                for n in range(self.cells.count)
            ]
        )


def bounds(lame: np.ndarray, shares: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The Voigt and the Reuss stiffness (k, k) of a mixture. Pores make the second zero."""
    phases = np.array([lame_stiffness(lam, mu, dim) for lam, mu in lame[shares > 0]])
    voigt = np.tensordot(shares[shares > 0], phases, 1)
    if not lame[shares > 0, 1].all():
        return voigt, np.zeros_like(voigt)
    return voigt, np.linalg.inv(np.tensordot(shares[shares > 0], np.linalg.inv(phases), 1))


def cached_cells(
    prepare: Callable[[], Microstructure],
    cache: CellCache,
    count: int | None,
    comm: MPI.Comm,
    progress: Progress | None,
    with_moments: bool = False,
) -> list[Solved]:
    """Give `count` cells, or all. Collective; only rank 0 touches the cache.

    `prepare` is called, on every rank, only if the cache lacks some.
    """
    library = on_root(comm, lambda: cache.library()[:count])
    is_whole = has_moments if with_moments else lambda cell: True
    if not library or len(library) < (count or 0) or not all(map(is_whole, library)):
        opened: list[Microstructure] = []  # filled in place: images cannot pass between ranks
        on_each(comm, lambda: opened.append(prepare()))
        library = _complete(opened[0], cache, comm, progress, is_whole)
    return library


def _complete(
    micro: Microstructure,
    cache: CellCache,
    comm: MPI.Comm,
    progress: Progress | None,
    is_whole: Callable[[Solved], bool],
) -> list[Solved]:
    """Solve the cells that the cache lacks."""
    count = micro.cells.count
    known = on_root(comm, lambda: {n: it for n, it in cache.cells(count).items() if is_whole(it)})
    missing = [number for number in range(count) if number not in known]

    def report() -> None:
        if progress and comm.rank == 0:
            progress(len(known), count)

    if missing:
        report()
        for number, cell in solve_cells(micro, missing, comm):
            known[number] = cell
            if comm.rank == 0:
                cache.keep_cell(number, cell)
            report()
    library = [known[number] for number in range(count)]
    on_root(comm, lambda: cache.keep_library(library))
    return library


def solve_cells(
    micro: Microstructure, numbers: list[int], comm: MPI.Comm
) -> Iterator[tuple[int, Solved]]:
    """Yield every cell on every rank. Teams of ranks take one cell each, round after round."""
    cells, lame = micro.cells, micro.lame
    shareable = all(
        math.prod(shape) > SMALL_CELL and micro.method(shape).solver == "dolfinx"
        for shape in cells.shapes
    )
    teams = min(comm.size, len(numbers)) if shareable else comm.size
    mine = comm.rank % teams
    team = comm.Split(mine, comm.rank)

    @lru_cache(maxsize=1)
    def problem(shape: tuple[int, ...]) -> Any:
        from fxto.micro.dolfinx_solver import PeriodicProblem

        return PeriodicProblem(shape, team, cells.sides)

    def solve_mine(batch: list[int]) -> Solved | None:
        if mine >= len(batch):
            return None
        image = cells.cell(batch[mine])
        method = micro.method(image.shape)
        if isinstance(cells, ImageCells) and not micro.holds_together(image):
            raise _falls_apart(cells, batch[mine])
        moments: list[np.ndarray] = []

        def measure(fields: np.ndarray) -> None:
            moments.append(strain_moments(image, len(lame), fields, cells.sides))

        if image.min() == image.max():
            lam, mu = lame[image.max()]
            stiffness = lame_stiffness(lam, mu, image.ndim)
            measure(np.zeros((len(stiffness), image.ndim, *image.shape)))
        elif method.solver == "fft":
            from fxto.micro.fft_solver import homogenize

            stiffness = homogenize(image, lame, method.tolerance, cells.sides, measure)
        else:
            stiffness = problem(image.shape).homogenize(
                image, lame, method.tolerance, method.direct, measure
            )
        if tensor_fault(stiffness[None]):
            raise RunError(
                f"cell {batch[mine]} gave a tensor that is not finite and positive definite; "
                "lower the contrast of the phases"
            )
        return Solved(stiffness, _shares(image, len(lame)), *moments)

    try:
        for start in range(0, len(numbers), teams):
            batch = numbers[start : start + teams]
            results = on_each(comm, partial(solve_mine, batch))
            yield from ((n, cell) for n, cell in zip(batch, results, strict=False) if cell)
    finally:
        team.Free()


def _shares(image: np.ndarray, phases: int) -> np.ndarray:
    return np.array([np.count_nonzero(image == phase) for phase in range(phases)]) / image.size


def _falls_apart(cells: ImageCells, number: int) -> InputError:
    image, box = cells.place(number)
    key, mend = ("window", "raise `window`") if cells.window else ("images", "use a larger image")
    corner = tuple(span.start + at for span, at in zip(box, image.origin, strict=False))
    where = f", from voxel {corner}" if cells.window else ""
    return InputError(
        f"material.{key}: the solid of cell {number} (in {image.path}{where}) does not hold "
        f"together in every direction, so its tensor is singular; check that the right phase has "
        f"E = 0, {mend}, leave out air with `crop` or `mask`, or give the pores a small E"
    )
