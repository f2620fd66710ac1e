"""From a [material] table to its library: the stiffness tensors that layouts choose from."""

from types import ModuleType

import numpy as np
from mpi4py import MPI

from fxto.errors import RunError
from fxto.micro import chopped_fiber, isotropic, library_file, two_phase
from fxto.micro.library_file import read_library, tensor_fault, write_library
from fxto.micro.progress import Progress
from fxto.problem.materials import Material

__all__ = ["build_library", "check_material", "library_memory", "read_library", "write_library"]

# Each module has `check`, `memory` and `build`, with the arguments of the functions below.
MODELS: dict[str, ModuleType] = {
    "isotropic": isotropic,
    "library": library_file,
    "two_phase": two_phase,
    "chopped_fiber": chopped_fiber,
}


def check_material(material: Material, dim: int) -> None:
    """Raise InputError for bad files and for sizes past the limits, without solving anything."""
    MODELS[material.model].check(material, dim)


def library_memory(material: Material, dim: int) -> int:
    """An estimate of the bytes that one rank needs to build the library."""
    return MODELS[material.model].memory(material, dim)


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
