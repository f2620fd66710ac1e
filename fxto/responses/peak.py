"""The peak von Mises stress, from a recovered field.

Each unknown has the mean stress around it, ∫ N σ / ∫ N. Where stress is linear that is its value at
the centroid ∫ N x / ∫ N. So a linear fit through those of a piece carries the stress out to the
piece's corners, on the surface, where the peak is.

The smooth stand-in is the geometric mean of two norms over the unknowns. The high one sees the
peak, and the low one keeps every member in view. Both are of the squared mean plus a multiple of
the variance around it: a mean alone would let the optimizer hide a notch or a bent hair in it.
"""

import weakref
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fxto.geometry.corners import solid_corners
from fxto.geometry.cut import Cut
from fxto.mesh.reference import reference_coordinates, shape_values
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.mechanical import case_weights, on_cells
from fxto.responses.singular import clearance
from fxto.xfem.forms import Forms
from fxto.xfem.kernels import Kernel
from fxto.xfem.model import Model
from fxto.xfem.patch import Patch

_LOW_ORDER, _EXPONENT = 2.0, 16.0  # of the two norms
_CAUTION = 15.0  # the weight of the variance
_IN_MARGIN = 0.7  # the weight of stress there, without which members would be necked in it
_LEAST_SHARE = 1e-6  # of a cell; below it, a mean is rounding noise
_FIRST_LOOK = 32  # pieces, whose peak then rules most others out
_ACCURACY = 1e-3  # the peak lies where there is much energy, so a solve's error shows little
_SLIVER = 1e-4  # of a cell: a mean over less solid than this has no say in the peak
_RIDGE = 0.01  # of a cell: centroids that spread less than this tell no slope
_REACH = 1.25  # the fit may pass the largest mean of its piece by this factor
# σ · this · σ is the square of the von Mises stress.
_MISES = np.diag([1.5, 1.5, 1.5, 3, 3, 3]) - np.pad(np.full((3, 3), 0.5), (0, 3))


def von_mises(stress: np.ndarray) -> np.ndarray:
    """Of Voigt stresses (..., 6)."""
    return np.sqrt(np.maximum(np.sum(stress @ _MISES * stress, axis=-1), 0))


@dataclass(frozen=True)
class Means:
    """At the local unknowns."""

    weight: np.ndarray  # ∫ N, or 0 where that is next to nothing
    stress: np.ndarray  # (unknowns, 6)
    square: np.ndarray  # of the von Mises stress


class _Kernels:
    def __init__(self, f: Forms, plane_strain: bool) -> None:
        form = f.stress_moments(f.u, plane_strain)
        self.moments, self.by_displacement, self.by_weight = (
            Kernel(f, ufl.derivative(form, by)) for by in (f.kappa, f.u, f.w)
        )
        self.centroids = Kernel(f, ufl.dot(f.x, ufl.TestFunction(f.vectors)) * f.dx)


_kernels = cache(_Kernels)


