"""The lowest buckling factor and the lowest frequency.

Both come from the largest μ of A ψ = μ K ψ. For buckling, A is the softening by the stress, and the
factor is 1/μ. For vibration it is the mass, and the frequency is 1/(2π√μ). The ghost penalty is in
K alone, so slivers have no low modes; islands are in neither. The smooth stand-in is a high norm
of the largest few μ, whose gradient is well defined where modes coincide.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from fxto.errors import InputError, RunError
from fxto.micro.layouts import independent
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.mechanical import case_weights
from fxto.solvers.eigen import Modes, largest_modes
from fxto.xfem.forms import Forms
from fxto.xfem.kernels import Kernel
from fxto.xfem.model import Model
from fxto.xfem.patch import Data
from fxto.xfem.system import System

_MODES = {"buckling": 6, "frequency": 4}  # that a gradient blends
_EXPONENT = 16.0
_ACCURACY = (
    1e-4  # of a solve; a mode is sought to a hundred times that, and μ is right to its square
)
_IDLE = 1e-9  # a mode with less than this share of the norm adds nothing to the gradient
_AT_A_TIME = 50_000  # pieces


class _Kernels:
    """A mode goes in as the coefficient z."""

    def __init__(self, f: Forms, kind: str) -> None:
        def form(v: object, w: object) -> object:
            return f.softening(f.u, v, w) if kind == "buckling" else f.mass(v, w)

        self.matrix = Kernel(f, form(ufl.TrialFunction(f.scalars), ufl.TestFunction(f.scalars)))
        self.by_weight = Kernel(f, ufl.derivative(form(f.z, f.z), f.w))
        if kind == "buckling":
            self.by_displacement = Kernel(f, ufl.derivative(form(f.z, f.z), f.u))


_kernels = cache(_Kernels)


def lowest_modes(analysis: Analysis, state: Equilibrium, kind: str, count: int) -> Modes:
    """Of "buckling" under the state's loads, or of "frequency" on its supports. Collective."""
    system, subdomain = analysis.system, analysis.system.model.subdomain
    enrichment, data = system.enrichment, _data(system, state)
    matrix = _assembled(system, _kernels(system.model.forms, kind).matrix, data)
    nodes = subdomain.node_id[enrichment.node[: enrichment.owned]]
    start = np.column_stack([independent((0, 4, i), nodes) - 0.4 for i in range(subdomain.dim)])
    held = np.bincount(system.solid.unknowns.ravel(), minlength=len(nodes))[: len(nodes)] > 0
    return largest_modes(
        subdomain.comm,
        lambda x: matrix @ enrichment.halo.extend(x),
        lambda load: analysis.displacement(state, load),
        start * held[:, None],
        count,
        max(100 * analysis.solver.tolerance, 1e-9),
    )


@dataclass(frozen=True)
class Lowest:
    """The response, over some load cases."""

    kind: str
    cases: list[int]
    power: float

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        count = _MODES[self.kind] if gradient or analysis.smooth else 1
        found = [
            (states[i], lowest_modes(analysis, states[i], self.kind, count)) for i in self.cases
        ]
        if not all(modes.converged for _, modes in found):
            raise RunError(f"the lowest {self.kind} mode was not found; lower solver.tolerance")
        values = np.concatenate([modes.values for _, modes in found])
        top = values.max() if len(values) else max(modes.faint for _, modes in found)
        if not top:
            raise RunError(f"there is no {self.kind} mode, as no stress or no mass is in the part")
        total = np.sum((values / top) ** self.power) or 1.0
        slopes = np.zeros(analysis.system.model.subdomain.owned_nodes)
        for state, modes in found if gradient else ():
            shares = (modes.values / top) ** self.power / total
            slopes += self._log_gradient(analysis, state, modes, shares)
        smooth = self._of(top * total ** (1 / self.power))
        return Extremum(
            self._of(top), smooth, -smooth * slopes / (1 if self.kind == "buckling" else 2)
        )

    def _of(self, mu: float) -> float:
        return float(1 / mu if self.kind == "buckling" else 1 / (2 * np.pi * np.sqrt(mu)))

    def _log_gradient(
        self, analysis: Analysis, state: Equilibrium, modes: Modes, shares: np.ndarray
    ) -> np.ndarray:
        """Σ share · dμ/μ, where dμ = ψ·(dA − μ dK)ψ."""
        system, data = analysis.system, _data(analysis.system, state)
        kernels, slopes = (
            _kernels(system.model.forms, self.kind),
            np.zeros(system.model.subdomain.owned_nodes),
        )
        unloaded = {key: 0 * data[key] for key in ("body", "prescribed") if key in data}
        source = np.zeros(modes.vectors.shape[1:])
        for share, mu, vector in zip(shares, modes.values, modes.vectors, strict=True):
            if share < _IDLE:
                continue
            mode = {**data, "z": system.enrichment.halo.extend(vector)}
            slopes += share / mu * system.solid.shape_gradient(kernels.by_weight, mode)
            slopes -= share * system.residual_gradient(mode | unloaded | {"u": mode["z"]})
            if self.kind == "buckling":
                source += share / mu * system.solid.vector(kernels.by_displacement, mode)
        if self.kind == "buckling" and len(shares):
            slopes += analysis.through_states([state], source[None])
        return slopes


def buckling(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """The lowest positive factor on the loads, over all cases, at which the part buckles."""
    weights = case_weights(model, quantity, key)
    return _response(model, quantity, key, "buckling", list(map(int, np.flatnonzero(weights))))


def frequency(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """The lowest, in cycles per unit of time, on any of the cases' sets of supports."""
    if model.domain.problem.material.density is None:
        raise InputError(f"material.density: the frequency in {key} needs it; add it")
    weights = case_weights(model, quantity, key)
    by_set = {model.set_of[case]: i for i, case in enumerate(model.cases) if weights[i]}
    return _response(model, quantity, key, "frequency", list(by_set.values()))


def _response(
    model: Model, quantity: Quantity, key: str, kind: str, cases: list[int]
) -> StateResponse:
    if not model.symmetric:
        raise InputError(f'solver.nitsche: the modes of {key} need "symmetric"; remove it')
    extreme = Lowest(kind, cases, quantity.exponent or _EXPONENT)
    return StateResponse(
        [], case_weights(model, quantity, key), extreme=extreme, accuracy=_ACCURACY
    )


def _data(system: System, state: Equilibrium) -> dict[str, Any]:
    return {**state.data, "density": system.model.materials.density}


def _assembled(system: System, kernel: Kernel, data: Data) -> sparse.csr_array:
    """(owned unknowns, local unknowns), for one component."""
    size, pieces = len(system.enrichment.node), np.arange(len(system.solid.cell))
    matrix = sparse.csr_array((size, size))
    for first in range(0, len(pieces), _AT_A_TIME):
        some = system.solid[pieces[first : first + _AT_A_TIME]]
        rows, columns = np.broadcast_arrays(some.unknowns[:, :, None], some.unknowns[:, None])
        entries = some.tensors(kernel, data).ravel(), (rows.ravel(), columns.ravel())
        matrix += sparse.csr_array(entries, (size, size))
    return matrix[: system.enrichment.owned]
