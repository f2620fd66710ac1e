"""Files that are either whole or absent, and the cache folder."""

import io
import math
import os
import uuid
import warnings
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from fxto.errors import InputError
from fxto.runtime.legible import legible

NPY_START = 2**14  # bytes, which hold the longest header that NumPy reads
_ROWS = 1_000_000  # that are read at a time
_SMALL_BYTES = 2**28
_MAX_COMPRESSION = 5000  # deflate and LZW stay below this even on a blank picture


def cache_folder(name: str) -> Path:
    """A subfolder of $FXTO_CACHE, by default ~/.cache/fxto. It is created if missing."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "fxto"
    folder = Path(os.environ.get("FXTO_CACHE") or default) / name
    with writing_cache(folder):
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def writing_cache(folder: Path) -> Iterator[None]:
    """Turn a failure to write a folder of the cache into an error that says how to move it."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # the second, for a user who has no home
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"cannot create the cache {folder} ({cause}); set FXTO_CACHE to a writable folder"
        ) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` once it is complete."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        error.filename = str(path)  # the scratch name would mean nothing to the user
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file atomically."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: Path, skip: Container[str] = ()) -> dict[str, np.ndarray]:
    """Read an .npz file, with its checksums verified and nothing unpickled."""
    with _archive(path) as archive:
        _check_sizes(archive.zip, path.stat().st_size)
        return {name: archive[name] for name in archive.files if name not in skip}


def array_names(path: Path) -> list[str]:
    """What an .npz file holds."""
    with _archive(path) as archive:
        return list(archive.files)


def read_rows(path: Path, name: str, rows: np.ndarray) -> np.ndarray:
    """Some entries, in rising order, of a long vector in an .npz file. It is read in parts."""
    with _archive(path) as archive, archive.zip.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        (length,), _, dtype = np.lib.format.read_array_header_1_0(member)
        found = []
        for first in range(0, length, _ROWS):
            part = np.frombuffer(member.read(_ROWS * dtype.itemsize), dtype)
            found.append(part[rows[slice(*np.searchsorted(rows, [first, first + _ROWS]))] - first])
        return np.concatenate(found).reshape(len(rows))


def npy_header(start: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Give an array's shape, whether it is in Fortran's order, its type, and where it starts.

    `start` is the first NPY_START bytes of an .npy file.
    """
    npy, file = np.lib.format, io.BytesIO(start)
    is_first = npy.read_magic(file) == (1, 0)
    with warnings.catch_warnings(action="ignore"):  # NumPy has Python's own parser read it
        header = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    if not all(0 <= count < 2**63 for count in header[0]):
        raise ValueError(f"no array has the shape {header[0]}")
    return *header, file.tell()


def is_inflated(promised: int, stored: int) -> bool:
    """Whether a header promises many bytes, and more than the stored ones could decode to."""
    return promised > max(_SMALL_BYTES, _MAX_COMPRESSION * stored)


def _check_sizes(archive: ZipFile, stored: int) -> None:
    """NumPy allocates what an array's header promises, before it finds the values missing."""
    for member in archive.infolist():
        with archive.open(member) as file:
            start = file.read(NPY_START)
        if not start.startswith(np.lib.format.MAGIC_PREFIX):
            continue
        shape, _, dtype, _ = npy_header(start)
        promised = math.prod(shape) * dtype.itemsize
        if not dtype.hasobject and (promised > member.file_size or is_inflated(promised, stored)):
            raise ValueError(f"{member.filename} is too short for its shape {shape}")


@contextmanager
def _archive(path: Path) -> Iterator[Any]:
    try:
        with (
            path.open("rb") as file,
            np.lib.npyio.NpzFile(file, allow_pickle=False) as archive,
            warnings.catch_warnings(action="ignore"),  # as for `npy_header`
        ):
            yield archive
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except Exception as error:  # damage surfaces in zipfile, zlib or NumPy, under many types
        raise InputError(
            f"{path} is not a whole .npz file of plain arrays ({legible(str(error))}); "
            "copy or save it again"
        ) from None
