"""Checking designs without optimizing: a problem's start design, or the result of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.design.stored import DesignFile
from fxto.design.transfer import transfer_design
from fxto.physics.domain import Domain
from fxto.problem.problem import Problem
from fxto.study.progress import Progress
from fxto.study.resolve import make_domain, reshared
from fxto.study.restore import restored_level_set
from fxto.study.start import first_variables, near_solid, start_design
from fxto.study.study import make_library, make_study
from fxto.verify.check import check_design, groups_for_check
from fxto.verify.delivered import add_part
from fxto.verify.summary import compare_checks, summarize


def evaluate_designs(
    problem: Problem, designs: Sequence[DesignFile], comm: MPI.Comm, progress: Progress
) -> dict[str, Any]:
    """The summary of the start design or of one stored design, or the comparison of two."""
    plain = {"min_thickness": 0.0, "filter_passes": 1}  # the loop's defaults would alter a shape
    unset = {key: value for key, value in plain.items() if getattr(problem.design, key) is None}
    problem = problem.model_copy(update={"design": problem.design.model_copy(update=unset)})
    if len(designs) == 2:  # they are compared on the problem's own mesh
        verify = problem.verify.model_copy(update={"refinements": 0})
        problem = problem.model_copy(update={"verify": verify})
    domain = make_domain(problem, comm)
    if comm.size > 1:
        domain = reshared(domain, _busy(domain, designs), groups_for_check(domain, comm))
    start = start_design(domain, seed_holes=False)
    stored = [transfer_design(design, domain.mesh, domain.ownership) for design in designs]
    study = make_study(domain, make_library(domain.problem, domain.mesh.dim, comm, progress))
    level_sets = [restored_level_set(study, design, as_part=True) for design in stored]
    checks = [
        check_design(study, study.part_of(level_set), problem.verify.samples, progress)
        for level_set in level_sets
        or [study.parametrization.level_set(first_variables(study, start, as_part=True))]
    ]
    if len(checks) == 2:
        return compare_checks(study, *checks)
    summary = summarize(study, checks[0])
    add_part(summary, study, checks[0].solution.shape)
    return summary


def _busy(domain: Domain, designs: Sequence[DesignFile]) -> np.ndarray:
    """Mask of the owned nodes in or near the first design's solid."""
    if not designs:
        return near_solid(start_design(domain, seed_holes=False).theta)
    level_set = transfer_design(designs[0], domain.mesh, domain.ownership).level_set
    return level_set < domain.owned(domain.mesh.node_size)
