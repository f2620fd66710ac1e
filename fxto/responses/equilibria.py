"""The states of one design, and their adjoints.

For J(u, φ) with K u = f, solve Kᵀ z = ∂J/∂u. Then dJ/dφ = ∂J/∂φ − ∂/∂φ z·(K u − f).
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from fxto.physics.coupling_terms import CouplingTerms
from fxto.physics.couplings import Carried
from fxto.physics.materials import LoadDraw, Sample
from fxto.physics.system import System
from fxto.responses.residual import residual_gradient
from fxto.runtime.chunks import stacked
from fxto.solvers.choice import Solver, Stiffness, solvers_for
from fxto.solvers.coupled import Balanced, Coupled, Solution
from fxto.solvers.matrix_free.solver import GridSolver
from fxto.solvers.warm_start import WarmStart


@dataclass(frozen=True)
class Equilibrium:
    """The solution for one sample and load case."""

    case: str
    supports: int  # the number of its set of supports
    operator: Any  # its stiffness, as the solver holds it
    data: dict[str, Any]  # the coefficients of the forms, with the displacement "u"
    coupled: Coupled | None = None  # if the problem has couplings; and what they do to the part:
    forces: np.ndarray = field(default_factory=lambda: np.zeros(0))
    carried: Carried | None = None
    draws: tuple[LoadDraw, ...] = ()  # those of its sample


class Equilibria:
    """Solves on one design. All methods are collective."""

    def __init__(self, system: System, tolerance: float, stack: ExitStack) -> None:
        """Each set of supports gets its solver when first needed, to last as long as `stack`."""
        self.system, self._make_solver, self._stack = system, solvers_for(system), stack
        self._solvers: dict[int, Solver] = {}
        self._others: dict[tuple[int, int], int] = {}  # sets beyond the model's count down from −1
        self._loads: dict[str, tuple[list, np.ndarray]] = {}  # by case, after its densities
        self.aim_at(tolerance)
        self.solver, self.warm_start = self._solver(0), WarmStart(system)
        freedom = system.model.domain.supports.freedom if system.model.couplings else []
        self.couplings = [CouplingTerms(system, it) for it in freedom]  # by set of supports

    def aim_at(self, tolerance: float) -> None:
        """Set the accuracy of the solves that follow."""
        self._tolerance = tolerance
        for solver in self._solvers.values():
            solver.aim_at(tolerance)

    def _force(self, forcing: float) -> None:
        """Let multigrid stop once it has left that share of its guess's error."""
        for solver in map(self._solver, range(len(self.system.model.support_data))):
            if isinstance(solver, GridSolver):
                solver.forcing = forcing

    def solve(self, samples: Sequence[Sample]) -> list[Equilibrium]:
        """The states, sample by sample and within each case by case."""
        model, states, weights = self.system.model, [], []
        sets: list[Equilibrium] = []
        for sample in samples:
            if not sets or sets[0].data["C"] is not sample.layout:
                sets = [self._unloaded(sample, n) for n in range(len(model.support_data))]
            for case, number in model.set_of.items():
                weights.append(model.couplings.weights(model.loads, sample.turns, case))
                data = sets[number].data | model.load_data(sample, case, weights[-1])
                states.append(replace(sets[number], case=case, data=data, draws=sample.draws))
        loads = stacked([self._load(state) for state in states])
        if not self.couplings:
            for state, u in zip(states, self._displacements(states, loads), strict=True):
                state.data["u"] = self.system.space.halo.extend(u)
            return states
        balanced = [_coupled(s).balanced(f, s.data) for s, f in zip(states, loads, strict=True)]
        solved = self._displacements(states, np.array([it.load for it in balanced]))
        return [self._settled(*it) for it in zip(states, solved, balanced, weights, strict=True)]

    def _load(self, state: Equilibrium) -> np.ndarray:
        """Loads on the surface are the same for all layouts, unless they are random themselves."""
        model, densities = self.system.model, [state.data[it] for it in ("traction", "pressure")]
        if model.has_body_load or model.imposes_strain:
            return self.system.load(state.data)
        known = self._loads.get(state.case)
        if known is None or not all(map(np.array_equal, known[0], densities)):
            known = self._loads[state.case] = densities, self.system.load(state.data)
        return known[1]

    def _unloaded(self, sample: Sample, number: int) -> Equilibrium:
        """Prepare what the cases on one set of supports share."""
        solver, data = (
            self._solver(number),
            {"C": sample.layout, **self.system.model.support_data[number]},
        )
        state = Equilibrium("", number, solver.operator(sample.layout), data)
        if not self.couplings:
            return state
        stiffness = Stiffness(solver, state.operator, self._tolerance)
        return replace(state, coupled=Coupled(self.couplings[number], stiffness, data))

    def _settled(
        self, state: Equilibrium, u: np.ndarray, balanced: Balanced, weights: Carried
    ) -> Equilibrium:
        """Finish a state that has couplings.

        What a pin's pressure has beyond an even traction does work, and so counts as a load.
        """
        found, terms, model = (
            _coupled(state).finished(u, balanced),
            _coupled(state).terms,
            self.system.model,
        )
        pressed, even = (
            terms.tractions(found.forces, it) for it in (terms.patterns(found.forces), terms.even)
        )
        beyond = (model.on_pads(pressed) - model.on_pads(even))[model.loaded.index]
        data = {
            "u": self.system.space.halo.extend(found.u),
            "traction": state.data["traction"] + beyond,
        }
        carried = terms.carried(found.forces, weights, found.motions)
        return replace(state, data=state.data | data, forces=found.forces, carried=carried)

    def held_otherwise(self, state: Equilibrium, way: int, held: np.ndarray) -> Equilibrium:
        """The same stresses, with the stiffness of supports that hold other components.

        Calls with the same `way` and set of supports share a solver.
        """
        supports = self.system.model.support_data[state.supports] | {"held": held}
        number = self._others.setdefault((state.supports, way), -1 - len(self._others))
        operator = self._solver(number, supports).operator(state.data["C"])
        return Equilibrium(state.case, number, operator, state.data | supports)

    def displacement(self, state: Equilibrium, load: np.ndarray) -> np.ndarray:
        """The solution at the owned unknowns for another load, with the state's stiffness."""
        solver = self._solvers[state.supports]

        def solve(load: np.ndarray) -> np.ndarray:
            if isinstance(solver, GridSolver):
                return solver.solve_again(state.operator, load)
            return solver.solve([state.operator], load[None])[0]

        if state.coupled is None:
            return solve(load)
        balanced = state.coupled.balanced(load)
        return state.coupled.finished(solve(balanced.load), balanced).u

    def through_states(self, states: list[Equilibrium], sources: np.ndarray) -> np.ndarray:
        """What a response gains by φ through each u, from its derivatives by their owned values."""
        return self.through(states, self.adjoints(states, sources, is_work=False))

    def adjoints(
        self, states: list[Equilibrium], sources: np.ndarray | None, is_work: bool
    ) -> list[Solution]:
        """Solve for them. Without `sources` the response is self-adjoint, but for the bores."""
        owned = self.system.space.owned
        if sources is None:
            solved = stacked([state.data["u"][:owned] for state in states])
            balanced = [Balanced(np.zeros(solved.shape[1:]), it.forces) for it in states]
        else:
            pairs = zip(states, sources, strict=True)
            balanced = [
                s.coupled.balanced(g) if s.coupled else Balanced(g, s.forces) for s, g in pairs
            ]
            solved = self._solve(states, np.array([it.load for it in balanced]), transpose=True)
        if not self.couplings:
            return [Solution(z, state.forces, []) for z, state in zip(solved, states, strict=True)]
        adjoints = []
        for state, z, load in zip(states, solved, balanced, strict=True):
            terms = _coupled(state).terms
            patterns, measured = (
                terms.patterns(state.forces),
                terms.measured(state.data["u"][:owned]),
            )
            by_forces = is_work * (
                terms.work(measured, terms.even) - terms.work(measured, patterns)
            )
            adjoints.append(_coupled(state).finished(z, load, patterns, by_forces))
        return adjoints

    def through(self, states: list[Equilibrium], adjoints: list[Solution]) -> np.ndarray:
        """Give what a response gains by φ through some states, from their adjoints."""
        extend, pairs = self.system.space.halo.extend, list(zip(states, adjoints, strict=True))
        terms = [{**state.data, "z": extend(adjoint.u)} for state, adjoint in pairs]
        gradient = -residual_gradient(self.system, *terms)
        for (state, adjoint), data in zip(pairs, terms, strict=True):
            if state.coupled is not None:
                gradient += state.coupled.terms.inertia_gradient(state.forces, data["z"])
                gradient += state.coupled.terms.inertia_gradient(adjoint.forces, data["u"])
        return gradient

    def _solver(self, number: int, supports: dict[str, np.ndarray] | None = None) -> Solver:
        if number not in self._solvers:
            supports = supports or self.system.model.support_data[number]
            solver = self._solvers[number] = self._make_solver(supports, self._tolerance)
            self._stack.enter_context(solver)
        return self._solvers[number]

    def _displacements(self, states: list[Equilibrium], loads: np.ndarray) -> np.ndarray:
        if not isinstance(self.solver, GridSolver):
            return self._solve(states, loads)
        u, count = np.empty_like(loads), len(self.system.model.cases)
        for number, solver in self._solvers.items():
            if rows := [i for i, state in enumerate(states) if state.supports == number]:
                operators, cases = [states[i].operator for i in rows], [i % count for i in rows]
                own = loads if len(rows) == len(loads) else loads[rows]
                u[rows] = self.warm_start.solve(cast(GridSolver, solver), operators, own, cases)
        return u

    def _solve(
        self, states: list[Equilibrium], rhs: np.ndarray, transpose: bool = False
    ) -> np.ndarray:
        x = np.empty_like(rhs)
        for number, solver in self._solvers.items():
            if rows := [i for i, state in enumerate(states) if state.supports == number]:
                x[rows] = solver.solve([states[i].operator for i in rows], rhs[rows], transpose)
        return x


def _coupled(state: Equilibrium) -> Coupled:
    assert state.coupled is not None
    return state.coupled
