"""Time fxto on the start design of a demo, and print the figures as one JSON object.

    python benchmarks/step.py demos/beam_Ia.toml [--set KEY=VALUE] [--design OUT.npz]

A step is the loop's own: cut, assemble, solve, gradients, update, and the cut of the next design.
"""

import argparse
import cProfile
import json
import pstats
import resource
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fxto  # isort: skip (first: it sets the number of threads)
import numpy as np
from mpi4py import MPI

from fxto.design.parametrization import Variables
from fxto.loop.loop import optimize
from fxto.loop.state import first_state
from fxto.problem.toml import parse_setting
from fxto.study.progress import silent
from fxto.study.resolve import make_domain
from fxto.study.start import first_variables, start_design
from fxto.study.study import Study, make_library, make_study
from fxto.verify.check import check_design

# Where the time goes: each stage is the functions of these files and names.
STAGES = {
    "assembly": [("matrices", "__init__"), ("matrices", "blocks"), ("stiffness", "__init__")],
    "preconditioner": [
        ("linear", "_preconditioner"),
        ("solver", "_multigrid"),
        ("multigrid", "smoother_for"),
    ],
    "CG steps": [
        ("petsc", "precondition"),
        ("band", "precondition"),
        ("matrices", "apply"),
        ("conjugate_gradients", "conjugate_gradients"),
    ],
    "gradients": [("adjoint", "_gradients")],
    "shape responses": [("study", "complete")],
    "update and the next cut": [("mma", "update"), ("descent", "update"), ("step", "take_step")],
}


def prepare(path: Path, settings: dict[str, object]) -> tuple[Study, np.ndarray]:
    problem, comm = fxto.load(path, settings), MPI.COMM_WORLD
    domain = make_domain(problem, comm)
    start = start_design(domain, seed_holes=False)
    study = make_study(domain, make_library(problem, domain.mesh.dim, comm, silent))
    return study, first_variables(study, start).theta


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def stage_shares(step: Callable[[], object]) -> dict[str, float]:
    profile = cProfile.Profile()
    profile.runcall(step)
    stats = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    total = max(row[3] for row in stats.values())
    return {
        stage: sum(r[3] for (f, _, name), r in stats.items() if (Path(f).stem, name) in functions)
        / total
        for stage, functions in STAGES.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--design", type=Path, help="also time the rest, and store the design here")
    parser.add_argument("--iterations", action="store_true", help="only count one solve's CG steps")
    options = parser.parse_args()
    settings = dict(map(parse_setting, options.set))
    settings |= {"verify.refinements": 0, "verify.buckling": False, "verify.samples": 48}
    study, theta = prepare(options.problem, settings)

    def step() -> float:
        state = first_state(Variables(theta), study.problem.optimizer.method)
        next(optimize(study, state))
        return state.history["seconds"][0]

    def warm_step() -> float:
        return statistics.median([step() for _ in range(options.repeats + 1)][1:])

    if options.iterations:
        with study.analysis(study.shape(Variables(theta)), 1e-3) as analysis:
            analysis.solve([study.sampler.mean()])
        print(json.dumps({"iterations": analysis.solver.steps}))
        return
    figures = {"step": warm_step()}
    figures["peak_bytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    if options.design:
        figures["stages"] = stage_shares(step)
        shape, mesh = study.shape(Variables(theta)), study.problem.mesh
        level_set = shape.cut.level_set.reshape(np.add(mesh.cells, 1))
        np.savez(options.design, box=mesh.box, cells=mesh.cells, level_set=level_set)
        check_design(study, shape, 4, silent)
        few, many = (
            median_seconds(partial(check_design, study, shape, n, silent), 1) for n in (4, 52)
        )
        figures["layout"] = (many - few) / 48
        study, theta = prepare(options.problem, settings | {"optimizer.design_for": "mean"})
        figures["deterministic"] = warm_step()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main()
