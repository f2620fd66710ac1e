"""The design in the newest checkpoint of a run that has not finished."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.problem.problem import Problem
from fxto.problem.toml import load
from fxto.responses.registry import RESPONSES
from fxto.run import checkpoint
from fxto.run.coarse import coarser
from fxto.runtime.collective import on_root
from fxto.study.progress import silent
from fxto.study.resolve import make_domain
from fxto.study.study import Study, make_library, make_study
from fxto.study.tidying import delivered
from fxto.verify.cases import find_extremes
from fxto.verify.fields import Solution, shown_solution

_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Latest:
    """This rank's share of it."""

    iteration: int
    theta: np.ndarray
    study: Study
    solution: Solution


def latest_design(folder: Path, comm: MPI.Comm) -> Latest:
    """It is on a coarser grid if the run has come no further. Collective."""
    if not on_root(comm, (folder / "run.json").exists):
        raise InputError(f"{folder}: holds no run; give the folder of one")
    domain, place = make_domain(_for_one_look(load(folder)), comm), folder
    library = make_library(domain.problem, domain.mesh.dim, comm, silent)
    while not (state := checkpoint.restore(place, study := make_study(domain, library))):
        place = place / "checkpoints" / "coarse"
        if not on_root(comm, place.exists):
            raise InputError(f"{folder}: holds no design yet; go on with `fxto run --resume`")
        domain = make_domain(coarser(domain.problem, domain.source), comm)
    shape = study.part_of(delivered(study, state.variables, state.iteration > 0))
    with study.analysis(shape, _TOLERANCE) as analysis:
        mean = analysis.solve([study.sampler.mean()])
        extremes = find_extremes(study, analysis, mean)
        solution = shown_solution(study, shape, analysis, mean, extremes)
    return Latest(state.iteration, state.variables.theta, study, solution)


def _for_one_look(problem: Problem) -> Problem:
    """Without the slow buckling modes, and without the user's responses that are not at hand."""
    terms = {k: t for k, t in problem.objective.items() if (t.response or k) in RESPONSES}
    limits = tuple(limit for limit in problem.constraint if limit.response in RESPONSES)
    verify = problem.verify.model_copy(update={"buckling": False})
    return problem.model_copy(update={"objective": terms, "constraint": limits, "verify": verify})
