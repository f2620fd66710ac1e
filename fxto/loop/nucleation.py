"""A start without seeds: holes open by themselves, wherever material works least.

Before anything is cut, the whole domain is analysed with a density that follows from φ. Thin
material is made to carry less than it weighs, and the density hardens step by step into a step at
φ = 0. The goal is the stiffest part, with the mean tensor, whatever the problem's own. The loop
proper then takes over with the same variables.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from fxto.cutfem.patch import Data
from fxto.design.parametrization import Variables
from fxto.physics.materials import Sample
from fxto.physics.system import System
from fxto.problem.goals import FAILURE, Constraint
from fxto.responses.adjoint import Analysis, open_analysis
from fxto.responses.base import Shape
from fxto.responses.bulk import Bulk
from fxto.responses.equilibria import Equilibrium
from fxto.responses.failure import bearable
from fxto.solvers.matrix_free.bricks import work_by_weights
from fxto.solvers.warm_start import Displacements
from fxto.study.progress import Progress
from fxto.study.quantities import BULK, OF_STIFFNESS
from fxto.study.sampling import Purpose
from fxto.study.study import Study

_VOID = 1e-5  # the stiffness that is left without any density
_FIRST_POWER, _POWER, _POWER_BY = 1.0, 3.0, 0.5  # of the density; reached at that share of the way
_SHARPEST, _SHARPENING_FROM = 12.0, 0.2  # the density's step, likewise
_MOVE = 0.2  # of a variable's density, in a step
_LEAST = 1e-3  # a variable's density, from which it can still grow
_FIRST_VOLUME, _ADAPTING = 0.5, 0.05  # without a limit on it; its change in a step to suit others
# Times a small limit on the volume, since the loop can thin members but add none. With a rule on
# overhangs it would thin the props away.
_SURPLUS, _SURPLUS_WITH_PROPS = 2.0, 1.2
_TYPICAL_STRESS = 0.4  # of a limit on the peak; a finished part has about twice that
_TILT = 0.1  # radians, about each of these axes
_TILT_AXES = {2: [(0, 0, 1), (0, 0, -1)], 3: [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]}
_FIRST_LEAK = 0.3  # of the overhang rule, which would otherwise hold an even density still
_PROP = 0.1  # the weight with which a kept zone asks for one
_MEASURED = 0.3  # the weight of a push on a measured region, against the loads
_LOAD_SAMPLES = 4  # if the loads are random
_TOLERANCE = 1e-2
_PRICES = 12.0  # the price of volume is sought within e to the power ±this


@dataclass(frozen=True)
class Softness:
    """How φ becomes a density, and that a stiffness, at one step."""

    power: float
    sharpness: float

    def density(self, study: Study, level_set: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the owned nodes, and its derivative by φ."""
        parametrization = study.parametrization
        step = np.tanh(-self.sharpness / 2 * level_set / parametrization.band)
        top = np.tanh(self.sharpness / 2)
        nodal = np.where(parametrization.upper < 0, 1.0, (1 + step / top) / 2)
        nodal = np.where(parametrization.lower > 0, 0.0, nodal)
        free = (parametrization.upper >= 0) & (parametrization.lower <= 0) & (nodal > 0)
        slope = (
            -free.astype(float) * (1 - step**2) * self.sharpness / (4 * top * parametrization.band)
        )
        return nodal.clip(0), slope


