"""Elasticity on bricks of second order, applied without a matrix by sum factorization.

Shape functions and quadrature points are both products along the axes, so a gradient is found one
axis at a time. Vectors are tables (unknowns, 4), whose last column is zero.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.element import element
from fxto.mesh.reference import reference
from fxto.physics.forms import voigt_index
from fxto.runtime.lanes import LANES, buffers
from fxto.solvers.matrix_free.bricks import by_lane, rows_in_lanes, tensor_in_lanes

_VOIGT = voigt_index(3)


@dataclass(frozen=True)
class Bricks:
    """Pieces in blocks of sixteen, with their nodes and points by z, y and x."""

    unknowns: np.ndarray  # (blocks, 27, 16) uint32
    weights: np.ndarray  # (blocks, n, n, n, 16); the last block's empty pieces have none
    shapes: np.ndarray  # (axes, n, 2, 3): the shape functions and their slopes, at the n points
    order: np.ndarray  # (blocks, 16): the number that each piece was given with

    def add_product(
        self, tensors: np.ndarray, entry: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> None:
        """y += K x, with `packed` tensors, and an entry (blocks, 16) of them."""
        points = (0,) * self.shapes.shape[1]
        _add_product(points, self.unknowns, self.weights, self.shapes, tensors, entry, x, y)


def make_bricks(
    spacing: np.ndarray, unknowns: np.ndarray, chosen: np.ndarray, weights: np.ndarray | None
) -> Bricks:
    """Take some `chosen` pieces (n, 27), with their fitted weights. Whole ones need none."""
    cell = reference("hexahedron", 1 if weights is None else 2)  # 27 points, or 125
    blocks, count = -(-len(chosen) // LANES), 2 * cell.degree + 1
    order, padded = np.zeros(blocks * LANES, np.int64), np.zeros((blocks * LANES, count**3))
    order[: len(chosen)] = chosen
    padded[: len(chosen)] = spacing.prod() * cell.weights * (1 if weights is None else weights)
    padded = padded[:, np.lexsort(cell.points.round(9).T)]

    line, places = element("interval", 2), np.unique(cell.points[:, 0].round(14))[:, None]
    values, slopes = line.values(places)[:, [0, 2, 1]], line.gradients(places)[:, [0, 2, 1], 0]
    shapes = np.array([np.stack([values, slopes / side], axis=1) for side in spacing])

    indices = by_lane(unknowns[order[:, None], lexical_nodes()].astype(np.uint32))
    by_point = by_lane(padded).reshape(blocks, count, count, count, LANES)
    return Bricks(indices, by_point, shapes.copy(), order.reshape(blocks, LANES))


@cache
def lexical_nodes() -> np.ndarray:
    """The element's nodes, with x running fastest and z slowest."""
    return np.lexsort(element("hexahedron", 2).points.T)


def _load(buffer: Any, *shape: int) -> np.ndarray:
    """An array of `Lanes`, so that NumPy can write the contractions."""
    lanes = [buffer.lanes(LANES * i) for i in range(int(np.prod(shape)))]
    return np.array(lanes, dtype=object).reshape(shape)


def _store(buffer: Any, array: np.ndarray) -> None:
    for i, lanes in enumerate(array.ravel()):
        buffer.set_lanes(LANES * i, lanes)


def _shapes(buffer: Any, point: int = 0) -> np.ndarray:
    """(2, 3): the three shape functions of an axis at one point, and their slopes."""
    return np.array([buffer.spread(6 * point + i) for i in range(6)], dtype=object).reshape(2, 3)


