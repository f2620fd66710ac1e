"""The `scan` material: cells cut from measured images, with any number of phases."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.formats.scans.volume import Volume
from fxto.micro.cache import CellCache, Solved
from fxto.micro.image_cells import ImageCells, image_cells, proportions, stated_proportions
from fxto.micro.progress import Progress
from fxto.micro.segmentation import percentages
from fxto.micro.segmented import Segmented, segmented
from fxto.micro.specimen import Specimen, crop_box, open_scan
from fxto.micro.tensors import VOIGT_PAIRS, lame_constants
from fxto.micro.voxel_library import DEFAULT_COUNT, MAX_CONTRAST, Microstructure, cached_cells
from fxto.problem.materials import Scan
from fxto.runtime.collective import on_root
from fxto.runtime.remarks import remark, remark_if_new

log = logging.getLogger("fxto")

_POROUS_CONTRAST = 1e6  # beside pores, which must stay far softer than any solid
_READING_BYTES = 2**28  # for the blocks of a pass over the scan


def check(material: Scan, dim: int) -> None:
    """Refuse bad images and thresholds, and sizes past the limits. Remark on doubtful ones."""
    found = _surveyed(material, dim)
    microstructure(material, dim, 0, found)
    for text in found.remarks:
        remark(text)


def memory(material: Scan, dim: int) -> int:
    """Bytes per rank, whatever the size of the scan."""
    return microstructure(material, dim, seed=0).memory() + _READING_BYTES


def build(
    material: Scan, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """The tensor of every cell. Rank 0 reads the whole scan, and the others only their cells."""
    cache, found = _opened(material, dim, seed, comm)
    if comm.rank == 0:
        if found.segmentation.rule == "otsu":
            log.info("Otsu's method gives thresholds = %s", list(found.segmentation.thresholds))
        log.info("The scan's phases have the shares %s", percentages(found.segmentation.shares))
        for text in found.remarks:
            remark_if_new(text)
    prepare = partial(microstructure, material, dim, seed, found)
    cells = cached_cells(prepare, cache, _count(material), comm, progress)
    return np.array([it.stiffness for it in cells])


def cells_with_moments(material: Scan, dim: int, seed: int, comm: MPI.Comm) -> list[Solved]:
    """Collective."""
    cache, found = _opened(material, dim, seed, comm)
    prepare = partial(microstructure, material, dim, seed, found)
    return cached_cells(prepare, cache, _count(material), comm, None, with_moments=True)


def _opened(material: Scan, dim: int, seed: int, comm: MPI.Comm) -> tuple[CellCache, Segmented]:
    cache = on_root(comm, lambda: cell_cache(material, dim, seed))
    return cache, on_root(comm, lambda: replace(segmented(material), sections=[]))


def microstructure(
    material: Scan, dim: int, seed: int, found: Segmented | None = None
) -> Microstructure:
    """The scan's cells and phases. What has been `found` already saves a pass over the scan."""
    found = found or _surveyed(material, dim)
    cells = _grey_cells(material, dim, seed, open_scan(material), found.specimens)
    phases = found.segmentation.phases
    cells = replace(cells, images=[image.converted(phases) for image in cells.images])
    return Microstructure(cells, lame_of(material, dim), material.solver)


def cell_cache(material: Scan, dim: int, seed: int) -> CellCache:
    """Windows do not depend on their count, so a larger library reuses a smaller one."""
    lame, found = lame_of(material, dim), _surveyed(material, dim)
    cells = _grey_cells(material, dim, seed, open_scan(material), found.specimens)
    inputs = {
        "scan": found.digest,
        "thresholds": found.segmentation.thresholds,
        "sides": cells.sides,
        "cells": [material.window, seed] if material.window else cells.count,
        "lame": lame.tolist(),
        "solver": material.solver,
    }
    return CellCache(inputs, len(VOIGT_PAIRS[dim]))


def _surveyed(material: Scan, dim: int) -> Segmented:
    """Refuse what the headers show to be wrong, before the long pass over the voxels."""
    lame_of(material, dim)
    images = open_scan(material)
    _grey_cells(material, dim, 0, images, [Specimen(crop_box(material.crop, i)) for i in images])
    return segmented(material)


def _count(material: Scan) -> int | None:
    """The number of cells, or None if it is the number of images."""
    return material.count or (DEFAULT_COUNT if material.window else None)


def _grey_cells(
    material: Scan, dim: int, seed: int, images: list[Volume], parts: list[Specimen]
) -> ImageCells:
    kept = [image.cropped(part.box) for image, part in zip(images, parts, strict=True)]
    sides, masks = _sides(material, images, dim), [part.mask for part in parts]
    return image_cells(kept, sides, material.window, seed, _count(material), masks)


def _sides(material: Scan, images: list[Volume], dim: int) -> tuple[float, ...]:
    if material.voxel_size:
        if len(material.voxel_size) < dim:
            raise InputError("material.voxel_size: the mesh is 3D; give one side, or all three")
        return proportions(material.voxel_size, dim)
    for image in images:
        # ImageJ leaves out a spacing of 1. Beside other pixels, that may as well be an oversight.
        if len(image.voxel_size) == 2 < min(dim, len(image.shape)) and image.voxel_size != (1, 1):
            raise InputError(
                f"material.voxel_size: {image.path} states the size of its pixels, "
                f"{image.voxel_size[0]:g} × {image.voxel_size[1]:g}, and not the distance between "
                "its slices; give all three"
            )
    return stated_proportions(images, dim)


def lame_of(material: Scan, dim: int) -> np.ndarray:
    """(λ, μ) of each phase."""
    solid = [phase.E for phase in material.phases if phase.E]
    limit = MAX_CONTRAST if len(solid) == len(material.phases) else _POROUS_CONTRAST
    if max(solid) / min(solid) > limit * (1 + 1e-9):
        raise InputError(
            f"material.phases: their E differ by more than a factor of {limit:g}; "
            "for pores, give E = 0"
        )
    return np.array(
        [lame_constants(phase.E, phase.nu or 0.0, dim, material.plane) for phase in material.phases]
    )
