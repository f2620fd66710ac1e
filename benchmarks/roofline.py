"""How near the matrix-free product comes to this core's limits, as one JSON object.

python benchmarks/roofline.py benchmarks/cantilever.toml
"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

from step import median_seconds, prepare  # isort: skip (first: it sets the number of threads)
import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.design.parametrization import Variables
from fxto.loop.loop import optimize
from fxto.loop.state import first_state
from fxto.runtime.lanes import LANES, ROW, buffers
from fxto.runtime.shared import SharedRows
from fxto.solvers.matrix_free.bricks import _forces, packed
from fxto.solvers.matrix_free.stiffness import MatrixFree

CHAINS, DEPTH = 12, 64  # independent sums, enough to hide the latency, and the length of each


class Counted:
    """A number that counts the operations on it. As in the kernel, adding 0 is none."""

    operations = 0

    def __add__(self, other: object) -> "Counted":
        Counted.operations += isinstance(other, Counted)
        return self

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__


@intrinsic
def _multiply_and_add(context: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (numbers,) = buffers(context, builder, signature, arguments)
        factor, *sums = (numbers.lanes(LANES * k) for k in range(CHAINS + 1))
        for _ in range(DEPTH):
            sums = [value * factor + factor for value in sums]
        for k, value in enumerate(sums, 1):
            numbers.set_lanes(LANES * k, value)

    return types.void(numbers), generate


@njit
def _arithmetic(numbers: np.ndarray, repeats: int) -> None:
    for _ in range(repeats):
        _multiply_and_add(numbers)


@njit
def _stream(a: np.ndarray, b: np.ndarray) -> None:
    for i in range(len(a)):
        a[i] += b[i]


def limits() -> dict[str, float]:
    """Operations in single precision, and bytes, in a second."""
    numbers, repeats = np.full(LANES * (CHAINS + 1), 0.5, np.float32), 500_000
    a, b = np.ones((2, 50_000_000))
    return {
        "peak": 2
        * LANES
        * CHAINS
        * DEPTH
        * repeats
        / median_seconds(lambda: _arithmetic(numbers, repeats), 7),
        "bandwidth": 3 * a.nbytes / median_seconds(lambda: _stream(a, b), 7),
    }


def main() -> None:
    study, theta = prepare(Path(sys.argv[1]), {})
    fine = MatrixFree(study.shape(Variables(theta)).system, study.model.domain.mesh.spacing)
    bricks, layout = fine.bricks, study.sampler.mean().layout
    one = Counted()
    _forces([[one] * 3] * 8, [one] * 3, lambda a, b: one, lambda n, m: one)

    single = replace(bricks, moments=bricks.moments.astype(np.float32))
    entry = layout.entry[fine.cell[bricks.order]].astype(np.uint32)
    tensors, (x, y) = (
        packed(layout.stiffness, np.float32),
        np.ones((2, len(fine.unknown), ROW), np.float32),
    )
    seconds = median_seconds(lambda: single.add_product(tensors, entry, x, y), 21)
    moved = single.unknowns.nbytes + single.moments.nbytes + entry.nbytes + 3 * x.nbytes

    with (
        mock.patch.object(
            SharedRows, "add_up", autospec=True, side_effect=SharedRows.add_up
        ) as exchange,
        mock.patch.object(
            SharedRows, "dot", autospec=True, side_effect=SharedRows.dot
        ) as reduction,
    ):
        next(
            optimize(
                study, first_state(Variables(theta, erosion=0.0), study.problem.optimizer.method)
            )
        )
    figures = {
        "operations": Counted.operations * len(fine.cell) / seconds,
        "bytes": moved / seconds,
        "exchanges": exchange.call_count,
        "reductions": reduction.call_count,
    }
    print(json.dumps(figures | limits()))


if __name__ == "__main__":
    main()
