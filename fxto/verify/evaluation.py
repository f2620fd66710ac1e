"""Checking designs without optimizing: a problem's start design, or the result of a run."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from fxto.design.stored import StoredDesign
from fxto.problem.problem import Problem
from fxto.study.progress import Progress
from fxto.study.resolve import make_domain
from fxto.study.start import level_set_on, near_solid, start_design
from fxto.study.study import make_library, make_study
from fxto.verify.check import check_design, groups_for_check
from fxto.verify.summary import compare_checks, summarize


def evaluate_designs(
    problem: Problem, designs: Sequence[StoredDesign], comm: MPI.Comm, progress: Progress
) -> dict[str, Any]:
    """The summary of the start design or of one stored design, or the comparison of two."""
    domain = make_domain(problem, comm)
    theta = start_design(domain, seed_holes=False)
    # A design from another problem must still be solid under this one's loads.
    bounds = (domain.zones.lower, domain.zones.upper)
    level_sets = [level_set_on(domain.mesh, design).clip(*bounds) for design in designs]
    library = make_library(problem, domain.mesh.dim, comm, progress)
    busy = level_sets[0] < domain.mesh.node_size if designs else near_solid(theta)
    study = make_study(domain, library, busy, comm, groups_for_check(domain, comm))
    shapes = [study.shape_of(study.owned(level_set)) for level_set in level_sets]
    checks = [
        check_design(study, shape, problem.verify.samples, progress)
        for shape in shapes or [study.shape(study.owned(theta))]
    ]
    return summarize(study, *checks) if len(checks) == 1 else compare_checks(study, *checks)
