"""The arrays of an XDMF file: in its text, in raw files or in HDF5 files."""

import math
import os
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import xdmf_to_numpy_type

from fxto.errors import InputError
from fxto.formats.refusals import damaged
from fxto.runtime.hdf5 import read_datasets

Arrays = dict[Element, np.ndarray]

_BYTES = {"Char": "Int", "UChar": "UInt"}
_LARGEST_WHOLE = 2**53  # that a float holds exactly


def read_arrays(path: Path, items: list[Element]) -> Arrays:
    """Read each DataItem of the file at `path`."""
    items = list(dict.fromkeys(items))
    for item in items:
        if "Reference" in item.attrib or len(item):
            raise InputError(
                "has arrays that are parts of others; export it with plain HDF5 arrays"
            )
    in_hdf5 = [item for item in items if item.get("Format") == "HDF"]
    # The last colon counts, since a path on Windows has one too.
    places = [(item.text or "").strip().rpartition(":") for item in in_hdf5]
    wanted = [(_beside(path, file), name) for file, _, name in places]
    try:
        arrays = dict(zip(in_hdf5, read_datasets(wanted), strict=True))
    except InputError as error:
        raise damaged(f"its HDF5 data: {error}") from None
    try:
        return arrays | {item: _plain(path, item) for item in items if item not in arrays}
    except InputError:
        raise
    except (ValueError, KeyError, ArithmeticError, OSError):
        raise damaged("an array does not hold the numbers that it announces") from None


def _beside(path: Path, name: str) -> Path:
    if not os.path.isfile(file := path.parent / name):
        shown = " ".join(file.name.split())[:200]
        raise InputError(f"keeps its data in {shown}, which is missing; put it beside it")
    return file


def _plain(path: Path, item: Element) -> np.ndarray:
    """Read text or raw bytes. DOLFINx gives its text no type, which is taken from the numbers."""
    name, text = item.get("DataType") or item.get("NumberType"), (item.text or "").strip()
    is_raw = item.get("Format") == "Binary"
    precision = "1" if name in _BYTES else item.get("Precision", "4" if is_raw else "8")
    kind = np.dtype(xdmf_to_numpy_type[_BYTES.get(name or "", name or "Float"), precision])
    shape = [int(count) for count in item.get("Dimensions", "-1").split()]
    if is_raw:
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        file, skipped = _beside(path, text), int(item.get("Seek", "0"))
        numbers = np.fromfile(file, kind.newbyteorder(order), offset=skipped).astype(kind)
        return numbers[: math.prod(shape) if min(shape) >= 0 else None].reshape(shape)
    with np.errstate(over="raise"):
        numbers = np.array(text.split(), kind).reshape(shape)
    is_whole = (np.abs(numbers) < _LARGEST_WHOLE).all() and (numbers == np.rint(numbers)).all()
    return numbers.astype(np.int64) if name is None and is_whole else numbers
