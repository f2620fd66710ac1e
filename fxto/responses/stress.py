"""The aggregated von Mises stress, (∫ σ_vM^p / V)^(1/p), over a region and all load cases.

A high power of the raw stress is ruled by slivers and by negative quadrature weights. So its
square is first averaged onto the unknowns: with S_a = ∫ N_a σ_vM² and m_a = ∫ N_a, the integral is
J = Σ m_a (S_a / m_a)^(p/2).

With τ_a = (∂J/∂S_a, ∂J/∂m_a) held constant, the linear functional `Forms.moments` has the value
and all first derivatives of J. The usual adjoint then applies.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.patch import Patch
from fxto.cutfem.samples import gauss_points
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Extremum, Integral, StateResponse
from fxto.responses.equilibria import Equilibrium
from fxto.responses.mechanical import case_weights, on_cells
from fxto.responses.surface_stress import Gauges, nodal_stress

_LEAST_SHARE = 1e-9  # of a cell; below it, S / m is rounding noise


def aggregated_stress(model: Model, quantity: Quantity, key: str) -> StateResponse:
    f, power = model.forms, quantity.exponent or 8.0
    region, volume = on_cells(model, quantity, key)
    weights = (case_weights(model, quantity, key) > 0) / volume
    if model.degree == 2:
        return StateResponse([], weights, extreme=partial(_as_it_is, region, weights, power))
    moments = Kernel(f, ufl.derivative(f.moments(f.u), f.tau))

    def prepare(patch: Patch, states: list[dict[str, Any]]) -> float:
        subdomain, space = patch.subdomain, patch.space
        sums = np.array([patch.vector(moments, data) for data in states])
        least = _LEAST_SHARE * subdomain.node_size[space.node[: space.owned]] ** f.dim
        square = sums[..., 0].clip(0) / np.where(sums[..., 1] > least, sums[..., 1], np.inf)
        # Relative to the largest stress, no power overflows.
        peak = subdomain.comm.allreduce(square.max(initial=0), MPI.MAX) or 1.0
        ratio, n = square / peak, power / 2
        taus = np.stack([n * ratio ** (n - 1) / peak, (1 - n) * ratio**n], axis=2)
        for data, tau in zip(states, taus, strict=True):
            data["tau"] = space.halo.extend(tau)
        return np.sqrt(peak)

    return StateResponse([Integral(f, f.moments(f.u), region)], weights, power, prepare=prepare)


def _as_it_is(
    region: Callable[[System], Patch],
    weights: np.ndarray,
    power: float,
    analysis: Analysis,
    states: list[Equilibrium],
    gradient: bool,
) -> Extremum:
    """Integrate the stress of second-order elements, which needs no averaging."""
    system, patch = analysis.system, region(analysis.system)
    subdomain, cells = patch.subdomain, np.unique(patch.cell[patch.subdomain.owns[patch.cell]])
    points, shares = gauss_points(system.cut, system.cut.subcells_of(cells)[1])
    cell, gauges = system.cut.cell[points.piece], Gauges(system, points)
    volumes = (
        shares * subdomain.cell_volume[cell] * (1 if patch.scale is None else patch.scale[cell])
    )
    in_plane = [1, 1, subdomain.dim == 3, 1, 1, 1]
    stress = np.array(
        [gauges.read(nodal_stress(system, it.data) * in_plane, it.data["C"]) for it in states]
    )
    peak = subdomain.comm.allreduce(stress.max(initial=0), MPI.MAX) or 1.0
    total = subdomain.comm.allreduce(weights @ (stress / peak) ** power @ volumes)
    value = peak * total ** (1 / power)
    return Extremum(value, value, None)
