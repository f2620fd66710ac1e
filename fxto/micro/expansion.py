"""Thermal expansion: the strain of each library entry, if it is free and one degree warmer.

For two isotropic phases Levin's theorem gives that from the homogenized stiffness alone, whatever
their layout. Strains are Voigt vectors. In plane strain they include the effect of the held z.
"""

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro import chopped_fiber, orthotropic
from fxto.micro.library_file import read_expansion
from fxto.micro.tensors import VOIGT_PAIRS, isotropic_stiffness, reduce_to_plane
from fxto.problem.materials import ChoppedFiber, Library, Material, Orthotropic, Scan, TwoPhase

_UNLIKE = 0.02  # by which two bulk moduli must differ, or a cell's solver would decide the result
_IN_PLANE = [0, 1, 5]


def library_expansion(material: Material, seed: int, library: np.ndarray) -> np.ndarray:
    """(entries, k). Raises InputError if the material does not say enough."""
    dim = 2 if library.shape[1] == 3 else 3
    from_file = isinstance(material, Library) and material.expansion is None and material.file
    if from_file and (stored := read_expansion(from_file, library)) is not None:
        return stored
    given = _of_phases(material)
    if isinstance(material, Orthotropic):
        return _of_orthotropic(material, seed, library)
    if isinstance(material, ChoppedFiber):
        return _of_fibers(material, seed, dim, given)
    if isinstance(material, TwoPhase | Scan):
        phases = material.phases if isinstance(material, Scan) else (material.stiff, material.soft)
        solids = [
            isotropic_stiffness(it.E, it.nu or 0, dim, material.plane) for it in phases if it.E
        ]
        strains = [even_expansion(*it, material.plane)[0] for it in zip(solids, given, strict=True)]
        if len(phases) == len(solids) == 2 and _differ(solids, _UNLIKE):
            return _levin(library, solids, strains)
        if len(set(given)) > 1:
            raise InputError(
                "material: unlike expansions can be homogenized only for two phases without pores, "
                "whose bulk moduli differ; give the whole one's as material.expansion"
            )
        if len(solids) == 1:
            return np.outer(np.full(len(library), strains[0]), _unit(dim))
    return even_expansion(library, given[0], material.plane)


def even_expansion(stiffness: np.ndarray, expansion: float, plane: str) -> np.ndarray:
    """Give the strain (…, k) of materials that expand alike in all directions."""
    C, dim = stiffness, 2 if stiffness.shape[-1] == 3 else 3
    poisson = C[..., 0, 1] / ((C[..., 0, 0] + C[..., 1, 1]) / 2 + C[..., 0, 1])
    return expansion * (1 + poisson * (dim == 2 and plane == "strain"))[..., None] * _unit(dim)


def of_blocks(library: np.ndarray, expansion: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Carry the entries' expansion over to homogenized blocks of them.

    By Levin's theorem it is linear in the strain under an even pull, so that line is fitted.
    """
    unit = _unit(2 if library.shape[1] == 3 else 3)
    own, new = (np.linalg.inv(it) @ unit for it in (library, blocks))
    mean, spread = own.mean(axis=0), own - own.mean(axis=0)
    slope = np.vdot(spread, expansion - expansion.mean(axis=0)) / (np.vdot(spread, spread) or 1.0)
    return expansion.mean(axis=0) + slope * (new - mean)


def mixed_expansion(shares: np.ndarray, stiffness: np.ndarray, strains: np.ndarray) -> np.ndarray:
    """Give that of mixtures (…, m) of m materials that have the same total strain."""
    stress = shares @ (stiffness @ strains[:, :, None])[:, :, 0]
    return np.linalg.solve(np.tensordot(shares, stiffness, 1), stress[..., None])[..., 0]


def _of_phases(material: Material) -> list[float]:
    """List the expansion of each solid phase, which by default is the material's."""
    phases = {}
    if isinstance(material, Scan):
        phases = {f"phases.{i}": it.expansion for i, it in enumerate(material.phases) if it.E}
    elif isinstance(material, TwoPhase):
        phases = {"stiff": material.stiff.expansion, "soft": material.soft.expansion}
    elif isinstance(material, ChoppedFiber):
        phases = {"fiber": material.fiber.expansion, "matrix": material.matrix.expansion}
    missing = [f"{key}." for key, own in phases.items() if own is None]
    if material.expansion is None and (missing or not phases):
        key = missing[0] if 0 < len(missing) < len(phases) else ""
        raise InputError(f"material.{key}expansion: a temperature needs it; add it")
    whole = float(np.mean(material.expansion or 0.0))
    return [whole if own is None else own for own in phases.values()] or [whole]


def _of_orthotropic(material: Orthotropic, seed: int, library: np.ndarray) -> np.ndarray:
    axes = orthotropic.material_axes(material)
    tensor = axes.T * np.array(material.expansion) @ axes
    strain = np.array([tensor[i, j] * (1 + (i != j)) for i, j in VOIGT_PAIRS[3]])
    strains = np.tile(strain, (len(library), 1))
    if library.shape[1] == 6 or material.plane == "stress":
        return strains[:, _IN_PLANE if library.shape[1] == 3 else slice(None)]
    return _with_held_z(orthotropic.build(material, 3, seed, MPI.COMM_SELF, None), strains)


def _of_fibers(material: ChoppedFiber, seed: int, dim: int, given: list[float]) -> np.ndarray:
    stiffness, found = chopped_fiber.tensors(material, seed), []
    for tensor, draw in zip(stiffness, chopped_fiber.draws(material, seed), strict=True):
        phases = [isotropic_stiffness(E, nu, 3) for E, nu in (draw[:2], draw[2:4])]
        mean = np.dot(given, [draw[4], 1 - draw[4]]) * _unit(3)
        found.append(_levin(tensor, phases, given) if _differ(phases, 1e-6) else mean)
    strains = np.array(found)
    if dim == 3 or material.plane == "stress":
        return strains[:, _IN_PLANE if dim == 2 else slice(None)]
    return _with_held_z(stiffness, strains)


def _levin(stiffness: np.ndarray, phases: list[np.ndarray], strains: list[float]) -> np.ndarray:
    unit = _unit(2 if stiffness.shape[-1] == 3 else 3)
    first, second = (1 / (it[0] @ unit) for it in phases)
    share = (np.linalg.inv(stiffness) @ unit - second * unit) / (first - second)
    return strains[1] * unit + (strains[0] - strains[1]) * share


def _differ(phases: list[np.ndarray], least: float) -> bool:
    return bool(abs(phases[0][0].sum() / phases[1][0].sum() - 1) > least)


def _with_held_z(stiffness: np.ndarray, strains: np.ndarray) -> np.ndarray:
    stress = (stiffness @ strains[:, :, None])[:, _IN_PLANE]
    return np.linalg.solve(reduce_to_plane(stiffness, "strain"), stress)[:, :, 0]


def _unit(dim: int) -> np.ndarray:
    return np.array([float(i == j) for i, j in VOIGT_PAIRS[dim]])
