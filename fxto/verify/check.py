"""The Monte Carlo check of a design, on samples that the optimizer never saw."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.physics.domain import Domain
from fxto.physics.materials import Sample
from fxto.physics.system import System
from fxto.problem.goals import Quantity
from fxto.responses.adjoint import Analysis
from fxto.responses.base import Shape
from fxto.responses.control import Control
from fxto.responses.equilibria import Equilibrium
from fxto.responses.statistics import Estimate, estimate
from fxto.runtime.ranks import CELLS_PER_RANK
from fxto.study.accuracy.mesh_error import ANYWHERE, Refinement, refine
from fxto.study.attachment import Cohesion, cohesion_of
from fxto.study.doubts import misread, too_stiff
from fxto.study.failure_odds import Odds, odds_of
from fxto.study.library_error import library_errors
from fxto.study.memory import fits_one_rank, size_of
from fxto.study.progress import Progress
from fxto.study.real import FEW_SAMPLES, Errors, Verified
from fxto.study.sampling import Purpose
from fxto.study.study import Batch, Study
from fxto.verify.cases import Extremes, find_extremes
from fxto.verify.failure import verified_probability
from fxto.verify.fields import Solution, shown_solution
from fxto.verify.finer import FinerExtremes
from fxto.verify.forces import with_reactions

CHECK_TOLERANCE = 1e-4
_MEAN_TOLERANCE = 1e-8  # reactions, unlike Ψ, are right only to the first power of a solve's error
_BLOCK = 4  # two antithetic pairs
_ENOUGH_FOR_BLOCKS = 100  # samples, to fit a control variate and estimate an error from blocks
_FEWEST_FOR_MEAN, _FEWEST_FOR_TAIL = 4, 20  # samples; fewer bound nothing
_FOR_A_GROUP = {2: 16, 3: 200}  # samples, by the dimension
_DESERTED = 0.05  # the share of a loaded region below which the load counts as shed
_MEAN = Quantity()


@dataclass(frozen=True)
class Check:
    """What the Monte Carlo check found."""

    values: dict[str, np.ndarray]  # by response: (samples,), or (1,) for one of the shape alone
    controls: np.ndarray  # (samples,): the control variate, or zeros
    block: int  # the samples come in dependent runs of this length
    cases: dict[str, dict[str, Any]]  # resultants and reactions
    cohesion: Cohesion
    deserted: list[str]  # body loads whose region has lost nearly all its solid
    bodies: int  # connected solids that the supports hold
    islands: int  # and those that they do not
    attached_volume: float  # of the held solid outside the fixed parts, in the user's units
    solution: Solution
    extremes: Extremes
    errors: dict[str, Errors]  # by state response
    of_shape: Errors  # those of all other responses
    refinements: int  # of the mesh, to find its error
    is_random: bool  # or else its one sample is exact
    refinement: Refinement

    def estimate(self, values: np.ndarray, quantity: Quantity = _MEAN, side: int = 1) -> Estimate:
        """Estimate a statistic on the run's own mesh and library."""
        return estimate(values, quantity, side, self.block, self.controls)

    def verified(
        self, name: str, quantity: Quantity = _MEAN, side: int = 1, confidence: float = 0.95
    ) -> Verified:
        """A statistic of a response, for the converged model."""
        found, mean = (
            self.estimate(self.values[name], quantity, side),
            self.estimate(self.values[name]),
        )
        is_tail = quantity.statistic != "mean" or name in self.odds
        fewest = _FEWEST_FOR_TAIL if is_tail else _FEWEST_FOR_MEAN
        too_few = len(self.controls) < fewest and self.is_random and name in self.errors
        if name in self.odds:
            errors = self.errors[name]
            errors = replace(errors, doubts=(*errors.doubts, *[FEW_SAMPLES] * too_few))
            return verified_probability(
                self.odds[name], errors, self.extremes.origins[name], confidence
            )
        found = replace(found, interval=(None, None)) if too_few else found
        return self.errors.get(name, self.of_shape).verified(found, mean.value, confidence)

    @cached_property
    def odds(self) -> dict[str, Odds]:
        """Those of each response that is a probability of failure."""
        return {
            name: odds_of(self.values[name], self.block, self.errors[name], it.exposure)
            for name, it in self.extremes.origins.items()
        }


