"""The aggregated von Mises stress, (∫ σ_vM^p / V)^(1/p), over a region and all load cases.

A high power of the raw stress is ruled by slivers and by negative quadrature weights. So its
square is first averaged onto the unknowns: with S_a = ∫ N_a σ_vM² and m_a = ∫ N_a, the integral is
J = Σ m_a (S_a / m_a)^(p/2).

With τ_a = (∂J/∂S_a, ∂J/∂m_a) held constant, the linear functional `Forms.moments` has the value
and all first derivatives of J. The usual adjoint then applies.
"""

from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.patch import Patch
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.base import Integral, StateResponse
from fxto.responses.mechanical import case_weights, on_cells

_LEAST_SHARE = 1e-9  # of a cell; below it, S / m is rounding noise


def aggregated_stress(model: Model, quantity: Quantity, key: str) -> StateResponse:
    f, power = model.forms, quantity.exponent or 8.0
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

    region, volume = on_cells(model, quantity, key)
    weights = (case_weights(model, quantity, key) > 0) / volume
    return StateResponse([Integral(f, f.moments(f.u), region)], weights, power, prepare=prepare)
