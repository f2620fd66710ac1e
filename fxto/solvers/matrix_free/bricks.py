"""Elasticity on equal, upright bricks, applied without a matrix. A test holds it to the UFL form.

On a brick, with s in [−1, 1]³, a displacement is a sum of the eight monomials s^m, whose exponents
are the bits of m. So strain and stress are sums of seven of them, and all that the integral needs
of a piece's shape are its 27 *moments* ∫ s₁^i s₂^j s₃^k, held at i + 3j + 9k. Vectors are the
tables of `runtime/tables.py`.
"""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.mesh.reference import reference, shape_gradients
from fxto.physics.forms import voigt_index
from fxto.runtime.chunks import in_chunks
from fxto.runtime.lanes import LANES, ROW, Buffer, buffers
from fxto.runtime.tables import converted
from fxto.solvers.matrix_free.tensors import (
    PACKED,
    Tensors,
    by_components,
    fetch,
    fetched,
    gathered,
    packed,
)

EXPONENTS = np.array([(i, j, k) for k in range(3) for j in range(3) for i in range(3)])
_VOIGT = voigt_index(3)
_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))
# The terms of a gradient: the monomial n, the axis i, and the monomial that it is the slope of.
_TERMS = [(n, i, n | 1 << i) for n in range(7) for i in range(3) if not n >> i & 1]


@dataclass(frozen=True)
class Bricks:
    """Pieces of bricks, in blocks of sixteen. The last block is filled up with empty ones."""

    spacing: np.ndarray  # (3,)
    unknowns: np.ndarray  # (blocks, 8, 16) uint32
    moments: np.ndarray  # (distinct blocks, 27, 16); the first is that of whole bricks
    whole: int  # the blocks of whole bricks, which come first
    order: np.ndarray  # (blocks, 16): the number that each piece was given with

    def add_product(self, tensors: Tensors, x: np.ndarray, y: np.ndarray) -> None:
        """y += K x, with tensors and moments of x's precision."""
        own = self.unknowns, self.moments, self.whole, tensors.table, tensors.entry
        _add_product(*own, (1 / (4 * self.spacing)).astype(x.dtype), x, y)

    def add_diagonal(self, tensors: Tensors, along: np.ndarray, across: np.ndarray) -> None:
        """Add each unknown's own block of K to two tables: xx, yy, zz to one, and yz, xz, xy."""
        own = self.unknowns, self.moments, self.whole, tensors.table, tensors.entry
        _add_diagonal(*own, (1 / (4 * self.spacing)).astype(along.dtype), along, across)


