"""The `two_phase` material: voxel cells from a random field, or from images of two levels."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.formats.scans.images import image_digest, open_image, read_two_levels, remarks_on
from fxto.micro.cache import CellCache, Solved
from fxto.micro.image_cells import ImageCells, image_cells, stated_proportions
from fxto.micro.progress import Progress
from fxto.micro.random_field import RandomCells, random_cells
from fxto.micro.tensors import VOIGT_PAIRS, lame_constants
from fxto.micro.voxel_library import DEFAULT_COUNT, MAX_CONTRAST, Microstructure, cached_cells
from fxto.problem.materials import TwoPhase
from fxto.runtime.collective import on_root
from fxto.runtime.remarks import remark, remark_if_new


def check(material: TwoPhase, dim: int) -> None:
    """Refuse bad images, and sizes past the limits."""
    microstructure(material, dim, seed=0)
    for text in remarks(material):
        remark(text)


def remarks(material: TwoPhase) -> list[str]:
    """Say what was chosen or left out in reading the images."""
    return [text for path in material.images for text in remarks_on(open_image(path))]


def memory(material: TwoPhase, dim: int) -> int:
    """Bytes per rank: the images, the tensors, and the solve of the largest cell."""
    micro = microstructure(material, dim, seed=0)
    images = micro.cells.images if isinstance(micro.cells, ImageCells) else []
    return micro.memory() + 4 * sum(math.prod(image.shape) for image in images)


def build(
    material: TwoPhase, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """The tensor of every cell."""
    for text in remarks(material) if comm.rank == 0 else ():
        remark_if_new(text)
    return np.array([it.stiffness for it in _cells(material, dim, seed, comm, progress, False)])


def cells_with_moments(material: TwoPhase, dim: int, seed: int, comm: MPI.Comm) -> list[Solved]:
    """Collective."""
    return _cells(material, dim, seed, comm, None, True)


def _cells(
    material: TwoPhase,
    dim: int,
    seed: int,
    comm: MPI.Comm,
    progress: Progress | None,
    moments: bool,
) -> list[Solved]:
    cache = on_root(comm, lambda: cell_cache(material, dim, seed))
    prepare = partial(microstructure, material, dim, seed)
    return cached_cells(prepare, cache, _count(material), comm, progress, moments)


def microstructure(material: TwoPhase, dim: int, seed: int) -> Microstructure:
    """The material's cells, in which 0 is soft and 1 is stiff."""
    if not 1 / MAX_CONTRAST <= material.stiff.E / material.soft.E <= MAX_CONTRAST * (1 + 1e-9):
        raise InputError(
            f"material.soft.E: differs from stiff.E by more than a factor of {MAX_CONTRAST:g}; "
            "for pores, give a millionth of stiff.E"
        )
    cells: RandomCells | ImageCells
    if material.images:
        images = [read_two_levels(path) for path in material.images]
        sides = stated_proportions(images, dim)
        cells = image_cells(images, sides, material.window, seed, _count(material))
    else:
        cells = random_cells(material, dim, seed, material.count or DEFAULT_COUNT)
    return Microstructure(cells, lame_of(material, dim), material.solver)


def cell_cache(material: TwoPhase, dim: int, seed: int) -> CellCache:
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
    inputs |= {"lame": lame_of(material, dim).tolist(), "solver": material.solver}
    return CellCache(inputs, len(VOIGT_PAIRS[dim]))


def lame_of(material: TwoPhase, dim: int) -> np.ndarray:
    """(λ, μ) of the soft phase, then of the stiff one."""
    phases = (material.soft, material.stiff)
    return np.array([lame_constants(phase.E, phase.nu, dim, material.plane) for phase in phases])


def _count(material: TwoPhase) -> int | None:
    """The number of cells, or None if it is the number of images."""
    return material.count or (None if material.images and not material.window else DEFAULT_COUNT)
