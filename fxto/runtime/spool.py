"""One file from many ranks. Each writes its part to the disk, and rank 0 streams them together."""

import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from fxto.runtime.collective import on_each, on_root
from fxto.runtime.files import atomic


@dataclass(frozen=True)
class Rows:
    """An array whose rows the ranks give in turn, each of them in parts."""

    shape: tuple[int, ...]
    dtype: type
    parts: Iterable[np.ndarray]  # this rank's


@contextmanager
def spooled(
    comm: MPI.Comm, path: Path, parts: Iterable[bytes]
) -> Iterator[Callable[[IO[bytes]], None]]:
    """Yields a function that copies all ranks' parts into the open file `path`. Collective."""
    token = comm.bcast(uuid.uuid4().hex)
    names = [path.with_name(f".{token}-{rank}.partial") for rank in range(comm.size)]

    def write() -> None:
        try:
            with names[comm.rank].open("wb") as file:
                file.writelines(parts)
        except OSError as error:
            error.filename = str(path)  # the scratch name would mean nothing to the user
            raise

    def copy(target: IO[bytes]) -> None:
        for name in names:
            with name.open("rb") as file:
                shutil.copyfileobj(file, target)

    try:
        on_each(comm, write)
        yield copy
    finally:
        names[comm.rank].unlink(missing_ok=True)


def write_rows(
    comm: MPI.Comm, path: Path, arrays: Mapping[str, Any], rows: Mapping[str, Rows]
) -> None:
    """An .npz file of rank 0's `arrays`, and of `rows`. Collective."""
    with ExitStack() as stack:
        copies = {
            name: stack.enter_context(spooled(comm, path, _bytes(table)))
            for name, table in rows.items()
        }

        def join() -> None:
            with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
                for name, table in rows.items():
                    header = {"descr": np.dtype(table.dtype).str, "shape": table.shape}
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array_header_1_0(
                            member, header | {"fortran_order": False}
                        )
                        copies[name](member)

        on_root(comm, join)


def _bytes(table: Rows) -> Iterator[bytes]:
    return (part.astype(table.dtype).tobytes() for part in table.parts)
