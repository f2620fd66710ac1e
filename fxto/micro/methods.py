"""Which solver takes a cell, how exactly, and in how much memory."""

import math
from dataclasses import dataclass

import numpy as np

from fxto.micro.tensors import solid_moduli

SMALL_CELL = 2048  # voxels: up to here a factorization is as quick as anything
_TIGHT_CELL = 256**2  # voxels: up to here accuracy costs little
_TIGHT, _LOOSE = 1e-7, 1e-3
_FACTORIZED = {2: 512**2, 3: 24**3}  # voxels: past these, multigrid takes over from MUMPS
_POROUS = 1e4  # the contrast from which FFT steps, about √contrast of them, lose to MUMPS


@dataclass(frozen=True)
class Method:
    """How one cell is homogenized."""

    solver: str
    """"fft" or "dolfinx"."""
    tolerance: float
    """The relative error allowed in the tensor."""
    direct: bool
    """Whether DOLFINx would factorize."""


def choose_method(shape: tuple[int, ...], lame: np.ndarray, solver: str = "auto") -> Method:
    """The method for a cell of this shape, with (λ, μ) of its phases in `lame` (n, 2)."""
    voxels = math.prod(shape)
    direct = voxels <= _FACTORIZED[len(shape)]
    if solver == "auto":
        moduli = solid_moduli(lame, len(shape))
        porous = (moduli.max(axis=0) / moduli.min(axis=0)).max() > _POROUS
        solver = "dolfinx" if voxels <= SMALL_CELL or (porous and direct) else "fft"
    return Method(solver, _TIGHT if voxels <= _TIGHT_CELL else _LOOSE, direct)


def solve_memory(shape: tuple[int, ...], method: Method) -> int:
    """Roughly, the peak bytes of one rank that solves such a cell alone."""
    if method.solver == "fft":  # in double precision, which high contrasts need
        per_voxel = {2: 220, 3: 400}
    else:
        per_voxel = {2: 5_000, 3: 60_000} if method.direct else {2: 3_000, 3: 14_000}
    return per_voxel[len(shape)] * math.prod(shape)
