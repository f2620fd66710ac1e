"""The modes in which a part buckles or vibrates.

Both come from the largest μ of A ψ = μ K ψ. For buckling, A is the softening by the stress, and the
factor is 1/μ. For vibration it is the mass, and the frequency is 1/(2π√μ). The ghost penalty is in
K alone, so slivers have no low modes; islands are in neither.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.patch import Data
from fxto.micro.layouts import independent
from fxto.physics.forms import Forms
from fxto.physics.system import System
from fxto.problem.problem import Problem
from fxto.responses.adjoint import Analysis
from fxto.responses.antisymmetric import hold, tips_over, without_motions
from fxto.responses.doubt import Doubt
from fxto.responses.equilibria import Equilibrium
from fxto.solvers.eigen import Map, Modes, largest_modes

FAR_BELOW = 0.1
"""A μ below this share of another has no say in a response or its gradient."""
_AT_A_TIME = 50_000  # pieces


class ModeKernels:
    """A mode goes in as the coefficient z."""

    def __init__(self, f: Forms, kind: str) -> None:
        def form(v: object, w: object) -> object:
            return f.softening(f.u, v, w) if kind == "buckling" else f.mass(v, w)

        self.matrix = Kernel(f, form(ufl.TrialFunction(f.scalars), ufl.TestFunction(f.scalars)))
        self.by_weight = Kernel(f, ufl.derivative(form(f.z, f.z), f.w))
        if kind == "buckling":
            self.by_displacement = Kernel(f, ufl.derivative(form(f.z, f.z), f.u))
            self.following = Kernel(f, ufl.derivative(0.5 * f.following(f.z), f.z))


mode_kernels = cache(ModeKernels)


@dataclass(frozen=True)
class Family:
    """The modes of one load case that share their symmetry."""

    state: Equilibrium  # with the supports that hold these modes
    modes: Modes
    doubts: tuple[Doubt, ...]


def families(
    analysis: Analysis, state: Equilibrium, kind: str, count: int, least: float = 0.0
) -> Iterator[Family]:
    """Find the lowest modes of the whole part, of which the mesh may hold only a half. Collective.

    Each is symmetric or antisymmetric in each plane of symmetry, so every choice is tried. A μ
    below `least`, or far below one that has been found, may be left as a bound.
    """
    system, model = analysis.system, analysis.system.model
    mirrors, doubts = model.domain.supports.mirrors[state.supports], tuple[Doubt, ...]()
    if mirrors.oblique:
        cause = (
            f"the planes of symmetry of {' and '.join(mirrors.oblique)} are not at right angles, "
            "so only the symmetric modes were sought"
        )
        mend = "model the whole part; or, for a wall without friction, give `fix` in its place"
        doubts = (Doubt(cause, f"{mirrors.oblique[0]}.symmetry", mend, side=-1),)
    if mirrors.coupled:
        cause = (
            "with joints, masses, rigid regions or inertia relief, only the modes that are "
            f"symmetric in {' and '.join(mirrors.coupled)} were sought"
        )
        doubts = (Doubt(cause, f"{mirrors.coupled[0]}.symmetry", "model the whole part", side=-1),)
    if kind == "buckling" and (levers := _levers(system.model.domain.problem, state.case)):
        cause = "the arm through which it acts could tip over, which the buckling factor leaves out"
        doubts += (
            Doubt(f"for {levers[0]}, {cause}", f"{levers[0]}.at", "model that arm", side=-1),
        )
    pencils = _pencils(system, state, kind)
    for multiply in pencils:
        modes = _largest(analysis, multiply, partial(analysis.displacement, state), count, least)
        least = max(least, FAR_BELOW * modes.values.max(initial=0))
        yield Family(state, modes, doubts)
    for number, mirrored in enumerate(mirrors.sets):
        holding = hold(system, mirrored)
        held, free = analysis.held_otherwise(state, number, holding.held), holding.free
        cause = f"mirrored in {' and '.join(mirrored.keys)}, the whole part can tip over"
        tipping = Doubt(cause, "support", "add one that holds that rotation", side=-1)
        for multiply in pencils:
            # A vibration has no momentum. Any fixed rule will do to hold a buckling mode still.
            measures = np.array([multiply(x) for x in free]) if kind == "frequency" else free
            solve = without_motions(system, partial(analysis.displacement, held), free, measures)
            modes = _largest(analysis, multiply, solve, count, least)
            least = max(least, FAR_BELOW * modes.values.max(initial=0))
            tips = kind == "buckling" and tips_over(system, state.data, multiply, free)
            yield Family(held, modes, (tipping,) if tips else ())


def lowest_modes(analysis: Analysis, state: Equilibrium, kind: str, count: int) -> Modes:
    """Find those of "buckling" or of "frequency" on the state's own supports. Collective."""
    multiply = _pencils(analysis.system, state, kind)[0]
    return _largest(analysis, multiply, partial(analysis.displacement, state), count)


