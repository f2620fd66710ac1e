"""Elasticity on bricks of second order, applied without a matrix by sum factorization.

Shape functions and quadrature points are both products along the axes, so a gradient is found one
axis at a time. Vectors are the tables of `runtime/tables.py`.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.element import element
from fxto.mesh.reference import reference
from fxto.physics.forms import voigt_index
from fxto.runtime.lanes import LANES, ROW, buffers
from fxto.solvers.matrix_free.bricks import by_lane, rows_in_lanes
from fxto.solvers.matrix_free.tensors import PACKED, Tensors, fetch, fetched

_VOIGT = voigt_index(3)


@dataclass(frozen=True)
class Bricks:
    """Pieces in blocks of sixteen, with their nodes and points by z, y and x."""

    unknowns: np.ndarray  # (blocks, 27, 16) uint32
    weights: np.ndarray  # (blocks, n, n, n, 16); the last block's empty pieces have none
    shapes: np.ndarray  # (axes, n, 2, 3): the shape functions and their slopes, at the n points
    order: np.ndarray  # (blocks, 16): the number that each piece was given with

    def add_product(self, tensors: Tensors, x: np.ndarray, y: np.ndarray) -> None:
        """y += K x, with tensors, weights and shapes of x's precision."""
        own = self.unknowns, self.weights, self.shapes, tensors.table, tensors.entry
        _add_product((0,) * self.shapes.shape[1], *own, x, y)

    def in_single(self, length: float) -> "Bricks":
        """Give them in single precision, and in multiples of a length."""
        weights = np.multiply(self.weights, length**-3, dtype=np.float32)
        shapes = (self.shapes * [[1], [length]]).astype(np.float32)
        return replace(self, weights=weights, shapes=shapes)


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
def _gather(context: Any, unknowns: Any, g: Any, x: Any, u: Any) -> Any:
    """Fetch the displacements (z, y, x, component) of group g of a block's pieces."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, g, x, u = buffers(context, builder, signature, arguments)
        count = LANES * ROW // x.width
        for node in range(27):
            rows = rows_in_lanes(unknowns.after(g, count), node, count)
            for i, lanes in enumerate(x.gather(rows)[:3]):
                u.set_lanes(LANES * (3 * node + i), lanes)

    return types.void(unknowns, g, x, u), generate


@intrinsic
def _scatter(context: Any, unknowns: Any, g: Any, forces: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, g, forces, y = buffers(context, builder, signature, arguments)
        count = LANES * ROW // y.width
        for node in range(27):
            columns = [forces.lanes(LANES * (3 * node + i)) for i in range(3)]
            y.scatter_add(rows_in_lanes(unknowns.after(g, count), node, count), columns)

    return types.void(unknowns, g, forces, y), generate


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
    context: Any,
    points: Any,
    in_x: Any,
    in_y: Any,
    weights: Any,
    material: Any,
    plane: Any,
    work: Any,
) -> Any:
    """Add to the `work` on a plane that of the stress at one line of its points.

    `material` has the entries, the tensors as they were fetched, the group, and the table.
    """
    count = len(points)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, in_x, in_y, weights, material, plane, work = buffers(
            context, builder, signature, arguments
        )
        entry, C, g, x = material
        pieces = LANES * ROW // x.width
        weights, tensor = weights.after(g, pieces), fetched(C, entry, g, pieces)
        tensor = np.array([[tensor(a, b) for b in range(6)] for a in range(6)], dtype=object)
        (value, slope), (u, by_z) = _shapes(in_y), _load(plane, 2, 3, 9)
        # For the derivative along each axis: the numbers (x, component) that it is made of.
        line = np.array([value.dot(u), slope.dot(u), value.dot(by_z)]).reshape(3, 3, 3)
        back = np.zeros((3, 3, 3), dtype=object)
        for point in range(count):
            factors, strain = _shapes(in_x, point)[[1, 0, 0]], np.zeros(6, dtype=object)
            for axis in range(3):
                strain[_VOIGT[axis]] += factors[axis].dot(line[axis])
            stress = tensor.dot(strain * weights.tiled(LANES * point, pieces))
            back += factors[:, :, None] * stress[_VOIGT][:, None]
        by_x, by_y, by_z = back.reshape(3, 1, 9)
        change = [value[:, None] * by_x + slope[:, None] * by_y, value[:, None] * by_z]
        _store(work, _load(work, 2, 3, 9) + np.array(change))

    return types.void(points, in_x, in_y, weights, material, plane, work), generate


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
    """For each group g of each block b, go through the planes k and the lines j of its points."""
    u, forces = np.empty(81 * LANES, x.dtype), np.empty(81 * LANES, x.dtype)
    plane, work = np.empty(54 * LANES, x.dtype), np.empty(54 * LANES, x.dtype)
    held, C = np.full(LANES, len(tensors), np.uint32), np.empty(PACKED * LANES, x.dtype)
    for b in range(len(unknowns)):
        for g in range(ROW ** (x.ndim - 2)):
            fetch(tensors, entry, b, g, held, C)
            _gather(unknowns[b], g, x, u)  # type: ignore[call-arg]
            forces.fill(0.0)
            for k in range(len(points)):
                _to_plane(shapes[2, k], u, plane)  # type: ignore[call-arg]
                work.fill(0.0)
                for j in range(len(points)):
                    at, material = weights[b, k, j], (entry, C, g, x)
                    _add_line(points, shapes[0], shapes[1, j], at, material, plane, work)  # type: ignore[call-arg]
                _from_plane(shapes[2, k], work, forces)  # type: ignore[call-arg]
            _scatter(unknowns[b], g, forces, y)  # type: ignore[call-arg]
