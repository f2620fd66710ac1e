"""The `library` material, and its .npz files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.micro.progress import Progress
from fxto.micro.tensors import VOIGT_PAIRS, symmetric_part
from fxto.problem import limits
from fxto.problem.materials import Library
from fxto.runtime.collective import on_root
from fxto.runtime.files import read_arrays, write_arrays
from fxto.runtime.legible import legible

FORMAT_VERSION = 1
_PHASE = "mises_"  # before a phase's name, in the key of its forms
_ASYMMETRY = 1e-5  # of the largest entry: lets single precision and six printed digits pass
_LARGEST = 1e150  # its square is still a finite number
_SINGULAR = 1e-14  # of the largest eigenvalue


def check(material: Library, dim: int) -> None:
    """Refuse a file that is missing or holds no valid tensors."""
    read_library(material.file, dim)


def memory(material: Library, dim: int) -> int:
    """Bytes per rank: a few copies of the tensors."""
    return 4 * read_library(material.file, dim).nbytes


def build(
    material: Library, dim: int, seed: int, comm: MPI.Comm, progress: Progress | None
) -> np.ndarray:
    """The file's tensors."""
    return on_root(comm, lambda: read_library(material.file, dim))


def write_library(
    path: Path | str,
    stiffness: np.ndarray,
    expansion: np.ndarray | None = None,
    phases: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Write (n, k, k) tensors, with any thermal strains (n, k) and phases' forms, atomically."""
    arrays = {"stiffness": stiffness, "format_version": FORMAT_VERSION}
    arrays |= {_PHASE + name: forms for name, forms in (phases or {}).items()}
    write_arrays(Path(path), arrays | ({} if expansion is None else {"expansion": expansion}))


def read_expansion(path: Path, library: np.ndarray) -> np.ndarray | None:
    """Give the thermal strains of a file that holds this library, if it has them."""
    if (found := read_arrays(path).get("expansion")) is None:
        return None
    if (
        found.shape != library.shape[:2]
        or found.dtype.kind not in "iuf"
        or not np.isfinite(found).all()
    ):
        raise InputError(
            f"material.file: {path}: `expansion` should hold finite numbers of shape "
            f"{library.shape[:2]}, a Voigt strain for each tensor; mend or remove it"
        )
    return found.astype(float)


def read_phase_forms(path: Path, dim: int) -> dict[str, np.ndarray]:
    """Give those that a file has, by the phase's name."""
    shape, arrays = read_library(path, dim).shape, read_arrays(path)
    found = {key: it for key, it in arrays.items() if key.startswith(_PHASE)}
    for key, it in found.items():
        if it.shape != shape or it.dtype.kind not in "iuf" or not np.isfinite(it).all():
            raise InputError(
                f"material.file: {path}: `{legible(key)}` should hold finite numbers of shape "
                f"{shape}; mend or remove it"
            )
    return {key.removeprefix(_PHASE): symmetric_part(it.astype(float)) for key, it in found.items()}


def read_library(path: Path | str, dim: int) -> np.ndarray:
    """The symmetric positive definite tensors (n, k, k) of a file, for a mesh of `dim`."""
    try:
        arrays = read_arrays(Path(path))
    except InputError as error:
        raise InputError(f"material.file: {error}") from None
    with np.errstate(invalid="ignore", over="ignore"):  # in converting values that are then refused
        fault = _layout_fault(arrays, dim) or tensor_fault(arrays["stiffness"].astype(float))
    if fault:
        raise InputError(f"material.file: {path}: {legible(fault)}")
    return symmetric_part(arrays["stiffness"].astype(float))


def _layout_fault(arrays: dict[str, np.ndarray], dim: int) -> str | None:
    version = np.asarray(arrays.get("format_version", FORMAT_VERSION))
    if version.shape or version.dtype.kind not in "iuf":
        return "`format_version` is not a number; remove that array"
    if version > FORMAT_VERSION:
        return f"has format {version}, and this fxto reads up to {FORMAT_VERSION}; upgrade fxto"
    if "stiffness" not in arrays:
        found = ", ".join(arrays) or "nothing"
        return f"has no array `stiffness` (it holds {found}); save the tensors under that key"
    stiffness, k = np.asarray(arrays["stiffness"]), len(VOIGT_PAIRS[dim])
    if stiffness.dtype.kind not in "iuf":
        return f"`stiffness` holds {stiffness.dtype}; save real numbers"
    if stiffness.shape[1:] != (k, k) or not len(stiffness):
        return (
            f"`stiffness` has shape {stiffness.shape}; "
            f"a {dim}D mesh needs (n, {k}, {k}) with n at least 1"
        )
    if len(stiffness) > limits.MAX_LIBRARY:
        return f"holds {len(stiffness):,} tensors; keep at most {limits.MAX_LIBRARY:,}"
    return None


def tensor_fault(stiffness: np.ndarray) -> str | None:
    """What is wrong with the first bad tensor of (n, k, k), counted from 0, if there is one."""
    for entry in np.flatnonzero(~np.isfinite(stiffness).all(axis=(1, 2))):
        return f"entry {entry} holds NaN or infinity; mend or remove it"
    for entry in np.flatnonzero(np.abs(stiffness).max(axis=(1, 2)) > _LARGEST):
        return f"entry {entry} holds a value beyond {_LARGEST:g}; mend or remove it"
    skew = np.abs(stiffness - stiffness.swapaxes(1, 2)).max(axis=(1, 2))
    for entry in np.flatnonzero(skew > _ASYMMETRY * np.abs(stiffness).max(axis=(1, 2))):
        return f"entry {entry} is not symmetric; give Voigt matrices for engineering shear"
    spectra = np.linalg.eigvalsh(symmetric_part(stiffness))
    for entry in np.flatnonzero(spectra[:, 0] <= _SINGULAR * np.abs(spectra[:, -1])):
        return (
            f"entry {entry} is not positive definite "
            f"(its least eigenvalue is {spectra[entry, 0]:.3g}); mend or remove it"
        )
    return None