def nucleate(
    study: Study, theta: np.ndarray | None, void: np.ndarray, progress: Progress
) -> Variables:
    """After `design.nucleation` steps, from a given θ or from an even density. Collective.

    The variables in the mask `void` stay so.
    """
    steps, parametrization = study.problem.design.nucleation or 0, study.parametrization
    domain, band, printer = SoftDomain(study), parametrization.band, study.printer
    fixed_volume, surplus = _volume_limit(study), _SURPLUS_WITH_PROPS if printer else _SURPLUS
    volume = (
        min(surplus * fixed_volume, max(fixed_volume, _FIRST_VOLUME))
        if fixed_volume
        else _FIRST_VOLUME
    )
    density = _first_density(study, volume) if theta is None else (1 - theta) / 2
    density = density.clip(_LEAST if theta is None else volume / 2, 1)
    density[void] = 0
    for step in range(steps):
        progress("Opening holes", step, steps, "")
        way, variables = step / max(steps - 1, 1), Variables(1 - 2 * density)
        softness = Softness(
            float(
                np.interp(
                    way, [0, _POWER_BY], [_POWER if parametrization.lines else _FIRST_POWER, _POWER]
                )
            ),
            _SHARPEST ** float(np.interp(way, [_SHARPENING_FROM, 0.9], [0, 1])),
        )
        level_set = parametrization.level_set(variables)
        if printer:
            printed = printer.print(level_set, float(np.interp(way, [0, 0.8], [_FIRST_LEAK, 0])))
            level_set = printed.level_set
        _, by_compliance, excess = domain.compliance(softness, level_set, step)
        now, by_volume = domain.volume(softness, level_set)
        if fixed_volume is None and excess:
            volume = min(now * float(np.clip(excess**0.3, 1 - _ADAPTING, 1 + _ADAPTING)), 0.9)
        gradients = [by_compliance, -by_volume]
        if printer:  # a kept zone is solid whatever stands below it, so it must ask for a prop
            gradients[0] += _PROP * level_set.clip(0) * (parametrization.upper < 0) / band**2
            gradients = [printed.pull_back(row) for row in gradients]
        if isinstance(bulk := study.responses.get(BULK), Bulk):
            gradients.append(-way * bulk.of(level_set)[1])
        gain, cost, *fines = parametrization.pull_back(variables, np.array(gradients)) * ~void
        for fine in fines:  # solid costs more where it is too thick
            gain *= np.divide(cost, cost + fine, out=np.ones(len(cost)), where=cost * fine > 0)
        move = _MOVE / np.sqrt(softness.sharpness)
        density = _updated(study, density, 2 * gain, 2 * cost, volume - now, move)
    progress("Opening holes", steps, steps, "")
    variables = Variables(1 - 2 * density)
    if not printer:
        return variables
    level_set = printer.print(parametrization.level_set(variables), 0.0).level_set
    return parametrization.fit(np.minimum(level_set, parametrization.upper), variables.theta)


def _first_density(study: Study, volume: float) -> np.ndarray:
    """Even, or with a draw rule falling towards the dies.

    From an even one, flanges would grow first, and the rule would fill all between them.
    """
    mesh, rule = study.domain.mesh, study.problem.design.draw
    points = study.domain.owned(mesh.points)
    if rule is None:
        return np.full(len(points), volume)
    along = np.array(rule.direction[: mesh.dim])
    low, high = np.sort(mesh.bounds * along, axis=0).sum(axis=1)
    height = (points @ along - low) / (high - low)
    return volume + 0.5 - (height if rule.sides == 1 else np.abs(2 * height - 1))


