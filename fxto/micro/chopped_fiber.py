"""The `chopped_fiber` material: Mori–Tanaka tensors for random fibres."""

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro import mori_tanaka
from fxto.micro.draws import cell_generator
from fxto.micro.orientation import tensor_average
from fxto.micro.progress import Progress
from fxto.micro.tensors import isotropic_stiffness, lame_stiffness, reduce_to_plane
from fxto.problem.materials import ChoppedFiber
from fxto.runtime.collective import on_root

_ASPECT_RATIOS = (1e-6, 1e6)
_SHEAR = lame_stiffness(-2 / 3, 1, 3)  # Hooke's law, by μ at a fixed bulk modulus
_STEP = 1e-4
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


def tensors(material: ChoppedFiber, seed: int, stiffer: tuple[float, float] = (0, 0)) -> np.ndarray:
    """(count, 6, 6). The fibre's and the matrix's shear moduli are `stiffer` by these shares."""
    angles = np.radians([material.in_plane_angle, material.out_of_plane_angle])
    averaged = material.orientation == "averaged"
    average = mori_tanaka.orientation_average(*angles) if averaged else None
    if material.orientation_tensor:
        average = tensor_average(np.array(material.orientation_tensor))
    stiffness = np.empty((material.count, 6, 6))
    for number, draw in enumerate(draws(material, seed)):
        phases = (isotropic_stiffness(E, nu, 3) for E, nu in (draw[:2], draw[2:4]))
        fiber, matrix = (
            C + share * C[3, 3] * _SHEAR for C, share in zip(phases, stiffer, strict=True)
        )
        fraction, aspect_ratio, in_plane, out_of_plane = draw[4:]
        concentration = mori_tanaka.strain_concentration(fiber, matrix, aspect_ratio)
        if average is None:
            turn = mori_tanaka.rotation(in_plane, out_of_plane)
            concentration = turn @ concentration @ turn.T
        else:
            concentration = np.tensordot(average, concentration)
        stiffness[number] = mori_tanaka.effective_stiffness(fiber, matrix, fraction, concentration)
    return stiffness


def phase_forms(material: ChoppedFiber, dim: int, seed: int) -> np.ndarray:
    """(2, count, k, k): the forms of the von Mises stress in the fibres, and in the matrix.

    The energy's derivative by a phase's shear modulus is the mean square of its deviatoric strain.
    Unlike the phase's mean stress, that takes in how the stress varies around the fibres.
    """
    drawn, stiffness = draws(material, seed), tensors(material, seed)
    strain = np.linalg.inv(stiffness)[:, :, slice(None) if dim == 3 else [0, 1, 5]]  # per stress
    if dim == 2 and material.plane == "strain":
        strain = np.eye(6)[:, [0, 1, 5]] @ np.linalg.inv(reduce_to_plane(stiffness, "strain"))
    forms = []
    for (a, b), (E, nu), share in (
        ((_STEP, 0), drawn.T[:2], drawn[:, 4]),
        ((0, _STEP), drawn.T[2:4], 1 - drawn[:, 4]),
    ):
        slope = (tensors(material, seed, (a, b)) - tensors(material, seed, (-a, -b))) / (2 * _STEP)
        factor = 3 * E / (2 + 2 * nu) / share
        forms.append(factor[:, None, None] * strain.swapaxes(1, 2) @ slope @ strain)
    return np.array(forms)
