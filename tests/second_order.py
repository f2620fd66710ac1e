"""Short cuts to the second-order analysis, for tests and benchmarks."""

import itertools
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from cases import study_of
from mpi4py import MPI

from fxto.cutfem.samples import sample_points
from fxto.responses.adjoint import open_analysis
from fxto.responses.equilibria import Equilibrium
from fxto.responses.recovery import von_mises
from fxto.responses.surface_stress import nodal_stress
from fxto.study.accuracy.second_order import second_order_systems


def solid(points):
    return -np.ones(len(points))


def system_of(problem, level_set=solid, halvings=0, comm=MPI.COMM_SELF):
    """The study and the system, for a function that gives φ at the problem's own nodes."""
    study = study_of(problem, comm)[0]
    at_nodes = level_set(study.subdomain.points[: study.subdomain.owned_nodes])
    return next(
        itertools.islice(second_order_systems(study, study.part_of(at_nodes)), halvings, None)
    )


def sampled_stresses(system, data):
    """The `points` all over the owned solid, and the `stress` (n, 6) there."""
    space, owned = system.space, system.solid.piece[system.model.subdomain.owns[system.solid.cell]]
    found, nodal = sample_points(system.cut, owned), nodal_stress(system, data)
    stress = np.einsum("na,nak->nk", space.element.values(found.local), nodal[found.piece])
    return SimpleNamespace(points=found.values(space, space.points), stress=stress)


@dataclass
class Solved:
    system: object
    state: Equilibrium
    values: dict
    steps: int

    def stresses(self):
        return sampled_stresses(self.system, self.state.data)

    def peak(self, where=lambda points: slice(None)):
        found = self.stresses()
        own = von_mises(found.stress[where(found.points)]).max(initial=0)
        return self.system.model.subdomain.comm.allreduce(own, MPI.MAX)


def solved(problem, level_set=solid, halvings=0, comm=MPI.COMM_SELF, tolerance=1e-8):
    """The first load case and the responses, for the mean material."""
    study, system = system_of(problem, level_set, halvings, comm)
    responses = study.state_responses
    with open_analysis(system, list(responses.values()), tolerance) as analysis:
        states = analysis.solve([study.sampler.mean()])
        steps = analysis.solver.steps
        values = dict(zip(responses, analysis.values(states)[:, 0], strict=True))
    return Solved(system, states[0], values, steps)


def on_a_sponge(problem, halvings, comm=MPI.COMM_SELF):
    """The unknowns, Ψ and the peak of a solid full of holes, after each number of halvings."""

    def sponge(points):
        return np.prod(np.sin(5 * points + 0.3), axis=1) - 0.45

    found = [solved(problem, sponge, n, comm, 1e-9) for n in range(halvings + 1)]
    return [[it.system.size, it.values["strain_energy"], it.peak()] for it in found]
