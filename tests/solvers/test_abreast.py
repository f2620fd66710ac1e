"""Four solves abreast on a 3D grid, against the same solves one at a time."""

import platform

import numpy as np
import pytest
from cases import FIBERS, cantilever
from grids import box, rotation, stored_grid
from launch import python
from marks import in_full
from second_order import system_of

from fxto.physics.system import System
from fxto.solvers.choice import solvers_for
from fxto.study.sampling import Purpose


def hollow(points):
    return 0.35 - np.linalg.norm(points - (0.8, 0.5, 0.1), axis=1)


def solver_of(folder, degree):
    """On a tilted block, whose clamp and plane of symmetry run through its cells."""
    problem = cantilever(
        mesh=stored_grid(folder, box(3, rotation(3, 2)), 0.11 if degree == 1 else 0.25),
        material=FIBERS,
        support=[{"where": {"faces": [1]}}, {"where": {"faces": [3]}, "symmetry": True}],
        load={"where": {"faces": [2]}, "force": (0, 1, 0)},
        solver={"method": "iterative"},
    )
    study, system = system_of(problem, hollow)
    if degree == 1:
        system = System(system.model.first_order, system.cut.first_order())
    return study, solvers_for(system)(system.model.support_data[0], 1e-9)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("layouts", ["aaaa", "abma", in_full("abc"), in_full("aabbc")])
def test_solves_abreast_equal_those_alone(degree, layouts, tmp_path, caplog):
    study, solver = solver_of(tmp_path, degree)
    known = {name: study.sampler.draw(Purpose.STEP, 0, n).layout for n, name in enumerate("abc")}
    known["m"] = study.sampler.mean().layout
    loads = np.random.default_rng(0).normal(size=(len(layouts), solver.system.space.owned, 3))
    loads *= solver.system.held[:, None] * 1e6 ** np.arange(len(layouts))[:, None, None]
    loads[1] = 0
    with solver:
        operators = [solver.operator(known[name]) for name in layouts]
        assert solver.groups(len(layouts))[0] == slice(0, 4)
        together = solver.solve(operators, loads)
        for operator, load, found in zip(operators, loads, together, strict=True):
            (alone,) = solver.solve([operator], load[None])
            np.testing.assert_allclose(found, alone, atol=1e-6 * np.abs(alone).max())
            residual = solver.apply(operator, found) - load
            assert np.linalg.norm(residual) <= 1e-5 * np.linalg.norm(load)
    assert not caplog.records


@pytest.mark.full
@pytest.mark.parametrize(("name", "features"), [("haswell", "+avx2,+fma"), ("generic", "")])
def test_the_kernels_are_right_for_narrower_vector_units(name, features, tmp_path):
    if "x86" not in platform.machine():
        name, features = "generic", ""
    variables = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    chosen = "abreast_equal or ufl_forms"
    files = [__file__, __file__.replace("abreast", "grid_solver")]
    python("-m", "pytest", "-k", chosen, *files, NUMBA_CACHE_DIR=str(tmp_path), **variables)
