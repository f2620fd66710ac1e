"""From a file or a folder of slices to its image, whatever the format."""

import hashlib
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.scans.hdf5_file import open_hdf5
from fxto.formats.scans.pictures import open_png
from fxto.formats.scans.volume import (
    Volume,
    check_numbers,
    in_memory,
    mapped,
    reading,
    refusal,
    stack,
)

_SLICE_SUFFIXES = (".npy", ".png", ".tif", ".tiff")
_SIGNATURES = {
    "npy": (np.lib.format.MAGIC_PREFIX,),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "png": (b"\x89PNG",),
    "hdf5": (b"\x89HDF",),
}
_HDF5_SUFFIXES = (".h5", ".hdf5", ".nxs")  # their signature may follow a block of the user's


@dataclass(frozen=True)
class Storage:
    """What a file may not say of itself. The fields are the keys of the `scan` table."""

    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    axes: str | None = None
    dataset: str | None = None


def open_image(path: Path, storage: Storage | None = None) -> Volume:
    """A 2D or 3D image, of which only the headers have been read."""
    storage = storage or Storage()
    with reading(path):
        if path.is_dir():
            return stack(path, {part.name: open_image(part, storage) for part in parts(path)})
        match file_format(path):
            case "raw":
                return _open_raw(path, storage)
            case "npy":
                return _along_axes(_open_npy(path), storage.axes)
            case "hdf5":
                return _along_axes(open_hdf5(path, storage.dataset), storage.axes)
            case "png":
                return open_png(path)
            case _:
                from fxto.formats.scans.tiff import open_tiff

                return open_tiff(path)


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
    return replace(segmented, voxel_size=image.voxel_size, unit=image.unit)


def image_digest(path: Path) -> str:
    """A hash of the content, which is the same wherever the file lies. Nothing is decoded."""
    digest = hashlib.sha256(b"folder" if path.is_dir() else b"file")
    with reading(path):
        for part in parts(path):
            with reading(part), part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
                if file_format(part) == "tiff":  # passes over cells cached without their headers
                    digest.update(b"headers")
    return digest.hexdigest()


def parts(path: Path) -> list[Path]:
    """The file itself, or a folder's images in natural order: slice_2 comes before slice_10."""
    if not path.is_dir():
        return [path]

    def natural(part: Path) -> tuple[list[int | str], str]:
        words = re.split(r"(\d+)", part.stem.lower())
        return [int(word) if i % 2 else word for i, word in enumerate(words)], part.name

    found = [
        part
        for part in path.iterdir()
        if part.suffix.lower() in _SLICE_SUFFIXES and not part.name.startswith(".")
    ]
    if not found:
        raise refusal(path, "is a folder without PNG, TIFF or .npy files; check the path")
    return sorted(found, key=natural)


def file_format(path: Path) -> str:
    """One of "npy", "tiff", "png", "hdf5" and "raw"."""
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


def _open_npy(path: Path) -> Volume:
    array = np.load(path, "r", allow_pickle=False)
    check_numbers(path, array.shape, array.dtype)
    if array.flags.c_contiguous:
        return mapped(path, array.offset, array.shape, array.dtype)
    backwards = mapped(path, array.offset, array.shape[::-1], array.dtype)
    return backwards.turned(range(array.ndim)[::-1])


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


def _along_axes(array: Volume, axes: str | None) -> Volume:
    if axes is None:
        return array
    _check_axes(array.path, axes, len(array.shape))
    return array.turned([axes.index(axis) for axis in sorted(axes)])


def _check_axes(path: Path, axes: str, dim: int) -> None:
    if len(axes) != dim:
        raise InputError(f"material.axes: '{axes}' does not fit {path}; name its {dim} axes")
