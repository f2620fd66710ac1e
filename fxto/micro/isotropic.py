"""The `isotropic` material: a library of one tensor."""

import numpy as np
from mpi4py import MPI

from fxto.micro.progress import Progress
from fxto.micro.tensors import isotropic_stiffness
from fxto.problem.materials import Isotropic


def check(material: Isotropic, dim: int) -> None:
    """Every E and nu that the table accepts gives a valid tensor."""


def memory(material: Isotropic, dim: int) -> int:
    """Bytes per rank."""
    return isotropic_stiffness(material.E, material.nu, dim).nbytes


def build(
    material: Isotropic, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """Hooke's law, (1, k, k)."""
    return isotropic_stiffness(material.E, material.nu, dim, material.plane)[None]
