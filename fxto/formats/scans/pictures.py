"""Pictures as they are seen: their brightness, with x to the right and y up. PNG is read here."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fxto.formats.scans.png_chunks import check_chunks
from fxto.formats.scans.volume import Box, Volume, damage, refusal, stack

ORIENTATION_TAG = 274  # in TIFF, and in a PNG's Exif
TRANSPARENCY = "has a channel of transparency, which is ignored"
_FRAME_BYTES = 38  # the least that a frame of an animated PNG takes
_LUMA = np.array([0.299, 0.587, 0.114], dtype=np.float32)
# By the tag's value: which of (row, column) are x and y, and which of those run backwards.
_ORIENTATIONS = {
    1: ((1, 0), (1,)),
    2: ((1, 0), (0, 1)),
    3: ((1, 0), (0,)),
    4: ((1, 0), ()),
    5: ((0, 1), (1,)),
    6: ((0, 1), (0, 1)),
    7: ((0, 1), (0,)),
    8: ((0, 1), ()),
}


def upright(rows: Volume, orientation: int) -> Volume:
    """From the stored rows and columns to x and y."""
    return rows.turned(*_ORIENTATIONS.get(orientation, _ORIENTATIONS[1]))


def brightness(path: Path, colours: np.ndarray, alpha: np.ndarray | None = None) -> np.ndarray:
    """The grey value of pixels (..., 3) in RGB, or (..., 1). Transparency is ignored."""
    if (colours == colours[..., :1]).all():
        grey = colours[..., 0].copy()  # exact, so that it matches grey slices of the same stack
    else:
        red, green, blue = np.moveaxis(colours, -1, 0)
        luma = red * _LUMA[0] + green * _LUMA[1] + blue * _LUMA[2]
        grey = np.where((red == green) & (red == blue), red, luma)
    if alpha is not None and np.ptp(alpha) and not np.ptp(grey):
        raise refusal(path, "is drawn by transparency alone; save it in black and white")
    return grey


def open_png(path: Path) -> Volume:
    """A PNG, which is decoded whole at each reading. The frames of an animated one stack."""
    from PIL import Image

    with _opened(path) as (picture, doubts):
        if not picture.tile or (picture.mode == "P" and picture.palette is None):
            raise damage(path, "it lacks its pixels or its palette")
        shape, count = (picture.height, picture.width), picture.n_frames
        # The PNG class's own method would decode the pixels, to look behind them.
        orientation = Image.Image.getexif(picture).get(ORIENTATION_TAG, 1)
        remarks = [TRANSPARENCY] if picture.has_transparency_data else []
        if str(picture.tile[0][3]).endswith(";16B") and not picture.mode.startswith("I"):
            remarks.append("has 16 bits of colour or transparency, and only the upper 8 are read")
        first_colour = picture.palette.palette[:3] if picture.mode == "P" else b"\0"
    remarks += [f"has a damaged header ({doubt.message}); check the image" for doubt in doubts[:1]]
    if count * _FRAME_BYTES > path.stat().st_size:
        raise refusal(path, f"is too short for the {count:,} frames in its header; copy it again")

    check_once = cache(lambda: check_chunks(path))

    def frame(number: int) -> Volume:
        def fetch(box: Box) -> np.ndarray:
            check_once()
            with _opened(path) as (picture, _):
                picture.seek(number)
                return _grey(path, picture)[box]

        return upright(Volume(path, shape, fetch, shape), orientation)

    frames = {f"frame {n + 1}": frame(n) for n in range(count)}
    volume = stack(path, frames) if count > 1 else frame(0)
    zero = brightness(path, np.frombuffer(first_colour, np.uint8)[None]).item()
    return replace(volume, stored_zero=zero).remarked(*remarks)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, list[warnings.WarningMessage]]]:
    """Yield the picture, and a list that collects Pillow's warnings about it."""
    from PIL import Image

    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        # Pillow warns of pictures above 89 megapixels, which is an ordinary size for a scan.
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        with Image.open(path, formats=["PNG"]) as picture:
            yield picture, doubts


def _grey(path: Path, picture: Any) -> np.ndarray:
    if picture.mode == "L" or picture.mode.startswith("I"):
        return np.asarray(picture)
    if picture.mode == "1":
        return np.asarray(picture.convert("L"))
    rgba = np.asarray(picture.convert("RGBA"))
    return brightness(path, rgba[..., :3], rgba[..., 3])
