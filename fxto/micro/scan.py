"""The `scan` material: cells cut from measured images, with any number of phases."""

import logging
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.formats.scans.images import Storage, file_format, open_image, parts
from fxto.formats.scans.volume import Volume, refusal
from fxto.micro.cache import CellCache
from fxto.micro.image_cells import ImageCells, image_cells, proportions, stated_proportions
from fxto.micro.progress import Progress
from fxto.micro.segmentation import Segmentation, segment, survey
from fxto.micro.tensors import VOIGT_PAIRS, lame_constants
from fxto.micro.voxel_library import DEFAULT_COUNT, MAX_CONTRAST, Microstructure, cached_library
from fxto.problem.materials import Scan
from fxto.runtime.collective import on_root

log = logging.getLogger("fxto")

_POROUS_CONTRAST = 1e6  # beside pores, which must stay far softer than any solid
_READING_BYTES = 2**28  # for the blocks of a pass over the scan
_SMALL_VOXELS = 2**20  # a scan up to this size is surveyed anew each time
_FORMATS_OF_KEY = {
    "shape": {"raw"},
    "dtype": {"raw"},
    "dataset": {"hdf5"},
    "axes": {"raw", "npy", "hdf5"},
}


@dataclass(frozen=True)
class Segmented:
    """What all the voxels of a scan determine."""

    digest: str
    segmentation: Segmentation


def check(material: Scan, dim: int) -> None:
    """Refuse bad images and thresholds, and sizes past the limits."""
    microstructure(material, dim, seed=0)


def memory(material: Scan, dim: int) -> int:
    """Bytes per rank, whatever the size of the scan."""
    return microstructure(material, dim, seed=0).memory() + _READING_BYTES


def build(
    material: Scan, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """The tensor of every cell. Rank 0 reads the whole scan, and the others only their cells."""
    cache = on_root(comm, lambda: cell_cache(material, dim, seed))
    segmentation = on_root(comm, lambda: segmented(material).segmentation)
    if segmentation.rule == "otsu" and comm.rank == 0:
        log.info("Otsu's method gives thresholds = %s", list(segmentation.thresholds))

    def prepare() -> Microstructure:
        return microstructure(material, dim, seed, segmentation)

    return cached_library(prepare, cache, _count(material), comm, progress)


def microstructure(
    material: Scan, dim: int, seed: int, segmentation: Segmentation | None = None
) -> Microstructure:
    """The scan's cells and phases. A known `segmentation` saves a pass over the scan."""
    lame, cells = _lame(material, dim), _grey_cells(material, dim, seed)
    phases = (segmentation or segmented(material).segmentation).phases
    cells = replace(cells, images=[image.converted(phases) for image in cells.images])
    return Microstructure(cells, lame, material.solver)


def cell_cache(material: Scan, dim: int, seed: int) -> CellCache:
    """Windows do not depend on their count, so a larger library reuses a smaller one."""
    lame, cells = _lame(material, dim), _grey_cells(material, dim, seed)
    found = segmented(material)
    inputs = {
        "scan": found.digest,
        "thresholds": found.segmentation.thresholds,
        "sides": cells.sides,
        "cells": [material.window, seed] if material.window else cells.count,
        "lame": lame.tolist(),
        "solver": material.solver,
    }
    return CellCache(inputs, len(VOIGT_PAIRS[dim]))


def open_scan(material: Scan) -> list[Volume]:
    """The grey images."""
    formats = {file_format(part) for path in material.images for part in parts(path)}
    for key, readers in _FORMATS_OF_KEY.items():
        if getattr(material, key) is not None and not formats & readers:
            raise InputError(
                f"material.{key}: is for {', '.join(sorted(readers))} files, and "
                f"{material.images[0]} is none; remove it"
            )
    storage = Storage(material.shape, material.dtype, material.axes, material.dataset)
    images = [open_image(path, storage) for path in material.images]
    for image in images:
        if image.false_colours:
            raise refusal(
                image.path,
                "has a palette of colours, so its phases could rank by number or by brightness; "
                "save it in grey (in ImageJ, with the lookup table Grays)",
            )
    return images


def segmented(material: Scan) -> Segmented:
    """Survey the scan. For a large one that takes long, so it is done once while the files last."""
    images = open_scan(material)
    if sum(np.prod(image.shape) for image in images) <= _SMALL_VOXELS:
        return _segmented.__wrapped__(material, ())
    return _segmented(material, tuple(_stamp(part) for i in images for part in parts(i.path)))


@lru_cache(maxsize=1)
def _segmented(material: Scan, stamps: tuple[tuple[int, ...], ...]) -> Segmented:
    images = open_scan(material)
    found = survey(images, count_levels=material.thresholds is None)
    segmentation = segment(images, found, len(material.phases), material.thresholds)
    return Segmented(found.digest, segmentation)


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


def _count(material: Scan) -> int | None:
    """The number of cells, or None if it is the number of images."""
    return material.count or (DEFAULT_COUNT if material.window else None)


def _grey_cells(material: Scan, dim: int, seed: int) -> ImageCells:
    images = open_scan(material)
    return image_cells(
        images, _sides(material, images, dim), material.window, seed, _count(material)
    )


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


def _lame(material: Scan, dim: int) -> np.ndarray:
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
