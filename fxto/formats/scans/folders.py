"""Which files of a folder are its slices, and in which order."""

import itertools
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from fxto.formats.scans.volume import refusal

_SLICE_SUFFIXES = (".npy", ".png", ".tif", ".tiff")
_OTHER_IMAGES = (".bmp", ".dcm", ".gif", ".h5", ".hdf5", ".jp2", ".jpeg", ".jpg", ".pgm", ".raw")


def parts(path: Path) -> list[Path]:
    """The file itself, or a folder's images in natural order: slice_2 comes before slice_10."""
    if not path.is_dir():
        return [path]
    found = [part for part in _visible(path) if part.suffix.lower() in _SLICE_SUFFIXES]
    if not found:
        raise refusal(path, "is a folder without PNG, TIFF or .npy files; check the path")
    return sorted(found, key=lambda part: (_words(part), part.name))


def left_out(folder: Path, used: Collection[Path]) -> list[str]:
    """Remark on the images and folders in a folder that are not among its slices."""
    others = sorted(
        part.name
        for part in set(_visible(folder)) - set(used)
        if part.suffix.lower() in _SLICE_SUFFIXES + _OTHER_IMAGES or part.is_dir()
    )
    more = f" and {len(others) - 1} more" if len(others) > 1 else ""
    return [f"also holds {others[0]}{more}, which the stack leaves out"] if others else []


def irregular_names(slices: Sequence[Path]) -> list[str]:
    """Remark on the first break in a series of names, as from a lost slice or a preview."""
    steps = []
    for before, after in itertools.pairwise(slices):
        a, b = _words(before), _words(after)
        is_alike = a[::2] == b[::2]
        steps.append([int(y) - int(x) for x, y in zip(a[1::2], b[1::2], strict=is_alike) if x != y])
        if not (is_alike and steps[-1]) or steps[-1] != steps[0]:
            return [
                f"has {after.name} after {before.name}, which breaks the series of names; they are "
                "read as neighbours, so check for a missing slice or a stray picture"
            ]
    return []


def _visible(folder: Path) -> list[Path]:
    return [part for part in folder.iterdir() if not part.name.startswith(".")]


def _words(part: Path) -> list[int | str]:
    """Text and numbers in turn."""
    words = re.split(r"(\d+)", part.stem.lower())
    return [int(word) if i % 2 else word for i, word in enumerate(words)]
