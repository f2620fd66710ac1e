"""The modes in which a part buckles or vibrates.

Both come from the largest μ of A ψ = μ K ψ. For buckling, A is the softening by the stress, and the
factor is 1/μ. For vibration it is the mass, and the frequency is 1/(2π√μ). The ghost penalty is in
K alone, so slivers have no low modes; islands are in neither.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from fxto.micro.layouts import independent
from fxto.responses.adjoint import Analysis, Equilibrium
from fxto.responses.doubt import Doubt
from fxto.solvers.eigen import Map, Modes, largest_modes
from fxto.xfem.bodies import FREE, rigid_modes
from fxto.xfem.forms import Forms
from fxto.xfem.kernels import Kernel
from fxto.xfem.mirrors import Mirrored
from fxto.xfem.patch import Data
from fxto.xfem.rigidity import unit_points
from fxto.xfem.system import System

FAR_BELOW = 0.1
"""A μ below this share of another has no say in a response or its gradient."""
_AT_A_TIME = 50_000  # pieces
_TIPPING = 0.01  # of ∫ |σ|: with more softening than this, a free rotation is unstable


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
    pencils = _pencils(system, state, kind)
    for multiply in pencils:
        modes = _lowest(analysis, state, multiply, count, least)
        least = max(least, FAR_BELOW * modes.values.max(initial=0))
        yield Family(state, modes, doubts)
    for number, mirrored in zip(model.mirrored_sets[state.supports], mirrors.sets, strict=True):
        held, free = analysis.on_supports(state, number), _free_motions(system, mirrored)
        for multiply in pencils:
            # Vibrations have no momentum. Any fixed rule will do to hold a buckling mode still.
            weighted = np.array([multiply(x) for x in free]) if kind == "frequency" else free
            tips = kind == "buckling" and _tips_over(system, state, multiply, free)
            cause = f"mirrored in {' and '.join(mirrored.keys)}, the whole part can tip over"
            doubt = Doubt(cause, "support", "add one that holds that rotation", side=-1)
            modes = _lowest(analysis, held, multiply, count, least, free, weighted)
            yield Family(held, modes, (doubt,) if tips else ())


def lowest_modes(analysis: Analysis, state: Equilibrium, kind: str, count: int) -> Modes:
    """Find those of "buckling" or of "frequency" on the state's own supports. Collective."""
    return _lowest(analysis, state, _pencils(analysis.system, state, kind)[0], count)


def mode_data(system: System, state: Equilibrium) -> dict[str, Any]:
    """The coefficients of the forms of `ModeKernels`, but for the mode itself."""
    return {**state.data, "density": system.model.materials.density}


def _pencils(system: System, state: Equilibrium, kind: str) -> list[Map]:
    """The products with A. A pressure follows its surface, which adds to the softening.

    A patch of pressure with a free rim has no potential, and may as well be meant as a force of
    fixed direction. So it is taken both ways.
    """
    kernels, data = mode_kernels(system.model.forms, kind), mode_data(system, state)
    matrix, extend = _assembled(system, kernels.matrix, data), system.enrichment.halo.extend

    def plain(x: np.ndarray) -> np.ndarray:
        return matrix @ extend(x)

    def following(x: np.ndarray) -> np.ndarray:
        return plain(x) + system.loaded.vector(kernels.following, data | {"z": extend(x)})

    if kind != "buckling" or state.case not in system.model.closed_pressure:
        return [plain]
    return [following] if system.model.closed_pressure[state.case] else [following, plain]


def _lowest(
    analysis: Analysis,
    state: Equilibrium,
    multiply: Map,
    count: int,
    least: float = 0.0,
    free: np.ndarray | None = None,
    weighted: np.ndarray | None = None,
) -> Modes:
    """Modes have no part of the `free` rigid motions, as the `weighted` ones measure that."""
    system, subdomain = analysis.system, analysis.system.model.subdomain
    enrichment, comm = system.enrichment, subdomain.comm
    nodes = subdomain.node_id[enrichment.node[: enrichment.owned]]
    start = np.column_stack([independent((0, 4, i), nodes) - 0.4 for i in range(subdomain.dim)])

    def solve(load: np.ndarray) -> np.ndarray:
        if free is None or weighted is None or not len(free):
            return analysis.displacement(state, load)

        def less(x: np.ndarray, motions: np.ndarray, measures: np.ndarray) -> np.ndarray:
            products = comm.allreduce(np.tensordot(measures, [*motions, x], ([1, 2], [1, 2])))
            return x - np.tensordot(np.linalg.solve(products[:, :-1], products[:, -1]), motions, 1)

        return less(analysis.displacement(state, less(load, weighted, free)), free, weighted)

    tolerance = max(100 * analysis.solver.tolerance, 1e-9)
    return largest_modes(
        comm, multiply, solve, start * system.held[:, None], count, tolerance, least
    )


def _free_motions(system: System, mirrored: Mirrored) -> np.ndarray:
    """Find the rigid motions (n, owned unknowns, dim) that are left free. Collective."""
    model, enrichment = system.model, system.enrichment
    subdomain = model.subdomain
    mine = system.supported[subdomain.owns[system.supported.cell]]
    total = mirrored.restraint[model.supported.index[mine.facet]].sum(axis=0)
    resistance, motions = np.linalg.eigh(subdomain.comm.allreduce(total))
    points = unit_points(model.domain.mesh, subdomain.points[enrichment.node[: enrichment.owned]])
    free = rigid_modes(points) @ motions[:, resistance <= FREE * resistance[-1]]
    return np.moveaxis(free, 2, 0) * system.held[:, None]


def _tips_over(system: System, state: Equilibrium, multiply: Map, free: np.ndarray) -> bool:
    """Whether the loads drive one of the free rigid motions on, as they do a pendulum's."""
    if not len(free):
        return False
    model, comm = system.model, system.model.subdomain.comm
    work = comm.allreduce(np.tensordot(free, [multiply(x) for x in free], ([1, 2], [1, 2])))
    energy, volume = (
        comm.allreduce(system.solid.integral(kernel, state.data))
        for kernel in (model.kernels.energy, model.kernels.volume)
    )
    stress = np.sqrt(model.materials.library[:, 0, 0].mean() * abs(energy) * volume)
    return np.linalg.eigvalsh(work)[-1] * model.domain.mesh.extent.max() ** 2 > _TIPPING * stress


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
