"""Homogenized cells on disk, found again by the inputs that made them.

Files are replaced atomically, and equal inputs give equal contents, so runs need no lock.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fxto.errors import InputError
from fxto.micro.library_file import tensor_fault
from fxto.runtime.files import cache_folder, read_arrays, write_arrays

CACHE_VERSION = 1  # raise it whenever the same inputs would give other cells or tensors


class Solved(NamedTuple):
    """One homogenized cell."""

    stiffness: np.ndarray
    shares: np.ndarray
    """Of each phase in its volume."""
    moments: np.ndarray
    """Its `strain_moments`, or NaN if an earlier release has solved it."""


def has_moments(cell: Solved) -> bool:
    return bool(np.isfinite(cell.moments).all())


def _known(cells: list[Solved]) -> tuple[int, int]:
    return sum(map(has_moments, cells)), len(cells)


class CellCache:
    """A folder with one file for each cell while a library is built, then one file for them all."""

    def __init__(self, inputs: Mapping[str, Any], size: int) -> None:
        """`inputs` are plain values that determine the cells. The tensors are (size, size)."""
        text = json.dumps([CACHE_VERSION, inputs], sort_keys=True)
        self._folder = cache_folder(f"libraries/{hashlib.sha256(text.encode()).hexdigest()[:32]}")
        self._whole = self._folder / "library.npz"
        self._size = size

    def library(self) -> list[Solved]:
        """The cells 0, 1, … of the last library that was finished; none if there is none."""
        return self._read(self._whole)

    def cells(self, count: int) -> dict[int, Solved]:
        """Those of the first `count` cells that are known, by number."""
        known = dict(enumerate(self.library()[:count]))
        if len(known) < count:
            present = {path.name for path in self._folder.glob("cell-*.npz")}
            for number in range(len(known), count):
                if self._cell(number).name in present:
                    known.update((number, cell) for cell in self._read(self._cell(number)))
        return known

    def keep_cell(self, number: int, cell: Solved) -> None:
        """Save one cell, for a run that picks up after an interruption."""
        with suppress(OSError):  # a full disk costs the cache, and not the result
            self._write(self._cell(number), [cell])

    def keep_library(self, cells: list[Solved]) -> None:
        """Save the cells 0, 1, … as one file, in place of their own."""
        with suppress(OSError):
            if _known(self.library()) < _known(cells):
                self._write(self._whole, cells + self.library()[len(cells) :])
                for number in range(len(cells)):
                    self._cell(number).unlink(missing_ok=True)

    def _cell(self, number: int) -> Path:
        return self._folder / f"cell-{number}.npz"

    def _write(self, path: Path, cells: list[Solved]) -> None:
        write_arrays(path, dict(zip(Solved._fields, zip(*cells, strict=True), strict=True)))

    def _read(self, path: Path) -> list[Solved]:
        """A missing or damaged file holds no cells, and they are solved again."""
        with suppress(InputError, KeyError, TypeError, ValueError):
            arrays = read_arrays(path)
            if (stiff := arrays.get("stiff_fraction")) is not None:  # as release 0.1 wrote it
                arrays["shares"] = np.stack([1 - stiff, stiff], axis=1)
            stiffness, shares, size = arrays["stiffness"], arrays["shares"], (self._size,) * 2
            moments = arrays.get("moments", np.full((*shares.shape, 2, *size), np.nan))
            if stiffness.shape == (len(shares), *size) and not tensor_fault(stiffness):
                return list(map(Solved, stiffness, shares, moments))
        return []
