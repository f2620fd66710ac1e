"""The `two_phase` material: voxel cells, homogenized in parallel and cached."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError, RunError
from fxto.micro.cache import CellCache, Solved
from fxto.micro.image_cells import ImageCells, image_cells
from fxto.micro.images import image_digest
from fxto.micro.library_file import tensor_fault
from fxto.micro.methods import SMALL_CELL, choose_method, solve_memory
from fxto.micro.progress import Progress
from fxto.micro.random_field import RandomCells, random_cells
from fxto.micro.tensors import VOIGT_PAIRS, lame_constants, lame_stiffness
from fxto.problem.materials import TwoPhase
from fxto.runtime.collective import on_each, on_root

DEFAULT_COUNT = 200
MAX_CONTRAST = 1e9

Cells = RandomCells | ImageCells


def check(material: TwoPhase, dim: int) -> None:
    """Refuse bad images, and sizes past the limits."""
    _cells(material, dim, seed=0)


def memory(material: TwoPhase, dim: int) -> int:
    """Bytes per rank: the images, the tensors, and the solve of the largest cell."""
    cells, lame = _cells(material, dim, seed=0), _lame(material, dim)
    solve = max(solve_memory(s, choose_method(s, lame, material.solver)) for s in cells.shapes)
    images = sum(image.size for image in cells.images) if isinstance(cells, ImageCells) else 0
    return solve + 4 * images + 1000 * cells.count


def build(
    material: TwoPhase, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """The tensor of every cell. Only rank 0 touches the cache."""
    cache = on_root(comm, lambda: _cache(material, dim, seed))
    count = _count(material)
    library = on_root(comm, lambda: cache.library()[:count])
    if not library or len(library) < (count or 0):
        library = _complete(material, dim, seed, cache, comm, progress)
    return np.array([cell.stiffness for cell in library])


def sample_cells(material: TwoPhase, dim: int, seed: int, count: int) -> list[np.ndarray]:
    """The library's first `count` cells, or all if it has fewer: uint8, axis 0 is x, 1 is stiff."""
    cells = _cells(material, dim, seed)
    return [cells.cell(number) for number in range(min(count, cells.count))]


def bounds(material: TwoPhase, dim: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The Voigt and the Reuss stiffness (k, k), at the library's mean stiff fraction."""
    cells = _cells(material, dim, seed)
    known = _cache(material, dim, seed).cells(cells.count)
    fraction = np.mean(
        [
            known[n].stiff_fraction if n in known else cells.cell(n).mean()
            for n in range(cells.count)
        ]
    )
    phases = np.array([lame_stiffness(lam, mu, dim) for lam, mu in _lame(material, dim)])
    shares = [1 - fraction, fraction]
    compliance = np.tensordot(shares, np.linalg.inv(phases), 1)
    return np.tensordot(shares, phases, 1), np.linalg.inv(compliance)


def _lame(material: TwoPhase, dim: int) -> np.ndarray:
    """(λ, μ) of the soft phase, then of the stiff one."""
    phases = (material.soft, material.stiff)
    return np.array([lame_constants(phase.E, phase.nu, dim, material.plane) for phase in phases])


def _count(material: TwoPhase) -> int | None:
    """The number of cells, or None if it is the number of images."""
    return material.count or (None if material.images and not material.window else DEFAULT_COUNT)


def _cells(material: TwoPhase, dim: int, seed: int) -> Cells:
    if not 1 / MAX_CONTRAST <= material.stiff.E / material.soft.E <= MAX_CONTRAST * (1 + 1e-9):
        raise InputError(
            f"material.soft.E: differs from stiff.E by more than a factor of {MAX_CONTRAST:g}; "
            "for pores, give a millionth of stiff.E"
        )
    source = image_cells if material.images else random_cells
    return source(material, dim, seed, material.count or DEFAULT_COUNT)


def _cache(material: TwoPhase, dim: int, seed: int) -> CellCache:
    """Drawn cells do not depend on their count, so a larger library reuses a smaller one."""
    inputs: dict[str, Any]
    if material.images:
        inputs = {"images": [image_digest(path) for path in material.images], "dim": dim}
        if material.window:
            inputs |= {"window": material.window, "seed": seed}
        else:
            inputs |= {"count": material.count}
    else:
        inputs = asdict(random_cells(material, dim, seed, count=0))
    inputs |= {"lame": _lame(material, dim).tolist(), "solver": material.solver}
    return CellCache(inputs, len(VOIGT_PAIRS[dim]))


def _complete(
    material: TwoPhase,
    dim: int,
    seed: int,
    cache: CellCache,
    comm: MPI.Comm,
    progress: Progress | None,
) -> list[Solved]:
    """Solve the cells that the cache lacks."""
    opened: list[Cells] = []  # filled in place: the images are too large to pass between ranks
    on_each(comm, lambda: opened.append(_cells(material, dim, seed)))
    cells = opened[0]
    known = on_root(comm, lambda: cache.cells(cells.count))
    missing = [number for number in range(cells.count) if number not in known]

    def report() -> None:
        if progress and comm.rank == 0:
            progress(len(known), cells.count)

    if missing:
        report()
        for number, cell in _solve(cells, missing, _lame(material, dim), material.solver, comm):
            known[number] = cell
            if comm.rank == 0:
                cache.keep_cell(number, cell)
            report()
    library = [known[number] for number in range(cells.count)]
    on_root(comm, lambda: cache.keep_library(library))
    return library


def _solve(
    cells: Cells, numbers: list[int], lame: np.ndarray, solver: str, comm: MPI.Comm
) -> Iterator[tuple[int, Solved]]:
    """Yield every cell on every rank. Teams of ranks take one cell each, round after round."""
    shareable = all(
        math.prod(shape) > SMALL_CELL and choose_method(shape, lame, solver).solver == "dolfinx"
        for shape in cells.shapes
    )
    teams = min(comm.size, len(numbers)) if shareable else comm.size
    mine = comm.rank % teams
    team = comm.Split(mine, comm.rank)

    @lru_cache(maxsize=1)
    def problem(shape: tuple[int, ...]) -> Any:
        from fxto.micro.dolfinx_solver import PeriodicProblem

        return PeriodicProblem(shape, team)

    def solve_mine(batch: list[int]) -> Solved | None:
        if mine >= len(batch):
            return None
        image = cells.cell(batch[mine])
        method = choose_method(image.shape, lame, solver)
        if image.min() == image.max():
            lam, mu = lame[image.max()]
            stiffness = lame_stiffness(lam, mu, image.ndim)
        elif method.solver == "fft":
            from fxto.micro.fft_solver import homogenize

            stiffness = homogenize(image, lame, method.tolerance)
        else:
            stiffness = problem(image.shape).homogenize(
                image, lame, method.tolerance, method.direct
            )
        if tensor_fault(stiffness[None]):
            raise RunError(
                f"cell {batch[mine]} gave a tensor that is not finite and positive definite; "
                "lower the contrast of the phases"
            )
        return Solved(stiffness, float(image.mean()))

    try:
        for start in range(0, len(numbers), teams):
            batch = numbers[start : start + teams]
            results = on_each(comm, partial(solve_mine, batch))
            yield from ((n, cell) for n, cell in zip(batch, results, strict=False) if cell)
    finally:
        team.Free()
