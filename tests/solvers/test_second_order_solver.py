"""Second-order bricks without a matrix: against the UFL forms, with slivers, and in parallel."""

import json

import numpy as np
import pytest
from cases import FIBERS, cantilever, irregular_mesh, save, stored_mesh
from grids import box, rotation, stored_grid
from marks import in_full
from second_order import on_a_sponge, solved, system_of

from fxto.physics.matrices import Matrices
from fxto.solvers.matrix_free.second_order.stiffness import Stiffness
from fxto.study.sampling import Purpose

ITERATIVE = {"method": "iterative"}
TURN = rotation(3, 2)


def on_grid(folder, size, **tables):
    """A tilted block, with a clamp and a plane of symmetry that run through its cells."""
    return cantilever(
        mesh=stored_grid(folder, box(3, TURN), size),
        support=[{"where": {"faces": [1]}}, {"where": {"faces": [3]}, "symmetry": True}],
        load={"where": {"faces": [2]}, "force": (0, 1, 0)},
        solver=ITERATIVE,
        **tables,
    )


def hollow(points):
    return 0.3 - np.linalg.norm(points @ TURN - (0.8, 0.5, 0.1), axis=1)


@pytest.mark.parametrize("immersed", [in_full(False), True])
def test_the_product_is_that_of_the_ufl_forms(immersed, tmp_path):
    supports = [{"where": {"x": 0}}, {"where": {"z": 0}, "fix": "z"}]
    problem = (
        on_grid(tmp_path, 0.45, material=FIBERS)
        if immersed
        else cantilever("hexahedron", (4, 3, 2), material=FIBERS, support=supports)
    )
    study, system = system_of(problem, lambda x: 0.4 - np.linalg.norm(x - (0.2, 0.8, 0.1), axis=1))
    layout, matrices = study.sampler.draw(Purpose.CHECK, 0, 0).layout, Matrices(system)
    x = np.random.default_rng(0).normal(size=(system.space.owned, 3))
    expected, stiffness = (
        matrices.apply(matrices.blocks(layout), x),
        Stiffness(system, study.model.brick),
    )
    terms = stiffness.terms([layout], stiffness.supports(study.model.support_data[0]))
    found = stiffness.to_owned(stiffness.apply(terms, stiffness.from_owned(x)))
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_eight_times_the_cells_take_hardly_more_steps(tmp_path):
    steps = [solved(on_grid(tmp_path, size), hollow, tolerance=1e-6).steps for size in (0.2, 0.1)]
    assert steps[0] < 30 and steps[1] < 1.3 * steps[0]


def test_the_steps_do_not_grow_as_slivers_get_thinner():
    problem = cantilever("hexahedron", (12, 6, 4), solver=ITERATIVE)
    steps = [
        solved(problem, lambda x, top=top: x[:, 1] - top, tolerance=1e-6).steps
        for top in (4 + np.array([0.5, 1e-2, 1e-4, 1e-9])) / 6
    ]
    assert max(steps[2:]) <= steps[1] < 1.5 * steps[0]


ON_RANKS = """
import json, sys
from pathlib import Path
from mpi4py import MPI
from second_order import on_a_sponge
import fxto

numbers = on_a_sponge(fxto.load(sys.argv[1]), int(sys.argv[2]), MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    Path(sys.argv[3]).write_text(json.dumps(numbers))
"""


@pytest.mark.parametrize("mesh", ["grid", "triangle", in_full("box"), in_full("tetrahedron")])
def test_one_rank_and_three_agree(mesh, on_ranks, tmp_path):
    if mesh == "grid":
        problem = on_grid(tmp_path, 0.15)
    elif mesh == "box":
        problem = cantilever("hexahedron", (12, 6, 3), solver=ITERATIVE)
    else:
        cells = irregular_mesh(mesh, (24, 12) if mesh == "triangle" else (8, 4, 2))
        problem = cantilever(mesh, mesh=stored_mesh(tmp_path, cells))
    halvings = int(mesh != "grid")
    on_ranks(3, ON_RANKS, save(problem, tmp_path / "p.toml"), str(halvings), tmp_path / "three")
    expected = on_a_sponge(problem, halvings)
    np.testing.assert_allclose(json.loads((tmp_path / "three").read_text()), expected, rtol=1e-6)


ON_A_STUB = """
from mpi4py import MPI
import numpy as np
from cases import cantilever
from second_order import solved

load = {"body_force": (0, -1, 0)}
problem = cantilever("hexahedron", (24, 4, 2), load=load, solver={"method": "iterative"})
both = [solved(problem, lambda x: x[:, 0] - 0.3, 0, it) for it in (MPI.COMM_SELF, MPI.COMM_WORLD)]
np.testing.assert_allclose(*([it.values["strain_energy"], it.peak()] for it in both), rtol=1e-6)
"""


def test_ranks_without_any_solid_take_part(on_ranks):
    on_ranks(3, ON_A_STUB)
