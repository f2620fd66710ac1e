"""Segmented images as arrays: axis 0 is x, and 1 marks the stiff phase."""

import hashlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fxto.errors import InputError

_SLICE_SUFFIXES = (".npy", ".png", ".tif", ".tiff")
_LUMA = np.array([0.299, 0.587, 0.114], dtype=np.float32)


def read_image(path: Path) -> np.ndarray:
    """A 2D or 3D uint8 array, from a file or a folder of slices. The brighter level is stiff."""
    with _reading(path):
        values = _read_folder(path) if path.is_dir() else _read_file(path)
        low, high = values.min(), values.max()
        if not (np.isfinite(low) and np.isfinite(high)):
            raise _refusal(path, "holds NaN or infinity; mark the phases with 0 and 1")
        bright = values == high
        if not (bright | (values == low)).all():
            raise _refusal(
                path,
                f"is not segmented: it has {len(np.unique(values)):,} levels; threshold it to two",
            )
    if low == high and high <= 0:  # a single level is stiff unless it is black
        bright[...] = False
    return np.ascontiguousarray(bright).view(np.uint8)


def image_digest(path: Path) -> str:
    """A hash of the content, which is the same wherever the file lies. Nothing is decoded."""
    digest = hashlib.sha256(b"folder" if path.is_dir() else b"file")
    with _reading(path):
        for part in _slices(path) if path.is_dir() else [path]:
            with _reading(part), part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _refusal(path: Path, fault: str) -> InputError:
    return InputError(f"material.images: {path} {fault}")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise _refusal(path, "does not exist; check the path") from None
    except Exception as error:  # the decoders report damage under many types
        raise _refusal(
            path, f"cannot be read ({error}); give a whole PNG, TIFF or .npy file of numbers"
        ) from None


def _slices(folder: Path) -> list[Path]:
    """The folder's images in natural order, so that slice_2 comes before slice_10."""

    def natural(path: Path) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", path.stem.lower())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name

    found = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SLICE_SUFFIXES and not path.name.startswith(".")
    ]
    if not found:
        raise _refusal(folder, "is a folder without PNG, TIFF or .npy files; check the path")
    return sorted(found, key=natural)


def _read_folder(folder: Path) -> np.ndarray:
    return _stack(folder, {path.name: _read_file(path) for path in _slices(folder)})


def _stack(path: Path, slices: dict[str, np.ndarray]) -> np.ndarray:
    first = next(iter(slices))
    for name, values in slices.items():
        if values.ndim != 2:
            raise _refusal(path, f"holds {name}, which is no 2D slice; list 3D images one by one")
        if values.shape != slices[first].shape:
            raise _refusal(
                path,
                f"has slices of different sizes ({first} is {slices[first].shape}, "
                f"{name} is {values.shape}); crop them alike, or list them one by one",
            )
    return np.stack(list(slices.values()), axis=-1)


def _read_file(path: Path) -> np.ndarray:
    with _reading(path):
        with path.open("rb") as file:
            is_array = file.read(6) == np.lib.format.MAGIC_PREFIX
        values = np.load(path, "r", allow_pickle=False) if is_array else _read_picture(path)
    if values.dtype.kind not in "biuf":
        raise _refusal(path, f"holds {values.dtype}; mark the phases with 0 and 1")
    if values.ndim not in (2, 3) or not values.size:
        raise _refusal(path, f"has shape {values.shape}; give a 2D or 3D image")
    return np.asarray(values)


def _read_picture(path: Path) -> np.ndarray:
    """Brightness as it is seen: x to the right, y up, and pages along z."""
    from PIL import Image, ImageOps, ImageSequence

    pages = {}
    # Pillow warns of pictures above 89 megapixels, which is an ordinary size for a scan.
    quiet = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    with quiet, Image.open(path, formats=["PNG", "TIFF"]) as picture:
        for number, frame in enumerate(ImageSequence.Iterator(picture)):
            page = ImageOps.exif_transpose(frame)
            if page.mode in ("L", "F") or page.mode.startswith("I"):
                rows = np.asarray(page)
            elif page.mode == "1":
                rows = np.asarray(page.convert("L"))
            else:
                rows = _brightness(path, np.asarray(page.convert("RGBA")))
            pages[f"page {number + 1}"] = rows[::-1].T
    return _stack(path, pages) if len(pages) > 1 else pages["page 1"]


def _brightness(path: Path, rgba: np.ndarray) -> np.ndarray:
    red, green, blue, alpha = np.moveaxis(rgba, -1, 0)
    if np.array_equal(red, green) and np.array_equal(red, blue):
        brightness = red.copy()  # exact, so that it matches grey slices of the same stack
    else:
        brightness = red * _LUMA[0] + green * _LUMA[1] + blue * _LUMA[2]
    if np.ptp(alpha) and not np.ptp(brightness):
        raise _refusal(path, "is drawn by transparency alone; save it in black and white")
    return brightness
