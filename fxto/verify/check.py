"""The Monte Carlo check of a design, on samples that the optimizer never saw."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.problem.goals import Quantity
from fxto.responses.base import Shape
from fxto.responses.control import Control
from fxto.responses.statistics import Estimate, estimate
from fxto.study.attachment import Cohesion, cohesion_of
from fxto.study.memory import fits_one_rank
from fxto.study.progress import Progress
from fxto.study.sampling import Purpose
from fxto.study.study import Batch, Study
from fxto.xfem.domain import Domain
from fxto.xfem.model import Sample
from fxto.xfem.system import System

CHECK_TOLERANCE = 1e-4
_DESERTED = 0.05  # the share of a loaded region below which the load counts as shed
_MEAN = Quantity()


@dataclass(frozen=True)
class Check:
    """What the Monte Carlo check found."""

    values: dict[str, np.ndarray]  # by response: (samples,), or (1,) for one of the shape alone
    controls: np.ndarray  # (samples,): the control variate, or zeros
    block: int  # the samples come in dependent runs of this length
    cohesion: Cohesion
    deserted: list[str]  # body loads whose region has lost nearly all its solid
    bodies: int  # connected solids that the supports hold
    islands: int  # and those that they do not
    attached_volume: float  # of the held solid outside the fixed parts, in the user's units

    def estimate(self, values: np.ndarray, quantity: Quantity = _MEAN, side: int = 1) -> Estimate:
        return estimate(values, quantity, side, self.block, self.controls)


def check_design(study: Study, shape: Shape, samples: int, progress: Progress) -> Check:
    sampler, subdomain = study.sampler, study.subdomain
    samples = samples if sampler.is_random else 1
    # To fit a control variate and estimate an error, there must be enough independent runs.
    block, controls = 4 if samples >= 100 else 1, np.zeros(samples)
    # Without scatter there is only one solve, so it may as well be exact.
    with study.analysis(shape, CHECK_TOLERANCE if samples > 1 else 1e-8) as analysis:
        weights = np.array(list(study.problem.cases.values()))
        control = Control(analysis, sampler.mean(), weights) if block > 1 else None

        def draw(number: int) -> Sample:
            sample = sampler.draw(Purpose.CHECK, 0, number, block)
            controls[number] = control(sample.layout) if control else 0.0
            return sample

        chunk, solved = study.ranks.across.size * analysis.batch, []
        for first in range(0, samples, chunk):
            progress("Verifying", first, samples, "")
            numbers = range(first, min(first + chunk, samples))
            solved.append(study.solve(analysis, draw, numbers, gradients=False).values)
        progress("Verifying", samples, samples, "")
    joined = {name: np.concatenate([part[name] for part in solved]) for name in solved[0]}
    values = study.complete(shape, Batch(joined, {})).values

    system, cut = analysis.system, shape.cut
    mine = subdomain.owns[cut.cell]
    bodies, islands = (
        len(np.unique(np.concatenate(subdomain.comm.allgather(np.unique(system.body[pieces])))))
        for pieces in (mine & ~system.loose, mine & system.loose)
    )
    designed = system.solid[study.model.materials.part[system.solid.cell] < 0]
    volume = subdomain.comm.allreduce(designed.integral(study.model.kernels.volume, {}))
    controls = study.ranks.across.allreduce(controls)
    return Check(
        values, controls, block, cohesion_of(system), _deserted(system), bodies, islands, volume
    )


def groups_for_check(domain: Domain, comm: MPI.Comm) -> int | None:
    """Many layouts of one design go fastest if each rank takes its own, memory permitting."""
    problem, mesh = domain.problem, domain.mesh
    many = problem.verify.samples >= 16 * comm.size
    light = fits_one_rank(len(mesh.cells), mesh.dim, mesh.reference.is_simplex)
    return problem.run.groups or (comm.size if many and light else None)


def _deserted(system: System) -> list[str]:
    model, subdomain = system.model, system.model.subdomain
    solid = system.solid[subdomain.owns[system.solid.cell]]
    volumes, keys = solid.tensors(model.kernels.volume, {}), []
    for i, loading in enumerate(model.domain.loads):
        if loading.load.on_body and loading.load.where is not None:
            left = subdomain.comm.allreduce(volumes @ loading.where[subdomain.cell_id[solid.cell]])
            if left < _DESERTED * (model.domain.mesh.volumes @ loading.where):
                keys.append(f"load.{i}")
    return keys