class PeakStress:
    """In a region of the solid, but for the margin around what is singular. Collective."""

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        self.region, self._volume = on_cells(model, quantity, key)
        self._kernels = _kernels(model.forms, model.domain.problem.material.plane == "strain")
        self._cases = case_weights(model, quantity, key) > 0
        self._orders = (_LOW_ORDER, quantity.exponent or _EXPONENT)
        self._subdomain = model.subdomain
        self._moments: tuple[weakref.ref, np.ndarray] | None = None
        self.clearance = clearance(model.domain, model.subdomain.points)  # at the local nodes

    def means(self, patch: Patch, data: dict[str, Any]) -> Means:
        enrichment = patch.enrichment
        sums = enrichment.halo.extend(patch.vector(self._kernels.moments, data))
        least = _LEAST_SHARE * self._subdomain.node_size[enrichment.node] ** self._subdomain.dim
        weight = np.where(sums[:, 6] > least, sums[:, 6], 0)
        means = sums / np.where(weight > 0, weight, np.inf)[:, None]
        return Means(weight, means[:, :6], means[:, 7])

    def peak(self, patch: Patch, means: Means) -> tuple[float, list[float] | None]:
        """Its value and its place. Zero and None if the margin leaves nothing."""
        subdomain, node = self._subdomain, patch.enrichment.node
        sound = means.weight > _SLIVER * subdomain.node_size[node] ** subdomain.dim
        weight, moments = means.weight * sound, self._first_moments(patch)
        centroids = moments / np.where(sound, weight, np.inf)[:, None]
        counted = (self.clearance[node] >= 0)[patch.unknowns].any(axis=1)
        bound = _REACH * (von_mises(means.stress) * sound)[patch.unknowns].max(axis=1, initial=0)
        bound *= counted & subdomain.owns[patch.cell]

        best: tuple[float, list[float] | None] = (0.0, None)
        waiting, count = np.argsort(-bound)[: np.count_nonzero(bound)], _FIRST_LOOK
        while len(some := np.sort(waiting[:count])):
            pieces, at = patch[some], patch.unknowns[some]
            size = subdomain.cell_size[pieces.cell]
            centre, mean, slope = _linear_fit(
                centroids[at], means.stress[at], np.sqrt(weight[at]), size
            )
            # No corner of a piece has more than the vertices of its cell.
            at_vertices = von_mises(mean[:, None] + (pieces.corners - centre[:, None]) @ slope)
            hopeful = np.flatnonzero(at_vertices.max(axis=1) > best[0])
            row, points = self._counted_corners(pieces[hopeful])
            row = hopeful[row]
            found = von_mises(mean[row] + np.einsum("ni,nik->nk", points - centre[row], slope[row]))
            found = np.minimum(found, bound[some[row]])
            if found.max(initial=0) > best[0]:
                best = float(found.max()), points[found.argmax()].tolist()
            waiting, count = waiting[count:][bound[waiting[count:]] > best[0]], 8 * count
        return max(subdomain.comm.allgather(best), key=lambda peak: peak[0])

    def _first_moments(self, patch: Patch) -> np.ndarray:
        """∫ N x at the local unknowns. All samples and cases of a design share them."""
        if self._moments is None or self._moments[0]() is not patch.enrichment:
            sums = patch.enrichment.halo.extend(patch.vector(self._kernels.centroids, {}))
            self._moments = weakref.ref(patch.enrichment), sums
        return self._moments[1]

    def _counted_corners(self, pieces: Patch) -> tuple[np.ndarray, np.ndarray]:
        """As from `solid_corners`, but only those beyond the margin."""
        assert isinstance(pieces.cut, Cut)
        if not len(pieces.piece):
            return pieces.piece, np.zeros((0, self._subdomain.dim))
        row, points = solid_corners(self._subdomain, pieces.cut, pieces.piece)
        at_vertices, cell = (
            self.clearance[pieces.enrichment.node[pieces.unknowns]],
            self._subdomain.reference,
        )
        beyond = (at_vertices >= 0).all(axis=1)[row]
        if len(unsure := np.flatnonzero(~beyond)):
            local = reference_coordinates(cell, pieces.corners[row[unsure]], points[unsure])
            beyond[unsure] = (
                np.sum(shape_values(cell, local) * at_vertices[row[unsure]], axis=1) >= 0
            )
        return row[beyond], points[beyond]

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        patch, comm = self.region(analysis.system), self._subdomain.comm
        states = [state for state, counts in zip(states, self._cases, strict=True) if counts]
        means, owned = [self.means(patch, state.data) for state in states], patch.enrichment.owned
        counted = np.where(self.clearance[patch.enrichment.node] >= 0, 1, _IN_MARGIN**2)
        of_mean = np.array([von_mises(it.stress) ** 2 for it in means])  # (cases, unknowns)
        variance = np.array([it.square for it in means]) - of_mean
        caution = _CAUTION * (variance > 0)  # quadrature on a sliver can make it negative
        squares = (of_mean + caution * variance) * counted
        top = comm.allreduce(squares[:, :owned].max(initial=0), MPI.MAX)
        slopes = np.zeros(self._subdomain.owned_nodes)
        if not top:
            return Extremum(0.0, 0.0, slopes)
        value = max(self.peak(patch, it)[0] for it in means)

        ratios, log_size = np.minimum(squares / top, 1), 0.0
        by_weight, by_square = np.zeros((2, *squares.shape))
        for p in self._orders:  # relative to the top, no power overflows
            total = comm.allreduce(np.sum((means[0].weight * ratios ** (p / 2))[:, :owned]))
            log_size += np.log(total / self._volume) / p / len(self._orders)
            by_weight += ratios ** (p / 2) / (p * total * len(self._orders))
            by_square += counted * ratios ** (p / 2 - 1) / (2 * top * total * len(self._orders))
        smooth = float(np.sqrt(top) * np.exp(log_size))
        for n, state in enumerate(states) if gradient else ():
            # The derivatives of log(smooth) by the three integrals make it a linear functional.
            it, on_mean, on_square = (
                means[n],
                by_square[n] * (1 - caution[n]),
                by_square[n] * caution[n],
            )
            kappa = [
                2 * on_mean[:, None] * (it.stress @ _MISES),
                by_weight[n] - 2 * on_mean * of_mean[n] - on_square * it.square,
                on_square,
            ]
            data = state.data | {"kappa": np.column_stack(kappa)}
            slopes += patch.shape_gradient(self._kernels.by_weight, data)
            source = patch.vector(self._kernels.by_displacement, data)
            slopes += analysis.through_state(state, source)
        return Extremum(value, smooth, smooth * slopes)


def peak_stress(model: Model, quantity: Quantity, key: str) -> StateResponse:
    extreme = PeakStress(model, quantity, key)
    return StateResponse(
        [], case_weights(model, quantity, key), extreme=extreme, accuracy=_ACCURACY
    )


def _linear_fit(
    places: np.ndarray, values: np.ndarray, weights: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of n sets of weighted points: their centre, the value there, and the slope."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centre, mean = (np.einsum("nv,nvi->ni", weights, x) for x in (places, values))
    arms = places - centre[:, None]
    weighted = (weights[..., None] * arms).swapaxes(1, 2)
    ridge = (_RIDGE * size[:, None, None]) ** 2 * np.eye(places.shape[2])
    return centre, mean, np.linalg.solve(weighted @ arms + ridge, weighted @ values)
