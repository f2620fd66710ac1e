"""The `chopped_fiber` material: Mori–Tanaka tensors for random fibres."""

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro import mori_tanaka
from fxto.micro.draws import cell_generator
from fxto.micro.orientation import tensor_average
from fxto.micro.progress import Progress
from fxto.micro.tensors import isotropic_stiffness, reduce_to_plane
from fxto.problem.materials import ChoppedFiber
from fxto.runtime.collective import on_root

_ASPECT_RATIOS = (1e-6, 1e6)
_ROUNDING = 0.01  # of a tensor that is given to two decimals


def check(material: ChoppedFiber, dim: int) -> None:
    """Refuse shapes so extreme that they can only be slips, and a tensor that no fibres have."""
    if material.orientation_tensor:
        least = np.linalg.eigvalsh(material.orientation_tensor)[0]
        if least < -_ROUNDING:
            raise InputError(
                f"material.orientation_tensor: has the negative eigenvalue {least:.3g}, which no "
                "fibres give; check its entries"
            )
    low, high = _ASPECT_RATIOS
    if material.aspect_ratio[0] < low or material.aspect_ratio[1] > high:
        raise InputError(
            f"material.aspect_ratio: lies outside {low:g} to {high:g}; give length over diameter"
        )


def memory(material: ChoppedFiber, dim: int) -> int:
    """Bytes per rank: a few copies of the tensors."""
    return 4 * material.count * 36 * 8


def build(
    material: ChoppedFiber, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """One tensor for each draw of the uncertain parameters."""
    check(material, dim)
    stiffness = on_root(comm, lambda: tensors(material, seed))
    return stiffness if dim == 3 else reduce_to_plane(stiffness, material.plane)


def draws(material: ChoppedFiber, seed: int) -> np.ndarray:
    """(count, 8): E and ν of the fibre and of the matrix, its share, its shape, and two angles."""
    angles = np.radians([material.in_plane_angle, material.out_of_plane_angle])
    phases = [material.fiber.E, material.fiber.nu, material.matrix.E, material.matrix.nu]
    low, high = np.array([*phases, material.volume_fraction, material.aspect_ratio, *angles]).T
    shares = [cell_generator(seed, number).random(len(low)) for number in range(material.count)]
    return low + (high - low) * np.array(shares)


def tensors(material: ChoppedFiber, seed: int) -> np.ndarray:
    """(count, 6, 6)"""
    angles = np.radians([material.in_plane_angle, material.out_of_plane_angle])
    averaged = material.orientation == "averaged"
    average = mori_tanaka.orientation_average(*angles) if averaged else None
    if material.orientation_tensor:
        average = tensor_average(np.array(material.orientation_tensor))
    stiffness = np.empty((material.count, 6, 6))
    for number, draw in enumerate(draws(material, seed)):
        fiber = isotropic_stiffness(draw[0], draw[1], 3)
        matrix = isotropic_stiffness(draw[2], draw[3], 3)
        fraction, aspect_ratio, in_plane, out_of_plane = draw[4:]
        concentration = mori_tanaka.strain_concentration(fiber, matrix, aspect_ratio)
        if average is None:
            turn = mori_tanaka.rotation(in_plane, out_of_plane)
            concentration = turn @ concentration @ turn.T
        else:
            concentration = np.tensordot(average, concentration)
        stiffness[number] = mori_tanaka.effective_stiffness(fiber, matrix, fraction, concentration)
    return stiffness
