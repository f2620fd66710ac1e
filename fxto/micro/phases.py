"""The phases of a material, and the von Mises stress within each.

A phase's *form* M gives the mean square of that stress as σ·M·σ, for a Voigt stress σ of the
homogenized material. There is one for each entry of the library.
"""

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro import chopped_fiber
from fxto.micro.library import VOXEL_MODELS
from fxto.micro.library_file import read_phase_forms
from fxto.micro.strain_moments import mises_forms
from fxto.problem.base import suggest
from fxto.problem.materials import ChoppedFiber, Library, Material, Scan, TwoPhase


def phase_names(material: Material, dim: int) -> list[str]:
    """List the solid ones. A scan's go by their numbers, from 0."""
    match material:
        case TwoPhase():
            return ["soft", "stiff"]
        case ChoppedFiber():
            return ["fiber", "matrix"]
        case Scan():
            return [str(i) for i, it in enumerate(material.phases) if it.E]
        case Library():
            return list(read_phase_forms(material.file, dim))
    return []


def check_phase(material: Material, dim: int, phase: str, key: str) -> None:
    if phase in (names := phase_names(material, dim)):
        return
    if names:
        raise InputError(
            f"{key}: the material has no solid phase '{phase}'; {suggest(phase, names)}"
        )
    if isinstance(material, Library):
        raise InputError(
            f"{key}: {material.file} holds no stresses within phases; write it again with "
            "`fxto homogenize`"
        )
    raise InputError(f"{key}: an {material.model} material has no phases; remove this key")


def phase_forms(material: Material, dim: int, seed: int, comm: MPI.Comm) -> dict[str, np.ndarray]:
    """Give the forms (entries, k, k) by name. They are zero where a cell lacks the phase.

    Collective. Cells are solved again only if an earlier release has cached them.
    """
    names = phase_names(material, dim)
    if isinstance(material, Library):
        return read_phase_forms(material.file, dim)
    if isinstance(material, ChoppedFiber):
        return dict(zip(names, chopped_fiber.phase_forms(material, dim, seed), strict=True))
    if not names:
        return {}
    model = VOXEL_MODELS[material.model]
    cells = model.cells_with_moments(material, dim, seed, comm)
    lame = model.lame_of(material, dim)
    moments, stiffness = np.array([it.moments for it in cells]), [it.stiffness for it in cells]
    forms = mises_forms(moments, np.array(stiffness), lame, material.plane)
    return dict(zip(names, forms[lame[:, 1] > 0], strict=True))
