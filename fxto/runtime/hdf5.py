"""Reading HDF5 files, in a child process.

h5py brings its own HDF5 library, and fails on import once DOLFINx has loaded another.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fxto.errors import InputError

_CHILD = """
import json, sys, h5py, numpy
for file, name, target in json.load(sys.stdin):
    with h5py.File(file, "r") as source:
        numpy.save(target, source[name][()], allow_pickle=False)
"""


def read_datasets(wanted: Sequence[tuple[Path, str]]) -> list[np.ndarray]:
    """The array of each file and name."""
    if not wanted:
        return []
    with tempfile.TemporaryDirectory(prefix="fxto-hdf5-") as scratch:
        jobs = [(str(file), name, f"{scratch}/{i}.npy") for i, (file, name) in enumerate(wanted)]
        line = [sys.executable, "-P", "-c", _CHILD]
        done = subprocess.run(line, input=json.dumps(jobs), capture_output=True, text=True)
        if done.returncode:
            raise InputError((done.stderr.strip().splitlines() or ["HDF5 crashed"])[-1])
        return [np.load(target, allow_pickle=False) for _, _, target in jobs]
