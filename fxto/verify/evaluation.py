"""Checking designs without optimizing: a problem's start design, or the result of a run."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from fxto.design.stored import StoredDesign
from fxto.design.transfer import transfer_design
from fxto.problem.problem import Problem
from fxto.study.progress import Progress
from fxto.study.resolve import make_domain
from fxto.study.restore import restored_level_set
from fxto.study.start import first_variables, near_solid, start_design
from fxto.study.study import make_library, make_study
from fxto.verify.check import check_design, groups_for_check
from fxto.verify.summary import compare_checks, summarize


def evaluate_designs(
    problem: Problem, designs: Sequence[StoredDesign], comm: MPI.Comm, progress: Progress
) -> dict[str, Any]:
    """The summary of the start design or of one stored design, or the comparison of two."""
    domain = make_domain(problem, comm)
    start = start_design(domain, seed_holes=False)
    stored = [transfer_design(design, domain.mesh) for design in designs]
    library = make_library(problem, domain.mesh.dim, comm, progress)
    busy = stored[0].level_set < domain.mesh.node_size if stored else near_solid(start.theta)
    study = make_study(domain, library, busy, comm, groups_for_check(domain, comm))
    level_sets = [restored_level_set(study, design) for design in stored]
    checks = [
        check_design(study, study.shape_of(level_set), problem.verify.samples, progress)
        for level_set in level_sets
        or [study.parametrization.level_set(first_variables(study, start))]
    ]
    return summarize(study, *checks) if len(checks) == 1 else compare_checks(study, *checks)
