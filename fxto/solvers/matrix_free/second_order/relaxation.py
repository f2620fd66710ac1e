"""An approximate inverse for smoothing: additive Schwarz on the frail pieces, Jacobi elsewhere.

On a sliver, the shape functions of a cell are nearly dependent, which no diagonal can see. So are
those that a support ties together. The 27 unknowns of such a piece are solved for at once, each
component alone, in the Laplacian that stands for the mean of the three. Near a support, the
components are those along which it holds.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.patch import Data
from fxto.cutfem.space import Space, incidence
from fxto.runtime.chunks import in_chunks
from fxto.runtime.lanes import ROW, buffers
from fxto.runtime.tables import solves_in, zeros_like
from fxto.solvers.matrix_free.second_order.penalties import Ghosts, Supports
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness, ghosts_of

_MEAN_MODULUS = 0.52  # of a component's Laplacian, over C₁₁: (1 + 2 G/C₁₁)/3 where ν = 0.3
_OVERLAP = 2.0  # blocks overlap, so they count this much less than the diagonal


class Relaxation:
    """For one design and one set of supports. Collective."""

    def __init__(self, stiffness: Stiffness, support_data: Data, unit: float) -> None:
        """It inverts the stiffness in multiples of a `unit`."""
        system, space = stiffness.system, stiffness.system.space
        self._sharing, solid, subdomain = stiffness.sharing, system.solid, system.model.subdomain
        supports = Supports(system.supported, support_data, stiffness.spacing)
        is_held = np.isin(solid.piece, supports.piece)
        frail = solid[subdomain.owns[solid.cell] & (system.cut.partial[solid.piece] | is_held)]
        sums = _Sums(frail.unknowns, len(space.node))
        sums.add(solid.unknowns, *_laplacians(stiffness))
        ghosts = ghosts_of(system, stiffness.spacing)
        for factor, matrix in zip(ghosts.factors.T, Ghosts.matrices(), strict=True):
            sums.add(ghosts.unknowns, matrix[None], np.zeros(len(factor), np.int64), factor)

        diagonal = sums.complete(space.halo.extend(sums.diagonal))
        is_tied = np.isin(frail.unknowns, space.of_piece[supports.piece]).any(axis=1)
        self._axes, tied = _penalties(space, supports, frail.unknowns[is_tied])
        tied += sums.blocks[is_tied, None]
        self._free, self._tied = (stiffness.row[frail.unknowns[it]] for it in (~is_tied, is_tied))
        inverses = partial(_damped_inverses, unit)
        self._inverses = [in_chunks(inverses, it) for it in (sums.blocks[~is_tied], tied)]
        in_blocks = np.zeros((len(stiffness.unknown), 4))
        in_blocks[stiffness.row[frail.unknowns]] = 1
        alone = self._sharing.counted & (self._sharing.add_up(in_blocks)[:, 0] == 0)
        self._scale = (alone * unit / diagonal[stiffness.unknown]).astype(np.float32)[:, None]

    def apply(self, residual: np.ndarray) -> np.ndarray:
        """Both are tables in single precision."""
        change, width = zeros_like(residual), ROW * solves_in(residual)
        np.multiply(self._scale, residual.reshape(-1, width), out=change.reshape(-1, width))
        _add_blocks(self._free, self._inverses[0], residual, change)
        _add_turned_blocks(self._tied, self._axes, self._inverses[1], residual, change)
        return self._sharing.add_up(change)


def _damped_inverses(unit: float, blocks: np.ndarray) -> np.ndarray:
    return (np.linalg.inv(blocks) * (unit / _OVERLAP)).astype(np.float32)


def _penalties(space: Space, supports: Supports, groups: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find the principal axes (n, 3, 3) of the supports' penalty on groups of unknowns.

    Also returns its blocks (n, 3, 27, 27) along those.
    """
    supported, count = space.of_piece[supports.piece], len(supports.piece)

    def between(i: int, j: int) -> np.ndarray:
        sums = _Sums(groups, len(space.node))
        sums.add(supported, supports.penalty(i, j), np.arange(count), np.ones(count))
        sums.complete(space.halo.extend(sums.diagonal))
        return sums.blocks

    pairs = [(i, j) for i in range(3) for j in range(i + 1)]
    found, traces = {pair: between(*pair) for pair in pairs}, np.zeros((len(groups), 3, 3))
    for (i, j), blocks in found.items():
        traces[:, i, j] = np.einsum("naa->n", blocks)
    axes, along = np.linalg.eigh(traces)[1], np.zeros((len(groups), 3, 27, 27))
    for (i, j), blocks in found.items():
        along += ((1 + (i != j)) * axes[:, i] * axes[:, j])[:, :, None, None] * blocks[:, None]
    return axes.astype(np.float32), along


