"""Reading HDF5 files, in a child process with limits on its time and memory.

h5py brings its own HDF5 library, and fails on import once DOLFINx has loaded another.
"""

import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.runtime.children import bound, child_command
from fxto.runtime.files import is_inflated

_BYTES_A_SECOND = 1e6  # that the slowest filters decode
_COPIES = 4  # of a dataset, while its chunks are decoded
_LARGEST_ELSEWHERE = 2**33  # bytes of a dataset whose values lie in other files


def read_datasets(wanted: Sequence[tuple[Path, str]]) -> list[np.ndarray]:
    """Read the array of each file and name. An InputError gives only the cause."""
    if not wanted:
        return []
    with tempfile.TemporaryDirectory(prefix="fxto-hdf5-") as scratch:
        jobs = [(str(file), name, f"{scratch}/{i}.npy") for i, (file, name) in enumerate(wanted)]
        line = child_command(__name__, "save_datasets")
        done = subprocess.run(line, input=json.dumps(jobs).encode(), capture_output=True)
        if done.returncode < 0:
            is_late = done.returncode == -signal.SIGPROF
            raise InputError("HDF5 stalled" if is_late else "HDF5 crashed")
        if done.returncode:
            raise InputError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
        return [np.load(target, allow_pickle=False) for _, _, target in jobs]


def save_datasets() -> None:
    """In the child: copy each dataset that standard input lists to an .npy file."""
    import h5py

    for file, name, target in json.load(sys.stdin):
        bound()
        with h5py.File(file, "r") as source:
            data = source[name]
            if not isinstance(data, h5py.Dataset) or data.dtype.kind not in "iuf" or not data.shape:
                sys.exit(f"{name} is no array of numbers")
            is_elsewhere = (data.is_virtual or data.external) and data.nbytes < _LARGEST_ELSEWHERE
            if is_inflated(data.nbytes, data.file.id.get_filesize()) and not is_elsewhere:
                sys.exit(f"the file is far too short for the shape {data.shape} of {name}")
            bound(data.nbytes / _BYTES_A_SECOND, _COPIES * data.nbytes)
            np.save(target, data[()], allow_pickle=False)
