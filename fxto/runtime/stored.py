"""The .npz files of a run folder, each marked with the version of its format."""

from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.runtime.files import read_arrays, write_arrays

FORMAT = 1
"""The version of the run folder and of all files in it."""


def check_format(path: Path, found: object) -> None:
    if found is None:
        raise InputError(f"{path}: was not written by fxto; check the path")
    if found != FORMAT:
        raise InputError(f"{path}: has format {found}, and this fxto reads {FORMAT}; upgrade fxto")


def write_stored(path: Path, arrays: dict[str, np.ndarray]) -> None:
    write_arrays(path, {"format": FORMAT, **arrays})


def read_stored(path: Path) -> dict[str, np.ndarray]:
    arrays = read_arrays(path)
    check_format(path, arrays.pop("format", None))
    return arrays
