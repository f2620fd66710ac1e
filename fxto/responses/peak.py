"""The peak von Mises stress, from a recovered field.

Each unknown has the mean stress around it, ∫ N σ / ∫ N. Where stress is linear that is its value at
the centroid ∫ N x / ∫ N. So a linear fit through those of a piece carries the stress out to the
piece's corners, on the surface, where the peak is. Its smooth stand-in is a high norm of the means.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fxto.geometry.corners import solid_corners
from fxto.geometry.cut import Cut
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.mechanical import case_weights, on_cells
from fxto.responses.singular import clearance
from fxto.xfem.forms import Forms
from fxto.xfem.kernels import Kernel
from fxto.xfem.model import Model
from fxto.xfem.patch import Patch

_EXPONENT = 16.0
_LEAST_SHARE = 1e-6  # of a cell; below it, a mean is rounding noise
_CANDIDATE = 0.6  # of the largest mean: pieces without such a mean cannot hold the peak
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
        self._cases, self._power = (
            case_weights(model, quantity, key) > 0,
            quantity.exponent or _EXPONENT,
        )
        self._domain, self._subdomain = model.domain, model.subdomain
        self.clearance = clearance(model.domain, model.subdomain.points)  # at the local nodes

    def means(self, patch: Patch, data: dict[str, Any]) -> Means:
        enrichment = patch.enrichment
        sums = enrichment.halo.extend(patch.vector(self._kernels.moments, data))
        least = _LEAST_SHARE * self._subdomain.node_size[enrichment.node] ** self._subdomain.dim
        weight = np.where(sums[:, 6] > least, sums[:, 6], 0)
        return Means(weight, sums[:, :6] / np.where(weight > 0, weight, np.inf)[:, None])

    def peak(self, patch: Patch, means: Means) -> tuple[float, list[float] | None]:
        """Its value and its place. Zero and None if the margin leaves nothing."""
        subdomain, node = self._subdomain, patch.enrichment.node
        sound = means.weight > _SLIVER * subdomain.node_size[node] ** subdomain.dim
        size, mine = von_mises(means.stress) * sound, patch[subdomain.owns[patch.cell]]
        counted = size[mine.unknowns] * (self.clearance[node[mine.unknowns]] >= 0)
        top = subdomain.comm.allreduce(counted.max(initial=0), MPI.MAX)
        sums = patch.enrichment.halo.extend(patch.vector(self._kernels.centroids, {}))
        pieces = mine[(counted > _CANDIDATE * top).any(axis=1)]
        weight = (means.weight * sound)[pieces.unknowns]
        centroids = sums[pieces.unknowns] / np.where(weight > 0, weight, np.inf)[..., None]

        assert isinstance(pieces.cut, Cut)
        row, points = solid_corners(subdomain, pieces.cut, pieces.piece)
        outside = clearance(self._domain, points) >= 0
        row, points = row[outside], points[outside]
        fit = _linear_fit(
            centroids,
            means.stress[pieces.unknowns],
            np.sqrt(weight),
            subdomain.cell_size[pieces.cell],
        )
        centre, mean, slope = (array[row] for array in fit)
        found = von_mises(mean + np.einsum("ni,nik->nk", points - centre, slope))
        found = np.minimum(found, _REACH * size[pieces.unknowns].max(axis=1)[row])
        best = (float(found.max()), points[found.argmax()].tolist()) if len(found) else (0.0, None)
        return max(subdomain.comm.allgather(best), key=lambda peak: peak[0])

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        patch, comm, p = self.region(analysis.system), self._subdomain.comm, self._power
        states = [state for state, counts in zip(states, self._cases, strict=True) if counts]
        means, owned = [self.means(patch, state.data) for state in states], patch.enrichment.owned
        counted = self.clearance[patch.enrichment.node] >= 0
        sizes = np.array([von_mises(it.stress) * counted for it in means])
        top = comm.allreduce(sizes[:, :owned].max(initial=0), MPI.MAX)
        slopes = np.zeros(self._subdomain.owned_nodes)
        if not top:
            return Extremum(0.0, 0.0, slopes)
        value = max(self.peak(patch, it)[0] for it in means)
        ratios = np.minimum(sizes / top, 1)  # so that no power overflows
        total = comm.allreduce(np.sum((means[0].weight * ratios**p)[:, :owned]))
        smooth = top * (total / self._volume) ** (1 / p)
        for state, it, ratio in zip(states, means, ratios, strict=True) if gradient else ():
            # The derivatives of `total` by ∫ N σ and by ∫ N make it a linear functional.
            by_stress = (p * ratio ** (p - 2) * counted / top**2)[:, None] * (it.stress @ _MISES)
            data = state.data | {"kappa": np.column_stack([by_stress, (1 - p) * ratio**p])}
            slopes += patch.shape_gradient(self._kernels.by_weight, data)
            slopes += analysis.through_state(
                state, patch.vector(self._kernels.by_displacement, data)
            )
        return Extremum(value, smooth, smooth / (p * total) * slopes)


def peak_stress(model: Model, quantity: Quantity, key: str) -> StateResponse:
    extreme = PeakStress(model, quantity, key)
    return StateResponse([], case_weights(model, quantity, key), extreme=extreme)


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
