"""From a file or a folder of slices to its image, whatever the format."""

import hashlib
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.folders import irregular_names, left_out, parts
from fxto.formats.scans.hdf5_file import open_hdf5
from fxto.formats.scans.pictures import open_png
from fxto.formats.scans.volume import (
    MissingFile,
    Volume,
    check_numbers,
    in_memory,
    mapped,
    reading,
    refusal,
    stack,
)
from fxto.runtime.files import NPY_START, npy_header
from fxto.runtime.legible import legible

_SIGNATURES = {
    "npy": (np.lib.format.MAGIC_PREFIX,),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "png": (b"\x89PNG",),
    "hdf5": (b"\x89HDF",),
}
_HDF5_SUFFIXES = (".h5", ".hdf5", ".nxs")  # their signature may follow a block of the user's


@dataclass(frozen=True)
class Storage:
    """What a file may not say of itself. Most fields are keys of the `scan` table."""

    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    axes: str | None = None
    dataset: str | None = None
    may_be_flat: bool = False
    """Whether a 2D array is stored like one slice of a 3D one with these `axes`."""


def open_image(path: Path, storage: Storage | None = None) -> Volume:
    """A 2D or 3D image, of which only the headers have been read."""
    storage = storage or Storage()
    with reading(path):
        return _open_folder(path, storage) if path.is_dir() else _open_file(path, storage)


def remarks_on(image: Volume) -> list[str]:
    """Say what was chosen or left out in reading an image."""
    shown = "is read as it is shown, where a stored 0 is not black; check the phases' shares"
    remarks = [*image.remarks, *([shown] if image.stored_zero else [])]
    return [f"material.images: {image.path} {legible(remark)}" for remark in remarks]


def read_two_levels(path: Path) -> Volume:
    """A segmented image in memory, as uint8 with 1 for the brighter level."""
    image = open_image(path)
    values = image.read()
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        raise refusal(path, "holds NaN or infinity; mark the phases with 0 and 1")
    bright = values == high
    if not (bright | (values == low)).all():
        raise refusal(
            path,
            f"is not segmented: it has {len(np.unique(values)):,} levels; threshold it to two, "
            'or use model = "scan"',
        )
    if low == high and high <= 0:  # a single level is stiff unless it is black
        bright[...] = False
    segmented = in_memory(path, np.ascontiguousarray(bright).view(np.uint8))
    return replace(image, fetch=segmented.fetch, block=segmented.block)


def image_digest(path: Path) -> str:
    """A hash of the content, which is the same wherever the file lies. Nothing is decoded."""
    digest = hashlib.sha256(b"folder" if path.is_dir() else b"file")
    with reading(path):
        own = parts(path)
        for part in [*own, *sorted(open_image(path).other_files - set(own))]:
            with reading(part), part.open("rb") as file:
                is_tiff = file.read(4) in _SIGNATURES["tiff"]
                file.seek(0)
                digest.update(hashlib.file_digest(file, "sha256").digest())
                if is_tiff:  # passes over cells of releases that read less of the headers
                    digest.update(b"headers and planes")
    return digest.hexdigest()


def file_format(path: Path) -> str:
    """One of "npy", "tiff", "png", "hdf5" and "raw"."""
    if path.exists() and not path.is_file():  # a pipe would wait for ever
        raise refusal(path, "is no ordinary file; give a file or a folder of slices")
    with reading(path), path.open("rb") as file:
        start = file.read(8)
    for name, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return name
    if path.suffix.lower() in _HDF5_SUFFIXES:
        return "hdf5"
    if path.suffix.lower() == ".raw":
        return "raw"
    raise refusal(path, "cannot be read; give a whole PNG, TIFF, HDF5, .npy or .raw file")


def _open_file(path: Path, storage: Storage, alone: bool = False) -> Volume:
    with reading(path):
        match file_format(path):
            case "raw":
                return _open_raw(path, storage)
            case "npy":
                return _as_stored(_open_npy(path), storage)
            case "hdf5":
                array = open_hdf5(path, storage.dataset, storage.axes or "xyz")
                return _as_stored(array, storage)
            case "png":
                return open_png(path)
            case _:
                from fxto.formats.scans.tiff import open_tiff

                return open_tiff(path, alone)


def _open_folder(path: Path, storage: Storage) -> Volume:
    """Slices in the order of their names, unless an OME header gives their order."""
    files, remarks = parts(path), []
    try:
        first = _open_file(files[0], storage)
    except MissingFile:
        remarks.append("lacks files that its OME header names; the others are stacked by name")
    else:
        if len(first.files) > 1 and len(first.shape) == 3:
            volume = replace(first, path=path, other_files=set(first.files))
            return volume.remarked(*left_out(path, first.files))
    volume = stack(path, {file.name: _open_file(file, storage, alone=True) for file in files})
    return volume.remarked(*remarks, *left_out(path, files), *irregular_names(files))


def _open_npy(path: Path) -> Volume:
    with path.open("rb") as file:
        shape, is_fortran, dtype, offset = npy_header(file.read(NPY_START))
    check_numbers(path, shape, dtype)
    if is_fortran:
        volume = mapped(path, offset, shape[::-1], dtype).turned(range(len(shape))[::-1])
    else:
        volume = mapped(path, offset, shape, dtype)
    if surplus := path.stat().st_size - offset - math.prod(shape) * dtype.itemsize:
        return volume.remarked(f"has {surplus:,} bytes after its first array; they are left out")
    return volume


def _open_raw(path: Path, storage: Storage) -> Volume:
    if not (storage.shape and storage.dtype):
        raise refusal(path, 'has no header; give its `shape` and `dtype`, with model = "scan"')
    dtype = np.dtype(storage.dtype)
    size, expected = path.stat().st_size, math.prod(storage.shape) * dtype.itemsize
    if size != expected:
        raise InputError(
            f"material.shape: {list(storage.shape)} voxels of {storage.dtype} take {expected:,} "
            f"bytes, and {path} has {size:,}; mend `shape` or `dtype`"
        )
    axes = storage.axes or "zyx"[-len(storage.shape) :]
    _check_axes(path, axes, len(storage.shape))
    stored = tuple(storage.shape["xyz".index(axis)] for axis in axes)
    return _along_axes(mapped(path, 0, stored, dtype), axes)


def _as_stored(array: Volume, storage: Storage) -> Volume:
    array, axes = array.squeezed(), storage.axes
    if axes and storage.may_be_flat and len(array.shape) == 2:
        axes = axes.replace("z", "")
    return _along_axes(array, axes)


def _along_axes(array: Volume, axes: str | None) -> Volume:
    if axes is None:
        return array
    _check_axes(array.path, axes, len(array.shape))
    return array.turned([axes.index(axis) for axis in sorted(axes)])


def _check_axes(path: Path, axes: str, dim: int) -> None:
    if len(axes) != dim:
        raise InputError(f"material.axes: '{axes}' does not fit {path}; name its {dim} axes")