def _laplacians(stiffness: Stiffness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Matrices (n, 27, 27), the one that each piece of the held solid has, and its factor."""
    system, solid, element = (
        stiffness.system,
        stiffness.system.solid,
        stiffness.system.space.element,
    )
    cell, partial = element.reference, system.cut.partial[solid.piece]
    slopes = element.gradients(cell.points) / stiffness.spacing
    by_point = np.einsum("q,qai,qbi->qab", stiffness.spacing.prod() * cell.weights, slopes, slopes)
    weights = np.vstack([np.ones(len(by_point)), system.cut.weights[solid.piece[partial]]])
    factor = _MEAN_MODULUS * system.model.modulus[solid.cell]
    return np.tensordot(weights, by_point, 1), np.cumsum(partial) * partial, factor


class _Sums:
    """The diagonal of a sum of element matrices, and its blocks for some groups of unknowns."""

    def __init__(self, groups: np.ndarray, size: int) -> None:
        self._groups, self.diagonal = groups, np.zeros(size)
        self.blocks = np.zeros((len(groups), 27, 27))

    def add(
        self, unknowns: np.ndarray, matrices: np.ndarray, matrix_of: np.ndarray, factor: np.ndarray
    ) -> None:
        """Add factor[i] · matrices[matrix_of[i]] on the unknowns[i]."""
        size, unknowns = len(self.diagonal), unknowns.astype(np.int32)
        entries = factor[:, None] * np.einsum("naa->na", matrices)[matrix_of]
        self.diagonal += np.bincount(unknowns.ravel(), entries.ravel(), size)
        terms = unknowns, np.ascontiguousarray(matrices), matrix_of, np.ascontiguousarray(factor)
        _add_to_blocks(self.blocks, self._groups, *incidence(unknowns, size), *terms)

    def complete(self, diagonal: np.ndarray) -> np.ndarray:
        """Put the whole diagonal into the blocks, which lack what only other ranks can see."""
        self.blocks[:, range(27), range(27)] = diagonal[self._groups]
        return diagonal


@njit(cache=True)
def _add_to_blocks(
    blocks: np.ndarray,
    groups: np.ndarray,
    start: np.ndarray,
    places: np.ndarray,
    unknowns: np.ndarray,
    matrices: np.ndarray,
    matrix_of: np.ndarray,
    factor: np.ndarray,
) -> None:
    """For each group g, find the terms t that share unknowns with it, and add those entries."""
    width = unknowns.shape[1]
    slot, seen = np.full(len(start), -1), np.full(len(unknowns), -1)
    there, here = np.empty(width, np.int64), np.empty(width, np.int64)
    for g in range(len(groups)):
        for a in range(27):
            slot[groups[g, a]] = a
        for unknown in groups[g]:
            for place in places[start[unknown] : start[unknown + 1]]:
                t, shared = place // width, 0
                if seen[t] == g:
                    continue
                seen[t] = g
                for b in range(width):
                    there[shared], here[shared] = b, slot[unknowns[t, b]]
                    shared += here[shared] >= 0
                block, matrix = blocks[g], matrices[matrix_of[t]]
                for a in range(shared):
                    for b in range(shared):
                        block[here[a], here[b]] += factor[t] * matrix[there[a], there[b]]
        for a in range(27):
            slot[groups[g, a]] = -1


@intrinsic
def _add_row(context: Any, inverse: Any, x: Any, y: Any, row: Any) -> Any:
    """y[row] += Σ inverse[b] · x[b], over 27 rows b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        inverse, x, y, row = buffers(context, builder, signature, arguments)
        terms = [inverse.spread(b, x.width) * x.lanes(x.width * b, x.width) for b in range(27)]
        y.set_row(row, y.row(row) + sum(sum(terms[chain::3]) for chain in range(3)))

    return types.void(inverse, x, y, row), generate


@intrinsic
def _copy_row(context: Any, source: Any, row: Any, target: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, row, target, place = buffers(context, builder, signature, arguments)
        target.set_row(place, source.row(row))

    return types.void(source, row, target, place), generate


@njit(cache=True)
def _add_blocks(unknowns: np.ndarray, inverses: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    local = np.empty((27,) + x.shape[1:], x.dtype)  # noqa: RUF005 - Numba cannot unpack
    for n in range(len(unknowns)):
        for a in range(27):
            _copy_row(x, unknowns[n, a], local, a)  # type: ignore[call-arg]
        for a in range(27):
            _add_row(inverses[n, a], local, y, unknowns[n, a])  # type: ignore[call-arg]


@njit(cache=True, fastmath=True)
def _add_turned_blocks(
    unknowns: np.ndarray, axes: np.ndarray, inverses: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """The same with an inverse (n, k, 27, 27) along each of the axes (n, :, k), in each solve s."""
    count = ROW ** (x.ndim - 2)
    source, target = x.reshape(len(x), count, ROW), y.reshape(len(x), count, ROW)
    along, solved = np.zeros((27, ROW), x.dtype), np.zeros((27, ROW), x.dtype)
    for n in range(len(unknowns)):
        for k in range(3):
            along[:], solved[:] = 0, 0
            for a in range(27):
                for s in range(count):
                    for i in range(3):
                        along[a, s] += axes[n, i, k] * source[unknowns[n, a], s, i]
            for a in range(27):
                _add_row(inverses[n, k, a], along, solved, a)  # type: ignore[call-arg]
            for a in range(27):
                for s in range(count):
                    for i in range(3):
                        target[unknowns[n, a], s, i] += axes[n, i, k] * solved[a, s]
