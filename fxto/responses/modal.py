"""The responses `buckling` and `frequency`: the lowest mode of any load case.

The smooth aggregate is a high norm of the largest few μ (see `modes.py`), whose gradient is well
defined where modes coincide.
"""

from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError, RunError
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Extremum, StateResponse
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.responses.mechanical import case_weights, counted_cases
from fxto.responses.modes import FAR_BELOW, Family, families, mode_data, mode_kernels
from fxto.responses.residual import residual_gradient

_MODES = {"buckling": 6, "frequency": 4}  # that a gradient blends
_EXPONENT = {1: 16.0, 2: 8.0}  # by the degree of the elements
_ACCURACY = 1e-4  # of a solve; a mode is sought to a hundred times that, and μ to its square
# The lightest column for one buckling load has hinges, where its mode has no bending. Its neck is
# soft along the column too, so a small price on that keeps members smooth.
_STIFFENING = {"buckling": 0.15, "frequency": 0.0}
_IDLE = 1e-9  # a mode with less than this share of the norm adds nothing to the gradient
_LOADS = "body", "body_slope", "prescribed", "swelling"  # the coefficients that a mode lacks

_FAINT = Doubt(
    "the part is in tension nearly everywhere, and only a lower bound of the factor was found",
    "constraint",
    "limit it from below only",
    side=1,
)
_NOT_FOUND = Doubt(
    "the search for its lowest mode did not converge",
    "solver.method",
    'set it to "direct", and remove any solver.tolerance',
)


@dataclass(frozen=True, eq=False)
class Lowest:
    """The response, over some load cases."""

    kind: str
    cases: list[int]
    power: float

    def __call__(self, analysis: Analysis, states: list[Equilibrium], gradient: bool) -> Extremum:
        count = _MODES[self.kind] if gradient or analysis.smooth else 1
        found: list[tuple[Equilibrium, Family]] = []
        for state in (states[i] for i in self.cases):
            least = FAR_BELOW * max((it.modes.values.max(initial=0) for _, it in found), default=0)
            found += [(state, it) for it in families(analysis, state, self.kind, count, least)]
        doubts = [doubt for _, family in found for doubt in family.doubts]
        if not all(family.modes.converged for _, family in found):
            if gradient:
                raise RunError(
                    f"{self.kind}: {_NOT_FOUND.cause}; {_NOT_FOUND.key}: {_NOT_FOUND.mend}"
                )
            doubts.append(_NOT_FOUND)
        values = np.concatenate([family.modes.values for _, family in found])
        unfound = max(family.modes.unfound for _, family in found)
        if not (top := values.max(initial=unfound)):
            raise RunError(f"there is no {self.kind} mode, as no stress or no mass is in the part")
        doubts += [_FAINT] if top == unfound else []
        total = max(np.sum((values / top) ** self.power), 1.0)
        slopes = np.zeros(analysis.system.model.subdomain.owned_nodes)
        for state, family in found if gradient else ():
            shares = (family.modes.values / top) ** self.power / total
            slopes += self._log_gradient(analysis, state, family, shares)
        smooth = self._of(top * total ** (1 / self.power))
        slopes *= -smooth / (1 if self.kind == "buckling" else 2)
        return Extremum(self._of(top), smooth, slopes, tuple(doubts))

    def _of(self, mu: float) -> float:
        return float(1 / mu if self.kind == "buckling" else 1 / (2 * np.pi * np.sqrt(mu)))

    def _log_gradient(
        self, analysis: Analysis, state: Equilibrium, family: Family, shares: np.ndarray
    ) -> np.ndarray:
        """Σ share · dμ/μ, where dμ = ψ·(dA − μ dK)ψ."""
        system, modes = analysis.system, family.modes
        data, kernels = mode_data(system, family.state), mode_kernels(system.model.forms, self.kind)
        slopes = np.zeros(system.model.subdomain.owned_nodes)
        unloaded = {key: 0 * data[key] for key in _LOADS if key in data}
        source = np.zeros(modes.vectors.shape[1:])
        for share, mu, vector in zip(shares, modes.values, modes.vectors, strict=True):
            if share < _IDLE:
                continue
            mode = {**data, "z": system.space.halo.extend(vector)}
            slopes += share / mu * system.solid.shape_gradient(kernels.by_weight, mode)
            slopes -= share * residual_gradient(system, mode | unloaded | {"u": mode["z"]})
            if self.kind == "buckling":
                source += share / mu * system.solid.vector(kernels.by_displacement, mode)
        if self.kind == "buckling" and (shares >= _IDLE).any():
            slopes += analysis.through_states([state], source[None])
        return slopes


def buckling(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """The lowest positive factor on the loads, over all cases, at which the part buckles."""
    cases = np.flatnonzero(counted_cases(model, quantity, key)).tolist()
    return _response(model, quantity, key, "buckling", cases)


def frequency(model: Model, quantity: Quantity, key: str) -> StateResponse:
    """The lowest, in cycles per unit of time, on any of the cases' sets of supports."""
    if model.domain.problem.material.density is None:
        raise InputError(f"material.density: the frequency in {key} needs it; add it")
    counted = counted_cases(model, quantity, key)
    by_set = {model.set_of[case]: i for i, case in enumerate(model.cases) if counted[i]}
    return _response(model, quantity, key, "frequency", list(by_set.values()))


def _response(
    model: Model, quantity: Quantity, key: str, kind: str, cases: list[int]
) -> StateResponse:
    if not model.symmetric:
        raise InputError(f'solver.nitsche: the modes of {key} need "symmetric"; remove it')
    extreme = Lowest(kind, cases, quantity.exponent or _EXPONENT[model.degree])
    return StateResponse(
        [],
        case_weights(model, quantity, key),
        extreme=extreme,
        accuracy=_ACCURACY,
        refined_side=-1,
        stiffening=_STIFFENING[kind],
    )