@intrinsic
def _gather(context: Any, unknowns: Any, x: Any, u: Any, tensors: Any, entry: Any, C: Any) -> Any:
    """Fetch the displacements (z, y, x, component) and the tensors of sixteen pieces."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, x, u, tensors, entry, C = buffers(context, builder, signature, arguments)
        for node in range(27):
            for i, lanes in enumerate(x.gather(rows_in_lanes(unknowns, node))[:3]):
                u.set_lanes(LANES * (3 * node + i), lanes)
        tensor = tensor_in_lanes(tensors, entry)
        _store(C, np.array([tensor(a, b) for a, b in np.ndindex(6, 6)], dtype=object))

    return types.void(unknowns, x, u, tensors, entry, C), generate


@intrinsic
def _scatter(context: Any, unknowns: Any, forces: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, forces, y = buffers(context, builder, signature, arguments)
        for node in range(27):
            columns = [forces.lanes(LANES * (3 * node + i)) for i in range(3)]
            y.scatter_add(rows_in_lanes(unknowns, node), columns)

    return types.void(unknowns, forces, y), generate


@intrinsic
def _to_plane(context: Any, shapes: Any, u: Any, plane: Any) -> Any:
    """Interpolate u and its slope along z to one plane of points."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        shapes, u, plane = buffers(context, builder, signature, arguments)
        along = _shapes(shapes)
        for i in range(27):
            column = np.array([u.lanes(LANES * (27 * k + i)) for k in range(3)], dtype=object)
            for kind, lanes in enumerate(along.dot(column)):
                plane.set_lanes(LANES * (27 * kind + i), lanes)

    return types.void(shapes, u, plane), generate


@intrinsic
def _from_plane(context: Any, shapes: Any, plane: Any, forces: Any) -> Any:
    """Add the transpose of `_to_plane`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        shapes, plane, forces = buffers(context, builder, signature, arguments)
        along = _shapes(shapes)
        for i in range(27):
            pair = np.array([plane.lanes(LANES * (27 * k + i)) for k in range(2)], dtype=object)
            for k, lanes in enumerate(pair.dot(along)):
                forces.set_lanes(LANES * (27 * k + i), forces.lanes(LANES * (27 * k + i)) + lanes)

    return types.void(shapes, plane, forces), generate


@intrinsic
def _add_line(
    context: Any, points: Any, in_x: Any, in_y: Any, weights: Any, C: Any, plane: Any, work: Any
) -> Any:
    """Add to the `work` on a plane that of the stress at one line of its points."""
    count = len(points)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, in_x, in_y, weights, C, plane, work = buffers(context, builder, signature, arguments)
        (value, slope), (u, by_z) = _shapes(in_y), _load(plane, 2, 3, 9)
        # For the derivative along each axis: the numbers (x, component) that it is made of.
        line = np.array([value.dot(u), slope.dot(u), value.dot(by_z)]).reshape(3, 3, 3)
        back = np.zeros((3, 3, 3), dtype=object)
        for point in range(count):
            factors, strain = _shapes(in_x, point)[[1, 0, 0]], np.zeros(6, dtype=object)
            for axis in range(3):
                strain[_VOIGT[axis]] += factors[axis].dot(line[axis])
            stress = _load(C, 6, 6).dot(strain * weights.lanes(LANES * point))
            back += factors[:, :, None] * stress[_VOIGT][:, None]
        by_x, by_y, by_z = back.reshape(3, 1, 9)
        change = [value[:, None] * by_x + slope[:, None] * by_y, value[:, None] * by_z]
        _store(work, _load(work, 2, 3, 9) + np.array(change))

    return types.void(points, in_x, in_y, weights, C, plane, work), generate


@njit(cache=True)
def _add_product(
    points: tuple[int, ...],
    unknowns: np.ndarray,
    weights: np.ndarray,
    shapes: np.ndarray,
    tensors: np.ndarray,
    entry: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    """For each block b, go through the planes k and the lines j of its points."""
    u, forces, C = np.empty(81 * LANES), np.empty(81 * LANES), np.empty(36 * LANES)
    plane, work = np.empty(54 * LANES), np.empty(54 * LANES)
    for b in range(len(unknowns)):
        _gather(unknowns[b], x, u, tensors, entry[b], C)  # type: ignore[call-arg]
        forces.fill(0.0)
        for k in range(len(points)):
            _to_plane(shapes[2, k], u, plane)  # type: ignore[call-arg]
            work.fill(0.0)
            for j in range(len(points)):
                at = weights[b, k, j]
                _add_line(points, shapes[0], shapes[1, j], at, C, plane, work)  # type: ignore[call-arg]
            _from_plane(shapes[2, k], work, forces)  # type: ignore[call-arg]
        _scatter(unknowns[b], forces, y)  # type: ignore[call-arg]
