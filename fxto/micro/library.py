"""From a [material] table to its library: the stiffness tensors that layouts choose from."""

from types import ModuleType

import numpy as np
from mpi4py import MPI

from fxto.errors import RunError
from fxto.micro import chopped_fiber, isotropic, library_file, orthotropic, scan, two_phase
from fxto.micro.library_file import read_library, tensor_fault, write_library
from fxto.micro.progress import Progress
from fxto.micro.voxel_library import Picture
from fxto.problem.materials import Material

__all__ = ["build_library", "check_material", "library_memory", "read_library", "write_library"]

# These also have `microstructure`, `cell_cache`, `cells_with_moments` and `lame_of`.
VOXEL_MODELS: dict[str, ModuleType] = {"two_phase": two_phase, "scan": scan}
# Each module has `check`, `memory` and `build`, with the arguments of the functions below.
MODELS: dict[str, ModuleType] = {
    "isotropic": isotropic,
    "library": library_file,
    "orthotropic": orthotropic,
    "chopped_fiber": chopped_fiber,
    **VOXEL_MODELS,
}


def check_material(material: Material, dim: int) -> None:
    """Raise InputError for bad files and for sizes past the limits, without solving anything."""
    MODELS[material.model].check(material, dim)


def library_memory(material: Material, dim: int) -> int:
    """An estimate of the bytes that one rank needs to build the library."""
    return MODELS[material.model].memory(material, dim)


def is_sample(material: Material) -> bool:
    """Whether the library is a few draws from a population, and so has an error of its own."""
    return getattr(material, "sample", True)


def cell_pictures(material: Material, dim: int, seed: int, count: int) -> list[Picture]:
    """The xy faces of the first `count` cells, or of all there are."""
    if material.model not in VOXEL_MODELS:
        return []
    micro = VOXEL_MODELS[material.model].microstructure(material, dim, seed)
    return [micro.picture(number) for number in range(min(count, micro.cells.count))]


def build_library(
    material: Material, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None = None
) -> np.ndarray:
    """Voigt stiffness tensors (n, k, k), the same on every rank. Collective.

    `progress(done, total)` is called on rank 0, and only while cells are being solved.
    """
    stiffness = MODELS[material.model].build(material, dim, seed, comm, progress)
    if fault := tensor_fault(stiffness):
        raise RunError(f"the {material.model} library came out unusable: {fault.split(';')[0]}")
    return np.ascontiguousarray(stiffness)
