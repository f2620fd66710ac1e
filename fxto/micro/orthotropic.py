"""The `orthotropic` material: a data sheet's constants, turned to the build direction."""

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro.draws import cell_generator
from fxto.micro.progress import Progress
from fxto.micro.tensors import VOIGT_PAIRS, reduce_to_plane, symmetric_part, unit_strains
from fxto.micro.voxel_library import DEFAULT_COUNT
from fxto.problem.materials import Orthotropic

_MODULI = ("E1", "E2", "E3", "G23", "G13", "G12")  # in Voigt's order
_ACROSS_LAYERS = ("E3", "G23", "G13", "nu23", "nu13")
_LEAST_EIGENVALUE = 1e-9  # of the scaled compliance, whose diagonal is 1
_PARALLEL = 1e-3  # the sine of an angle


def check(material: Orthotropic, dim: int) -> None:
    """Refuse constants that are missing or not positive definite, and axes that coincide."""
    if dim == 3 or material.plane == "strain" or any(material.build_direction[:2]):
        for key in _ACROSS_LAYERS:
            if getattr(material, key) is None:
                raise InputError(
                    f"material.{key}: is required, except in plane stress with the build "
                    "direction z; add it"
                )
    _scaled_compliance(material)
    material_axes(material)


def memory(material: Orthotropic, dim: int) -> int:
    """Bytes per rank: a few copies of the tensors."""
    return 4 * (material.count or DEFAULT_COUNT) * 36 * 8


def build(
    material: Orthotropic, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """One tensor or, with scatter, `count` whose lognormal moduli rise and fall together."""
    check(material, dim)
    scatter = np.array([getattr(material.scatter, key, 0.0) for key in _MODULI])
    count = (material.count or DEFAULT_COUNT) if scatter.any() else 1
    normal = np.array([cell_generator(seed, n).standard_normal(1) for n in range(count)])
    spread = np.sqrt(np.log1p(scatter**2))
    roots = np.sqrt(_moduli(material) * np.exp(spread * normal - spread**2 / 2))
    # Scaling rows and columns alike keeps every draw positive definite.
    own = roots[:, :, None] * np.linalg.inv(_scaled_compliance(material)) * roots[:, None, :]
    axes = material_axes(material)
    strains = axes @ unit_strains(3) @ axes.T
    turn = np.array([strains[:, i, j] * (1 if i == j else 2) for i, j in VOIGT_PAIRS[3]])
    stiffness = symmetric_part(turn.T @ own @ turn)
    return stiffness if dim == 3 else reduce_to_plane(stiffness, material.plane)


def _moduli(material: Orthotropic) -> np.ndarray:
    """Those that may be left out do not reach the result, so any value serves for them."""
    return np.array([getattr(material, key) or material.E1 for key in _MODULI])


def _scaled_compliance(material: Orthotropic) -> np.ndarray:
    """S_ab / √(S_aa S_bb) in the material's axes, which is positive definite just if S is."""
    moduli, scaled = _moduli(material), np.eye(6)
    for i, j in ((0, 1), (0, 2), (1, 2)) if material.E3 else ((0, 1),):
        key, limit = f"nu{i + 1}{j + 1}", np.sqrt(moduli[i] / moduli[j])
        scaled[i, j] = scaled[j, i] = -(getattr(material, key) or 0.0) / limit
        if abs(scaled[i, j]) > 1 - _LEAST_EIGENVALUE:
            raise InputError(
                f"material.{key}: the constants are not positive definite, since its size must be "
                f"below √(E{i + 1}/E{j + 1}) = {limit:.4g}; give the contraction along {j + 1} "
                f"under a pull along {i + 1}"
            )
    if np.linalg.eigvalsh(scaled)[0] < _LEAST_EIGENVALUE:
        raise InputError(
            "material.nu12: with nu13 and nu23, the constants are not positive definite; lower "
            "them, and check that nu_ij is the contraction along j under a pull along i"
        )
    return scaled


def material_axes(material: Orthotropic) -> np.ndarray:
    """The material's axes 1, 2 and 3 as rows."""
    third = np.divide(material.build_direction, np.linalg.norm(material.build_direction))
    for given in [material.first_axis] if material.first_axis else [(1, 0, 0), (0, 1, 0)]:
        second = np.cross(third, given) / np.linalg.norm(given)
        if np.linalg.norm(second) > _PARALLEL:
            second /= np.linalg.norm(second)
            return np.array([np.cross(second, third), second, third])
    raise InputError("material.first_axis: lies along the build direction; give one across it")
