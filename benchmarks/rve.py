"""Time the homogenization of voxel cells on one core, and print the figures as one JSON object.

    python benchmarks/rve.py [--size 100] [--compare-size 64]

The cells are random fields at a contrast of 50. Each time covers all six loads and the set-up for
that size of cell, and leaves out compilation. The peak memory is the whole process's.
"""

import argparse
import json
import resource
import time
from collections.abc import Callable

import numpy as np

from fxto.micro import fft_solver
from fxto.micro.methods import choose_method
from fxto.micro.random_field import RandomCells
from fxto.micro.tensors import lame_constants

LAME = np.array([lame_constants(E, 0.3, 3) for E in (1.0, 50.0)])
TOLERANCE, TIGHT = 1e-3, 1e-7


def cell(size: int) -> np.ndarray:
    return RandomCells(3, 0, 1, 4 * np.pi, 25.0, size, 0.5).cell(0)


def by_fft(image: np.ndarray) -> np.ndarray:
    return fft_solver.homogenize(image, LAME, TOLERANCE)


def by_dolfinx(image: np.ndarray) -> np.ndarray:
    # Imported late, so that they do not count in the FFT solver's memory.
    from mpi4py import MPI

    from fxto.micro.dolfinx_solver import PeriodicProblem

    direct = choose_method(image.shape, LAME).direct
    return PeriodicProblem(image.shape, MPI.COMM_SELF).homogenize(image, LAME, TOLERANCE, direct)


def measure(solve: Callable[[np.ndarray], np.ndarray], size: int) -> dict[str, float]:
    """Seconds, peak memory so far, and the largest error of C_ab relative to √(C_aa C_bb)."""
    solve(cell(4))
    image = cell(size)
    start = time.perf_counter()
    found = solve(image)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    exact = fft_solver.homogenize(image, LAME, TIGHT)
    scale = np.sqrt(np.diag(exact))
    error = np.abs((found - exact) / np.outer(scale, scale)).max()
    return {"seconds": seconds, "peak_bytes": peak, "error": error}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the solvers of periodic voxel cells.")
    parser.add_argument("--size", type=int, default=100, help="voxels a side, for FFT alone")
    parser.add_argument("--compare-size", type=int, default=64, help="the same, for both solvers")
    options = parser.parse_args()
    large = measure(by_fft, options.size)
    fft, dolfinx = (measure(solve, options.compare_size) for solve in (by_fft, by_dolfinx))
    comparison = {
        "size": options.compare_size,
        "fft_seconds": fft["seconds"],
        "dolfinx_seconds": dolfinx["seconds"],
        "speedup": dolfinx["seconds"] / fft["seconds"],
        "fft_error": fft["error"],
        "dolfinx_error": dolfinx["error"],
        "dolfinx_peak_bytes": dolfinx["peak_bytes"],
    }
    print(
        json.dumps({"large": {"size": options.size, **large}, "comparison": comparison}, indent=2)
    )


if __name__ == "__main__":
    main()