def check_design(
    study: Study, shape: Shape, samples: int, progress: Progress, purpose: Purpose = Purpose.CHECK
) -> Check:
    """Check a design on samples of one stream. If nothing is random, one will do. Collective."""
    subdomain = study.subdomain
    with study.analysis(shape, _MEAN_TOLERANCE) as analysis:
        mean, system = analysis.solve([study.sampler.mean()]), analysis.system
        extremes = find_extremes(study, analysis, mean)
        if study.sampler.is_random:
            solved, controls, block = _sample(study, analysis, mean, samples, progress, purpose)
        else:
            solved = dict(zip(study.state_responses, analysis.values(mean), strict=True))
            controls, block = np.zeros(1), 1
        solution, of_library = (
            shown_solution(study, shape, analysis, mean, extremes),
            library_errors(study, analysis),
        )
        doubts = study.doubts(analysis)
    del analysis  # its memory is needed for the finer meshes
    finer = FinerExtremes(extremes, bool(shape.smooth))
    refinement = refine(study, shape, progress, finer, anywhere=True)
    of_mesh, refinements = refinement.errors, refinement.count
    if refinements:
        extremes = finer.with_peaks(refinement.peaks[ANYWHERE.name])
        solution = replace(solution, extremes=extremes)
    designed = replace(system.solid, scale=study.domain.designable[subdomain.cell_row])
    volume = subdomain.comm.allreduce(designed.integral(study.model.kernels.volume, {}))
    thinning = 1.0 if study.problem.has_random_loads else study.sampler.tiles.thinning
    stiff, (of_mass, others) = (
        too_stiff(study, shape.cut.level_set, volume, refinements),
        misread(study),
    )
    errors = {}
    for name, response in study.state_responses.items():
        one_sided = [replace(doubt, side=response.refined_side) for doubt in stiff]
        mesh = of_mesh[name].unknown(*one_sided, *of_mass, *others)
        errors[name] = Errors(mesh, of_library[name], thinning, doubts[name])
    values = study.complete(shape, Batch(solved, {}), study.responses).values

    mine = subdomain.owns[shape.solid.cell]
    bodies, islands = (
        len(np.unique(np.concatenate(subdomain.comm.allgather(np.unique(system.body[pieces])))))
        for pieces in (mine & ~system.loose, mine & system.loose)
    )
    cases, cohesion = with_reactions(study, system, mean), cohesion_of(system)
    deserted = _deserted(system)
    cases = {name: case | extremes.cases[name] for name, case in cases.items()}
    return Check(
        values,
        controls,
        block,
        cases,
        cohesion,
        deserted,
        bodies,
        islands,
        volume,
        solution,
        extremes,
        errors,
        Errors(doubts=tuple(of_mass)),
        refinements,
        study.sampler.is_random,
        refinement,
    )


def with_fresh_samples(study: Study, check: Check, count: int, progress: Progress) -> Check:
    """Repeat a check's sampling on the stream that no choice of design has seen. Collective."""
    shape = check.solution.shape
    with study.analysis(shape, _MEAN_TOLERANCE) as analysis:
        mean = analysis.solve([study.sampler.mean()])
        solved, controls, block = _sample(study, analysis, mean, count, progress, Purpose.CHECK)
        doubts = study.doubts(analysis)
    errors = {name: replace(it, doubts=doubts[name]) for name, it in check.errors.items()}
    values = study.complete(shape, Batch(solved, {}), study.responses).values
    return replace(check, values=values, controls=controls, block=block, errors=errors)


def _sample(
    study: Study,
    analysis: Analysis,
    mean: list[Equilibrium],
    samples: int,
    progress: Progress,
    purpose: Purpose,
) -> tuple[dict[str, np.ndarray], np.ndarray, int]:
    """The state responses, the control variate, and the length of the samples' dependent runs."""
    block, controls = _BLOCK if samples >= _ENOUGH_FOR_BLOCKS else 1, np.zeros(samples)
    weights = np.array(list(study.problem.cases.values()))
    control = Control(analysis.system, mean, weights) if block > 1 else None
    analysis.aim_at(CHECK_TOLERANCE)

    def draw(number: int) -> Sample:
        sample = study.sampler.draw(purpose, 0, number, block)
        controls[number] = control(sample.layout) if control else 0.0
        return sample

    chunk, solved = study.ranks.across.size * analysis.batch, []
    for first in range(0, samples, chunk):
        progress("Verifying", first, samples, "")
        numbers = range(first, min(first + chunk, samples))
        solved.append(study.solve(analysis, draw, numbers, gradients=False).values)
    progress("Verifying", samples, samples, "")
    joined = {name: np.concatenate([part[name] for part in solved]) for name in solved[0]}
    return joined, study.ranks.across.allreduce(controls), block


def groups_for_check(domain: Domain, comm: MPI.Comm) -> int | None:
    """Many layouts of one design go fastest if each rank takes its own, memory permitting.

    Each then also repeats the analyses of the mean material, which in 3D cost as much as hundreds.
    So there it pays only if the mesh is too small to share.
    """
    problem, mesh = domain.problem, domain.mesh
    many = problem.verify.samples >= _FOR_A_GROUP[mesh.dim] * comm.size
    many &= mesh.dim == 2 or mesh.cell_count < CELLS_PER_RANK * comm.size
    light = fits_one_rank(problem, size_of(mesh))
    return problem.run.groups or (comm.size if many and light else None)


def _deserted(system: System) -> list[str]:
    model, subdomain, mesh = system.model, system.model.subdomain, system.model.domain.mesh
    keys = []
    for i, loading in enumerate(model.domain.loads):
        if loading.load.on_body and loading.load.where and loading.load.temperature is None:
            solid = system.solid[subdomain.owns[system.solid.cell]]
            volumes = solid.tensors(model.kernels.volume, {})
            shares = loading.cover.spread(len(mesh.cells))
            left = subdomain.comm.allreduce(volumes @ shares[subdomain.cell_row[solid.cell]])
            if left < _DESERTED * mesh.total(mesh.volumes * shares):
                keys.append(f"load.{i}")
    return keys
