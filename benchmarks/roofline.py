"""How near the matrix-free products come to this core's limits, as one JSON object.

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
from fxto.runtime.tables import ABREAST, converted
from fxto.solvers.matrix_free.bricks import _forces
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness
from fxto.solvers.matrix_free.stiffness import MatrixFree
from fxto.solvers.matrix_free.tensors import Tensors, tensors_of
from fxto.study.accuracy.second_order import second_order_systems
from fxto.study.study import Study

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


def first_order_operations() -> int:
    """Count those for one brick, from the kernel's own code."""
    one, Counted.operations = Counted(), 0
    _forces([[one] * 3] * 8, [one] * 3, lambda a, b: one, lambda n, m: one)
    return Counted.operations


def second_order_operations(n: int) -> int:
    """Count those for one brick with n³ points. A product of k terms has 2k − 1."""
    plane = 54 * 5 + 81 * (3 + 1)  # to a plane of points, and back
    line = 27 * 5 + 27 * (3 + 1) + 27 * (1 + 1)  # likewise, to a line
    point = 9 * 5 + 3 + 6 + 6 * 11 + 27 * 2  # slopes, strain, weight, stress, and back
    return n * (plane + n * (line + n * point))


def rates(bricks: Any, tensors: Tensors, rows: int, solves: int, each: int) -> dict[str, float]:
    """Time a product in single precision. Its traffic is every array once, and the result twice."""
    x, y = (converted(np.ones((rows, *[solves] * (solves > 1), ROW)), np.float32) for _ in "xy")
    seconds = median_seconds(lambda: bricks.add_product(tensors, x, y), 21)
    own = sum(it.nbytes for it in vars(bricks).values() if np.ndim(it) > 2)
    moved = own + tensors.entry.nbytes + 3 * x.nbytes
    return {"operations": each * solves * bricks.order.size / seconds, "bytes": moved / seconds}


def products(study: Study, theta: np.ndarray) -> dict[str, dict[str, float]]:
    """Those of the whole start design at first order, and of its cut cells at second."""
    shape, spacing = study.shape(Variables(theta)), study.model.brick
    layouts, fine = [study.sampler.mean().layout], MatrixFree(shape.system, spacing)
    bricks = replace(fine.bricks, moments=converted(fine.bricks.moments, np.float32))
    first = bricks, tensors_of(layouts, fine.cell[bricks.order], np.float32), len(fine.unknown)

    finer = Stiffness(next(second_order_systems(study, shape))[1], spacing)
    terms = finer.in_single(finer.terms(layouts, finer.supports(study.model.support_data[0])), 1, 1)
    second = terms.bricks[1], terms.tensors[1], len(finer.unknown)
    return {
        "First order": rates(*first, 1, first_order_operations()),
        "First order, four abreast": rates(*first, ABREAST, first_order_operations()),
        "Second order": rates(*second, 1, second_order_operations(5)),
        "Second order, four abreast": rates(*second, ABREAST, second_order_operations(5)),
    }


def main() -> None:
    study, theta = prepare(Path(sys.argv[1]), {})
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
        "products": products(study, theta),
        "exchanges": exchange.call_count,
        "reductions": reduction.call_count,
    }
    print(json.dumps(figures | limits()))


if __name__ == "__main__":
    main()
