"""The .npz files of a run folder, each marked with the version of its format."""

from collections.abc import Container
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.runtime.files import read_arrays, write_arrays

FORMAT = 3
"""The version of the run folder and of all files in it. Every earlier one is still read."""


def check_format(path: Path, found: object) -> None:
    if found is None:
        raise InputError(f"{path}: was not written by fxto; check the path")
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"{path}: has format {found}, and this fxto reads up to {FORMAT}; upgrade fxto"
        )


def write_stored(path: Path, arrays: dict[str, np.ndarray]) -> None:
    write_arrays(path, {"format": FORMAT, **arrays})


def read_stored(path: Path, skip: Container[str] = ()) -> dict[str, np.ndarray]:
    """The file's arrays. `format` is among them, for those who must migrate the others."""
    arrays = read_arrays(path, skip)
    check_format(path, arrays["format"].tolist() if "format" in arrays else None)
    return arrays
