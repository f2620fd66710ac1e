"""Windows of a scan that is far larger than the memory they may take."""

import launch
import numpy as np
import pytest
import tifffile

pytestmark = pytest.mark.full

SHAPE = (1000, 1500, 1500)  # of uint16: 4.5 GB
PROBLEM = """
[mesh]
box = [1, 1, 1]
cells = [2, 2, 2]
[material]
model = "scan"
phases = [{ E = 2, nu = 0.3 }, { E = 10, nu = 0.3 }]
window = 32
count = 4
solver = "fft"
"""
ROUND = "mask = { center = [700, 700], radius = 650 }\ncrop = { z = [10, 990] }"
KEYS = {
    "npy": 'mask = { images = "mask.npy" }',
    "raw": 'shape = [1500, 1500, 1000]\ndtype = "uint16"',
    "tif": ROUND,
    "h5": "",
}
WRITE_HDF5 = f"""
import h5py
with h5py.File("scan.h5", "w") as file:
    file.create_dataset("scan", {SHAPE}, "u2", chunks=(1, 300, 300))[::25, ::25] = 900
"""
# Its own ru_maxrss would count the process that started it. A child reads HDF5 files.
HOMOGENIZE = """
import atexit, pathlib, resource
from fxto.cli import main

atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
atexit.register(lambda: print("Child:", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
main()
"""


def write_sparse(path):
    if path.suffix == ".h5":
        launch.python("-c", WRITE_HDF5, cwd=path.parent)
        return
    if path.suffix == ".npy":
        scan = np.lib.format.open_memmap(path, "w+", np.uint16, SHAPE)
        mask = np.lib.format.open_memmap(path.with_stem("mask"), "w+", np.uint8, SHAPE)
        mask[400:500] = 1
        mask.flush()
    elif path.suffix == ".raw":
        scan = np.memmap(path, np.uint16, "w+", shape=SHAPE)
    else:
        imagej = {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}
        scan = tifffile.memmap(path, shape=SHAPE, dtype=np.uint16, **imagej)
    scan[::25, ::25] = 900  # rods, of which every window meets some
    scan.flush()


@pytest.mark.parametrize("suffix", KEYS)
def test_windows_of_a_scan_of_four_gigabytes_need_under_one(tmp_path, suffix):
    path = tmp_path / f"scan.{suffix}"
    (tmp_path / "p.toml").write_text(f'{PROBLEM}images = "{path.name}"\n{KEYS[suffix]}')
    try:
        write_sparse(path)
        arguments = ("-c", HOMOGENIZE, "homogenize", "p.toml", "-o", "lib.npz")
        printed = launch.python(*arguments, cwd=tmp_path, FXTO_CACHE=str(tmp_path)).stdout
    finally:
        for file in (path, path.with_stem("mask")):
            file.unlink(missing_ok=True)
    own, child = (int(printed.split(name)[1].split()[0]) for name in ("VmHWM:", "Child:"))
    print(f"{suffix}: {own / 1024:.0f} MiB, and at most {child / 1024:.0f} MiB in a child")
    assert 1024 * (own + (child if suffix == "h5" else 0)) < 1e9
    assert "from 900" in printed
    stiffness = np.load(tmp_path / "lib.npz")["stiffness"]
    matrix = 2 * 0.7 / (1.3 * 0.4)  # its C1111
    assert len(stiffness) == 4 and (stiffness[:, 0, 0] > 1.0001 * matrix).all()