def make_bricks(
    spacing: np.ndarray, unknowns: np.ndarray, partial: np.ndarray, moments: np.ndarray
) -> Bricks:
    """From pieces (n, 8), and the moments of those in the mask `partial`, whose type it takes."""
    whole, cut = np.flatnonzero(~partial), np.flatnonzero(partial)
    blocks, full = -(-len(partial) // LANES), len(whole) // LANES
    order = np.zeros(blocks * LANES, dtype=np.int32)
    order[: len(partial)] = np.append(whole, cut)
    rows = np.zeros(((1 + blocks - full) * LANES, 27), moments.dtype)
    first = LANES + len(whole) % LANES
    rows[:first], rows[first : first + len(cut)] = whole_moments(spacing), moments

    indices = by_lane(unknowns.astype(np.uint32)[order])
    return Bricks(spacing, indices, by_lane(rows), full, order.reshape(-1, LANES))


def by_lane(table: np.ndarray) -> np.ndarray:
    """Turn a row for each brick into (blocks, columns, lanes)."""
    return converted(table.reshape(-1, LANES, table.shape[1]).swapaxes(1, 2), table.dtype)


def work_by_weights(
    spacing: np.ndarray,
    unknowns: np.ndarray,
    stiffness: np.ndarray,
    entry: np.ndarray,
    u: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    """(pieces, points): the derivative of ∫ σ(u):ε(z) by each piece's fitted weights."""
    tables = [np.pad(vector, ((0, 0), (0, ROW - 3))) for vector in (u, z)]
    tensors, to_weights = packed(stiffness, np.float64), weights_to_moments(spacing).T

    def of_some(unknowns: np.ndarray, entry: np.ndarray) -> np.ndarray:
        padding = (0, -len(entry) % LANES)
        indices = by_lane(np.pad(unknowns.astype(np.uint32), (padding, (0, 0))))
        entries = np.pad(entry.astype(np.uint32), padding).reshape(-1, LANES)
        return (
            _work(indices, tensors, entries, 1 / (4 * spacing), *tables)[: len(entry)] @ to_weights
        )

    return in_chunks(of_some, unknowns, entry)


def weights_to_moments(spacing: np.ndarray) -> np.ndarray:
    """(points, 27): the matrix that takes a piece's fitted weights to its moments."""
    cell = reference("hexahedron")
    return spacing.prod() * cell.weights[:, None] * _monomials(cell.points)


def whole_moments(spacing: np.ndarray) -> np.ndarray:
    return weights_to_moments(spacing).sum(axis=0)


@cache
def gradient_products(spacing: tuple[float, ...]) -> np.ndarray:
    """(27, 8, 8, 3, 3): the matrix that takes moments to ∫ ∂_j N_a ∂_m N_b."""
    cell = reference("hexahedron")
    slopes = shape_gradients(cell, cell.points) / spacing
    at_points = np.einsum("qaj,qbm->qabjm", slopes, slopes)
    return np.tensordot(np.linalg.inv(_monomials(cell.points)), at_points, 1)


@cache
def moments_in_parent() -> np.ndarray:
    """(8, 27, 27): from the moments of each child of a brick twice the size, to that brick's."""
    cell = reference("hexahedron")
    inverse = np.linalg.inv(_monomials(cell.points))
    return np.array([inverse @ _monomials((cell.points + child) / 2) for child in cell.vertices])


def _monomials(points: np.ndarray) -> np.ndarray:
    return np.prod((2 * points[:, None] - 1) ** EXPONENTS, axis=2)


def _strain(u: list[list[Any]], slopes: list[Any]) -> list[list[Any]]:
    """[monomial][Voigt component], from displacements [vertex][component]."""
    amplitude = [_butterfly([u[v][c] for v in range(8)], forward=True) for c in range(3)]
    strain: Any = [[0] * 6 for _ in range(7)]
    for n, i, m in _TERMS:
        for c in range(3):
            strain[n][_VOIGT[c, i]] += slopes[i] * amplitude[c][m]
    return strain


def _stress(tensor: Any, strain: list[list[Any]]) -> list[list[Any]]:
    return [[sum(tensor(a, b) * row[b] for b in range(6)) for a in range(6)] for row in strain]


def _moment_of(n: int, m: int) -> int:
    """Where the integral of the product of two monomials is held."""
    return sum(3**i * ((n >> i & 1) + (m >> i & 1)) for i in range(3))


def rows_in_lanes(table: Buffer, number: int = 0, count: int = LANES) -> list[Any]:
    """Some consecutive indices, from one row of a table (n, 16)."""
    return [table.item(number * LANES + lane) for lane in range(count)]


def _forces(u: list[list[Any]], slopes: list[Any], tensor: Any, moment: Any) -> list[list[Any]]:
    """The nodal forces [vertex][component] for the displacements u, in any kind of number."""
    stress = _stress(tensor, _strain(u, slopes))

    @cache
    def weighted(n: int, a: int) -> Any:
        return sum(moment(n, other) * stress[other][a] for other in range(7))

    work: Any = [[0] * 8 for _ in range(3)]
    for n, i, m in _TERMS:
        for c in range(3):
            work[c][m] += slopes[i] * weighted(n, _VOIGT[c, i])
    by_component = [_butterfly(row, forward=False) for row in work]
    return [[by_component[c][v] for c in range(3)] for v in range(8)]


def _butterfly(values: list[Any], forward: bool) -> list[Any]:
    """From values at the vertices to 8 times the monomials' amplitudes, or the transpose."""
    for bit in (1, 2, 4):
        for low in (v for v in range(8) if not v & bit):
            a, b = values[low], values[low | bit]
            values[low], values[low | bit] = (a + b, b - a) if forward else (a - b, a + b)
    return values


@intrinsic
def _add_group(
    context: Any,
    unknowns: Any,
    moments: Any,
    entry: Any,
    C: Any,
    g: Any,
    slopes: Any,
    x: Any,
    y: Any,
) -> Any:
    """`_forces` for group g of a block: all its sixteen pieces, or four in each of four solves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, moments, entry, C, g, slopes, x, y = buffers(
            context, builder, signature, arguments
        )
        count = LANES * ROW // x.width
        unknowns, moments = unknowns.after(g, count), moments.after(g, count)
        u = [x.gather(rows_in_lanes(unknowns, v, count)) for v in range(8)]
        along, tensor = [slopes.spread(i) for i in range(3)], fetched(C, entry, g, count)
        forces = _forces(u, along, tensor, lambda *n: moments.tiled(LANES * _moment_of(*n), count))
        for v in range(8):
            y.scatter_add(rows_in_lanes(unknowns, v, count), forces[v])

    return types.void(unknowns, moments, entry, C, g, slopes, x, y), generate


@njit(cache=True)
def _add_product(
    unknowns: np.ndarray,
    moments: np.ndarray,
    whole: int,
    tensors: np.ndarray,
    entry: np.ndarray,
    slopes: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    held, C = np.full(LANES, len(tensors), np.uint32), np.empty(PACKED * LANES, x.dtype)
    for b in range(len(unknowns)):
        own = moments[max(0, b + 1 - whole)]
        for g in range(ROW ** (x.ndim - 2)):
            fetch(tensors, entry, b, g, held, C)
            _add_group(unknowns[b], own, entry, C, g, slopes, x, y)  # type: ignore[call-arg]


def _own_blocks(slopes: list[Any], tensor: Any, moment: Any) -> list[list[Any]]:
    """C_ijkm ∫ ∂_j N_v ∂_m N_v, by vertex v and Voigt component ik, in any kind of number."""

    @cache
    def integral(factors: tuple[tuple[int, int], ...], at: int = 0) -> Any:
        """Of the monomial `at`, times (1 ± s)^power for the last few axes' (power, sign)."""
        if not factors:
            return moment(at)
        (power, sign), rest, stride = factors[0], factors[1:], 3 ** (3 - len(factors))
        if not power:
            return integral(rest, at)
        low, high = (integral(((power - 1, sign), *rest), at + it) for it in (0, stride))
        return low + high if sign else low - high

    @cache
    def factor(i: int, k: int, j: int, m: int) -> Any:
        both = (tensor(_VOIGT[i, a], _VOIGT[k, b]) for a, b in sorted({(j, m), (m, j)}))
        return slopes[j] * slopes[m] * sum(both)

    blocks: Any = [[0] * 6 for _ in range(8)]
    for v, (j, m), (i, k) in itertools.product(range(8), _PAIRS, _PAIRS):
        signs = [v >> axis & 1 for axis in range(3)]
        product = integral(tuple((2 - (n == j) - (n == m), signs[n]) for n in range(3)))
        term, total = factor(i, k, j, m) * product, blocks[v][_VOIGT[i, k]]
        blocks[v][_VOIGT[i, k]] = total + term if signs[j] == signs[m] else total - term
    return blocks


@intrinsic
def _add_blocks(
    context: Any, unknowns: Any, moments: Any, entry: Any, C: Any, g: Any, slopes: Any, tables: Any
) -> Any:
    """`_own_blocks` for group g of a block, as in `_add_group`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, moments, entry, C, g, slopes, (along, across) = buffers(
            context, builder, signature, arguments
        )
        count = LANES * ROW // along.width
        unknowns, moments = unknowns.after(g, count), moments.after(g, count)
        factors = [slopes.spread(i) for i in range(3)], fetched(C, entry, g, count)
        for v, block in enumerate(_own_blocks(*factors, lambda k: moments.tiled(LANES * k, count))):
            along.scatter_add(rows := rows_in_lanes(unknowns, v, count), block[:3])
            across.scatter_add(rows, block[3:])

    return types.void(unknowns, moments, entry, C, g, slopes, tables), generate


@njit(cache=True)
def _add_diagonal(
    unknowns: np.ndarray,
    moments: np.ndarray,
    whole: int,
    tensors: np.ndarray,
    entry: np.ndarray,
    slopes: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
) -> None:
    held, C = np.full(LANES, len(tensors), np.uint32), np.empty(PACKED * LANES, along.dtype)
    for b in range(len(unknowns)):
        own, tables = moments[max(0, b + 1 - whole)], (along, across)
        for g in range(ROW ** (along.ndim - 2)):
            fetch(tensors, entry, b, g, held, C)
            _add_blocks(unknowns[b], own, entry, C, g, slopes, tables)  # type: ignore[call-arg]


@intrinsic
def _block_work(
    context: Any, unknowns: Any, tensors: Any, entry: Any, slopes: Any, u: Any, z: Any, work: Any
) -> Any:
    """Fill in (27, 16): the factor of each moment in ∫ σ(u):ε(z), for sixteen pieces."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        unknowns, tensors, entry, slopes, u, z, work = buffers(
            context, builder, signature, arguments
        )
        along = [slopes.spread(i) for i in range(3)]
        own, other = (
            _strain([x.gather(rows_in_lanes(unknowns, v)) for v in range(8)], along) for x in (u, z)
        )
        stress, factors = (
            _stress(by_components(gathered(tensors, entry)), own),
            [along[0].like(0)] * 27,
        )
        for n, m, a in np.ndindex(7, 7, 6):
            factors[_moment_of(n, m)] += stress[n][a] * other[m][a]
        for k, factor in enumerate(factors):
            work.set_lanes(LANES * k, factor)

    return types.void(unknowns, tensors, entry, slopes, u, z, work), generate


@njit(cache=True)
def _work(
    unknowns: np.ndarray,
    tensors: np.ndarray,
    entry: np.ndarray,
    slopes: np.ndarray,
    u: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    work, block = np.empty((LANES * len(unknowns), 27)), np.empty((27, LANES))
    for b in range(len(unknowns)):
        _block_work(unknowns[b], tensors, entry[b], slopes, u, z, block)  # type: ignore[call-arg]
        for lane in range(LANES):
            for k in range(27):
                work[LANES * b + lane, k] = block[k, lane]
    return work