def mode_data(system: System, state: Equilibrium) -> dict[str, Any]:
    """The coefficients of the forms of `ModeKernels`, but for the mode itself."""
    return {**state.data, "density": system.model.materials.density}


def _levers(problem: Problem, case: str) -> list[str]:
    """List the keys of what presses on the part from a distance."""
    loads = [(i, it) for i, it in enumerate(problem.load) if it.acts_in(case)]
    weighs = any(it.on_mass for _, it in loads)
    masses = [f"mass.{i}" for i, it in enumerate(problem.mass) if it.at and weighs]
    return [f"load.{i}" for i, it in loads if it.rigid and it.at] + masses


def _pencils(system: System, state: Equilibrium, kind: str) -> list[Map]:
    """The products with A. A pressure follows its surface, which adds to the softening.

    A patch of pressure with a free rim has no potential, and may as well be meant as a force of
    fixed direction. So it is taken both ways.
    """
    kernels, data = mode_kernels(system.model.forms, kind), mode_data(system, state)
    matrix, extend = _assembled(system, kernels.matrix, data), system.space.halo.extend

    def plain(x: np.ndarray) -> np.ndarray:
        return matrix @ extend(x)

    def following(x: np.ndarray) -> np.ndarray:
        return plain(x) + system.loaded.vector(kernels.following, data | {"z": extend(x)})

    def with_masses(x: np.ndarray) -> np.ndarray:
        assert state.coupled is not None
        return plain(x) + state.coupled.terms.point_momentum(x)

    if kind == "frequency" and system.model.couplings.masses:
        return [with_masses]
    if kind != "buckling" or state.case not in system.model.closed_pressure:
        return [plain]
    return [following] if system.model.closed_pressure[state.case] else [following, plain]


def _largest(
    analysis: Analysis, multiply: Map, solve: Map, count: int, least: float = 0.0
) -> Modes:
    system, subdomain = analysis.system, analysis.system.model.subdomain
    nodes = subdomain.node_id[system.space.node[: system.space.owned]]
    start = np.column_stack([independent((0, 4, i), nodes) - 0.4 for i in range(subdomain.dim)])
    start, tolerance = start * system.held[:, None], max(100 * analysis.solver.tolerance, 1e-9)
    return largest_modes(subdomain.comm, multiply, solve, start, count, tolerance, least)


def _assembled(system: System, kernel: Kernel, data: Data) -> sparse.csr_array:
    """(owned unknowns, local unknowns), for one component."""
    size, pieces = len(system.space.node), np.arange(len(system.solid.cell))
    matrix = sparse.csr_array((size, size))
    for first in range(0, len(pieces), _AT_A_TIME):
        some = system.solid[pieces[first : first + _AT_A_TIME]]
        rows, columns = np.broadcast_arrays(some.unknowns[:, :, None], some.unknowns[:, None])
        entries = some.tensors(kernel, data).ravel(), (rows.ravel(), columns.ravel())
        matrix += sparse.csr_array(entries, (size, size))
    return matrix[: system.space.owned]