class SoftDomain:
    """The whole domain, with a density. Values come with their derivatives by φ. Collective."""

    def __init__(self, study: Study) -> None:
        self._study, subdomain = study, study.subdomain
        full = np.minimum(-study.parametrization.band, study.parametrization.upper)
        self._shape: Shape = study.shape_of(full)
        self._displacements = Displacements()
        cut, designed = self._shape.cut, study.domain.designable[subdomain.cell_row]
        filled = np.bincount(cut.cell, cut.fraction, len(subdomain.cells))
        self._share = filled * subdomain.cell_volume * designed / study.domain.volume
        # The core stands off the free faces, so there a cell is softer, and its outer nodes idle.
        self._in_core: np.ndarray = np.ones(len(subdomain.points))
        self._bearing = np.ones(len(filled))
        if study.erosion:
            core = study.shape_of(np.minimum(study.erosion.floor, study.parametrization.upper)).cut
            self._in_core = np.where(core.level_set < 0, 1.0, _VOID)
            in_core = np.bincount(core.cell, core.fraction, len(filled))
            self._bearing = (in_core / np.maximum(filled, _VOID)).clip(0, 1)

    def volume(self, softness: Softness, level_set: np.ndarray) -> tuple[float, np.ndarray]:
        subdomain = self._study.subdomain
        density, slope = softness.density(self._study, level_set)
        weights = self._at_nodes(self._share / subdomain.cells.shape[1])
        return subdomain.comm.allreduce(weights @ density), slope * weights

    def compliance(
        self, softness: Softness, level_set: np.ndarray, step: int
    ) -> tuple[float, np.ndarray, float]:
        """Also returns the largest ratio of a stiffness response to its limit, or 0 without one.

        The derivative is relative to the energy, and takes body loads as constant.
        """
        study, subdomain = self._study, self._study.subdomain
        eroded = level_set + (study.erosion.depth if study.erosion else 0)
        density, slope = softness.density(study, eroded)
        counted = self._in_core[subdomain.cells].sum(axis=1)
        density = (self._in_core * subdomain.halo.extend(density))[subdomain.cells].sum(1) / counted
        stiffness = _VOID + self._bearing * density**softness.power
        model = study.model.softened(stiffness)
        system = copy.copy(self._shape.system)
        system.model = model
        layout, samples = model.materials.mean(), _load_samples(study, step)
        is_force = np.reshape([it.temperature is None for it in model.loads], (-1, 1, 1))
        limits = [
            named
            for named in study.quantities
            if isinstance(named.quantity, Constraint) and named.quantity.response in OF_STIFFNESS
        ]
        responses = [study.state_responses[named.name] for named in limits]
        with open_analysis(system, responses, _TOLERANCE) as analysis:
            analysis.warm_start.earlier = self._displacements
            states = analysis.solve([Sample(layout, is_force * it.turns) for it in samples])
            self._displacements = analysis.warm_start.at_nodes()
            values = [row.mean() for row in analysis.values(states)]
            weights = np.resize(_case_weights(study), len(states)) / len(samples)
            energies = np.array([self._energy(system, state.data) for state in states])
            energy = weights @ energies
            total = subdomain.comm.allreduce(energy @ subdomain.owns)
            for pushed in self._pushes(analysis, states[0]):
                energy += _MEASURED * total * pushed
            ratios = []
            if not study.problem.is_loaded and study.problem.uses("frequency"):
                energy, frequency = self._shaken(analysis, states[0], density)
                total = subdomain.comm.allreduce(energy @ subdomain.owns)
                limited = (c for c in study.problem.constraint if c.response == "frequency")
                ratios = [(limit.min / frequency) ** 2 for limit in limited if limit.min]
        rate = self._bearing * softness.power * density ** (softness.power - 1) / stiffness
        slope *= self._in_core[: len(slope)] * self._at_nodes(rate * energy / counted)
        ratios += [
            value / named.quantity.limit
            for value, named in zip(values, limits, strict=True)
            if isinstance(named.quantity, Constraint) and named.side * named.quantity.limit > 0
        ]
        ratios += self._stress_ratios(energies.max(axis=0), density)
        return total, -slope / (total or 1.0), max([0.0, *ratios])

    def _stress_ratios(self, energy: np.ndarray, density: np.ndarray) -> list[float]:
        """The typical stress of the solid, against what each limit on its peak leaves room for."""
        study, subdomain = self._study, self._study.subdomain
        limits = [c.max for c in study.problem.constraint if c.response == "peak_stress" and c.max]
        if study.problem.flaws and any(c.response == FAILURE for c in study.problem.constraint):
            limits.append(bearable(study.domain)[0])
        designed = subdomain.owns * (self._share > 0)
        share = subdomain.comm.allreduce((self._share * self._bearing * density) @ designed)
        modulus = 1 / np.linalg.inv(study.model.materials.mean().stiffness[0])[0, 0]
        square = modulus * subdomain.comm.allreduce(energy @ designed) / study.domain.volume
        # More than half of the domain leaves no room for holes, and the loop can still add to it.
        most = (_FIRST_VOLUME / share) ** 3
        return [min(np.sqrt(square / share) / (_TYPICAL_STRESS * limit), most) for limit in limits]

    def _pushes(self, analysis: Analysis, state: Equilibrium) -> Iterator[np.ndarray]:
        """For each measured displacement, the cells' shares of the energy of a push on its region.

        So a region that no load acts on still gets members that hold it.
        """
        study, system = self._study, analysis.system
        for name in {e.name: 0 for e in study.quantities if e.quantity.response == "displacement"}:
            (integral,) = study.state_responses[name].integrals
            assert integral.by_displacement
            push = integral.patch(system).vector(integral.by_displacement, state.data)
            u = system.space.halo.extend(analysis.displacement(state, push))
            energy = self._energy(system, state.data | {"u": u})
            yield energy / (study.subdomain.comm.allreduce(energy @ study.subdomain.owns) or 1.0)

    def _shaken(
        self, analysis: Analysis, state: Equilibrium, density: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Give the cells' energy under the part's inertia along each axis, and its frequency.

        That is a first estimate, from the mean sag along the softest axis.
        """
        system, comm = analysis.system, self._study.subdomain.comm
        mass = system.model.materials.density * density**_POWER
        energy, sags = np.zeros(len(mass)), []
        for axis in np.eye(self._study.subdomain.dim):
            data = state.data | {"body": np.outer(mass, axis)}
            load = system.solid.vector(system.model.kernels.body_load, data)
            if state.coupled:
                load += state.coupled.terms.point_momentum(np.tile(axis, (len(load), 1)))
            u = analysis.displacement(state, load)
            energy += self._energy(system, state.data | {"u": system.space.halo.extend(u)})
            sags.append(comm.allreduce(np.vdot(load, u)) / comm.allreduce(np.sum(load @ axis)))
        return energy, 1 / (2 * np.pi * np.sqrt(max(sags)))

    def _energy(self, system: System, data: Data) -> np.ndarray:
        """(cells,): ∫ σ:ε"""
        solid, brick, layout = system.solid, system.model.brick, data["C"]
        if brick is None:
            energy = solid.tensors(system.model.kernels.energy, data)
        else:
            fields = layout.stiffness, layout.entry[solid.cell], data["u"], data["u"]
            by_weights = work_by_weights(brick, solid.unknowns, *fields)
            energy = np.einsum("nq,nq->n", by_weights, system.cut.weights[solid.piece])
        return np.bincount(solid.cell, energy.clip(0), len(self._share))

    def _at_nodes(self, values: np.ndarray) -> np.ndarray:
        """For each owned node, the sum over its cells."""
        subdomain = self._study.subdomain
        vertices, owned = subdomain.cells.shape[1], subdomain.owned_nodes
        return np.bincount(subdomain.cells.ravel(), values.repeat(vertices), owned)[:owned]


def _case_weights(study: Study) -> np.ndarray:
    """A case that has no weight still needs members, if a limit holds in it."""
    weights, cases = np.array(list(study.model.cases.values())), list(study.model.cases)
    limits = [e for e in study.quantities if isinstance(e.quantity, Constraint)]
    limited = np.zeros(len(cases), dtype=bool)
    for named in limits:
        if response := study.state_responses.get(named.name):
            in_all = response.extreme is not None and named.quantity.case is None
            limited |= (response.weights > 0) | in_all
    return np.where(limited & (weights == 0), weights.mean() or 1.0, weights)


def _load_samples(study: Study, step: int) -> list[Sample]:
    """Against buckling the loads are tilted, since only a sideways force asks for bracing."""
    sampler, mean = study.sampler, study.sampler.mean()
    if study.problem.has_random_loads and study.problem.optimizer.design_for == "scatter":
        return [sampler.draw(Purpose.START, step, n, _LOAD_SAMPLES) for n in range(_LOAD_SAMPLES)]
    if not study.problem.uses("buckling"):
        return [mean]
    tilts = Rotation.from_rotvec(_TILT * np.array(_TILT_AXES[study.subdomain.dim])).as_matrix()
    return [replace(mean, turns=tilt @ mean.turns) for tilt in tilts]


def _volume_limit(study: Study) -> float | None:
    """The most volume that the constraints allow, if they say."""
    domain, limits = study.domain, []
    full = domain.volume * (study.problem.material.density or 1.0)
    fixed = domain.mesh.total(domain.mesh.volumes * domain.density) - full
    for limit in study.problem.constraint:
        if limit.response == "volume" and limit.relation != "min":
            limits.append(limit.limit)
        elif limit.response == "mass" and limit.relation != "min":
            limits.append(max((limit.limit - fixed) / full, _LEAST))
    return min([1.0, *limits]) if limits else None


def _updated(
    study: Study, density: np.ndarray, gain: np.ndarray, cost: np.ndarray, room: float, move: float
) -> np.ndarray:
    """The optimality criterion: density grows with gain over cost, within the `room` in volume."""
    comm, cost = study.ranks.group, np.maximum(cost, 0)
    low, high = np.maximum(density - move, _LEAST), np.minimum(density + move, 1)
    worth = np.divide(np.maximum(gain, 0), cost, out=np.zeros(len(cost)), where=cost > 0)

    def moved(log_price: float) -> np.ndarray:
        wanted = np.clip(density * np.sqrt(worth) * np.exp(-log_price), low, high)
        return np.where(cost > 0, wanted, density)

    def excess(log_price: float) -> float:
        return comm.allreduce(cost @ (moved(log_price) - density)) - room

    if excess(-_PRICES) <= 0 or excess(_PRICES) >= 0:
        return moved(-_PRICES if excess(-_PRICES) <= 0 else _PRICES)
    return moved(brentq(excess, -_PRICES, _PRICES, xtol=1e-13))
