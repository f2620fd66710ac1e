"""Take the bytes that other programs write, for samples in their formats."""

import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def written(name: str, writer: Callable[[str], object]) -> bytes:
    """Give what a function writes to a path with this name."""
    with tempfile.TemporaryDirectory() as folder:
        writer(str(path := Path(folder, name)))
        return path.read_bytes()


def in_hdf5(datasets: dict[str, Any], libver: str = "earliest", **options: Any) -> bytes:
    """Write arrays, links or virtual layouts. Only the later versions have checksums."""
    import h5py

    with h5py.File(buffer := io.BytesIO(), "w", libver=libver) as file:
        for name, item in datasets.items():
            if isinstance(item, h5py.VirtualLayout):
                file.create_virtual_dataset(name, item)
            elif isinstance(item, h5py.ExternalLink | h5py.SoftLink):
                file[name] = item
            else:
                file.create_dataset(name, data=item, **options)
    return buffer.getvalue()


@contextmanager
def quiet_gmsh() -> Iterator[Any]:
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    output = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:  # OpenCASCADE prints whenever it writes
            os.dup2(nowhere.fileno(), 1)
        yield gmsh
    finally:
        gmsh.finalize()
        os.dup2(output, 1)
        os.close(output)
