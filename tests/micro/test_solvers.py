"""The two periodic solvers, against another program, closed forms and each other."""

import base64

import numpy as np
import pytest
from mpi4py import MPI

from fxto.errors import RunError
from fxto.micro import fft_solver
from fxto.micro.dolfinx_solver import PeriodicProblem
from fxto.micro.methods import choose_method
from fxto.micro.random_field import RandomCells
from fxto.micro.tensors import lame_constants, lame_stiffness

BLOB_BITS = (
    "PA4H4P/f////f+H8D+AOCGHAfA/D/H/v/v/nfgPgHgDACAHAfg/g/j/n/n/hfgfgPwHgHAHgPgfg/g/j/D/B/Afw"
    "f4PwPgPgPgfg/g/j/D/D+Df4f4fwfwPwfgfg/h/j/H+H+HfGfwfwfwfg/A/g/j/n/H+HOHPGfgfgfgfg/A/BPHHH"
    "AHAHOEOAPAPAPAfAfAOCAGAGAGQAcAcAOAPAPAfAPAAGAGAOAE4A8A8AcAfAPAPAPEAOAOAOwP4B8B4Z8+fefOPE"
    "PEAOAPwP4f/f//5/Y/M/POPk"
)
CENTRES = (np.arange(32) + 0.5) / 32 - 0.5
IMAGES = {
    "laminate": (np.indices((32, 32))[0] < 12).astype(np.uint8),
    "disc": (np.hypot(CENTRES[:, None], CENTRES) < 0.3).astype(np.uint8),
    "blob3d": np.unpackbits(np.frombuffer(base64.b64decode(BLOB_BITS), np.uint8)).reshape(
        12, 12, 12
    ),
}
# Upper triangles from scikit-fem 12.0.2: one Q1 element per voxel, E = 10 and 1, nu = 0.3.
SCIKIT_FEM = {
    ("laminate", "stress"): [
        [1.65871864, 0.497615592, 0.0],
        [4.524284678, 0.0],
        [0.5805515239],
    ],
    ("laminate", "strain"): [
        [2.031930334, 0.8708272859, 0.0],
        [5.180904002, 0.0],
        [0.5805515239],
    ],
    ("disc", "stress"): [
        [1.678144564, 0.4564250772, 0.0],
        [1.678144564, 0.0],
        [0.5442674524],
    ],
    ("disc", "strain"): [
        [2.028758066, 0.7728848108, 0.0],
        [2.028758066, 0.0],
        [0.5477286494],
    ],
    ("blob3d", "stress"): [
        [4.709300956, 1.66906173, 1.459720146, -0.0141831009, -0.1042466027, -0.08712341754],
        [5.017437585, 1.497760838, -0.05253318673, -0.02782785937, -0.1233293913],
        [3.95439725, -0.0730586053, -0.07785756696, -0.04614154042],
        [1.262436038, -0.04398094895, -0.04187308193],
        [1.185391925, -0.001146889268],
        [1.468373866],
    ],
}
SOLVERS = ["fft", "mumps", "gamg"]


def phases(dim, contrast=10.0, plane="stress", nus=(0.3, 0.3)):
    return np.array(
        [lame_constants(E, nu, dim, plane) for E, nu in zip((1.0, contrast), nus, strict=True)]
    )


def solve(solver, image, lame, tolerance=1e-7):
    if solver == "fft":
        return fft_solver.homogenize(image, lame, tolerance)
    problem = PeriodicProblem(image.shape, MPI.COMM_SELF)
    return problem.homogenize(image, lame, tolerance, direct=solver == "mumps")


def error(found, exact):
    scale = np.sqrt(np.diag(exact))
    return np.abs((found - exact) / np.outer(scale, scale)).max()


def noise(shape):
    return np.random.default_rng(0).integers(2, size=shape, dtype=np.uint8)


def grains(dim, resolution):
    return RandomCells(dim, 0, 1, 4 * np.pi, 25.0, resolution, 0.5).cell(0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("name", "plane"), SCIKIT_FEM)
def test_tensors_match_scikit_fem(solver, name, plane):
    image, rows = IMAGES[name], SCIKIT_FEM[name, plane]
    upper = np.array([[0.0] * i + row for i, row in enumerate(rows)])
    found = solve(solver, image, phases(image.ndim, plane=plane))
    assert error(found, upper + np.triu(upper, 1).T) < 2e-7


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("axis", range(3))
def test_layers_have_the_harmonic_mean_across_and_the_arithmetic_mean_in_shear_along(solver, axis):
    image = (np.indices((4, 5, 6))[axis] < 2).astype(np.uint8)
    lam, mu = phases(3, nus=(0.2, 0.4))[image.ravel()].T
    found = solve(solver, image, phases(3, nus=(0.2, 0.4)))
    assert found[axis, axis] == pytest.approx(1 / np.mean(1 / (lam + 2 * mu)))
    shears = [np.mean(mu) if i == axis else 1 / np.mean(1 / mu) for i in range(3)]
    assert np.diag(found)[3:] == pytest.approx(shears)


@pytest.mark.parametrize("solver", SOLVERS)
def test_equal_phases_give_their_own_tensor(solver):
    lame = phases(2, contrast=1.0)
    assert error(solve(solver, noise((6, 5)), lame), lame_stiffness(*lame[0], 2)) < 1e-12


@pytest.mark.parametrize("shape", [(13, 8), (1, 7), (7, 1), (2, 2), (5, 4, 7), (4, 3, 1)])
@pytest.mark.parametrize("nus", [(0.3, 0.3), (0.499, -0.5)])
def test_the_solvers_agree_on_any_shape(shape, nus):
    image, lame = noise(shape), phases(len(shape), 100.0, "strain", nus)
    assert error(solve("fft", image, lame, 1e-11), solve("mumps", image, lame)) < 1e-9


@pytest.mark.parametrize("contrast", [0.1, 50.0, 900.0, 1e6])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_the_fft_solver_keeps_its_tolerance(contrast, tolerance):
    image, lame = grains(2, 40), phases(2, contrast)
    assert error(solve("fft", image, lame, tolerance), solve("mumps", image, lame)) < tolerance


def test_the_tensor_does_not_depend_on_where_the_period_starts():
    image, lame = noise((9, 6)), phases(2)
    shifted = np.roll(image, (4, 1), (0, 1))
    assert error(solve("mumps", shifted, lame), solve("mumps", image, lame)) < 1e-12


@pytest.mark.parametrize("solver", ["fft", "mumps"])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_tensor_scales_with_the_unit_of_stress(solver, unit):
    image, lame = noise((9, 6)), phases(2)
    scaled = solve(solver, image, unit * lame, 1e-3) / unit
    assert error(scaled, solve(solver, image, lame, 1e-3)) < 1e-6


def test_a_solve_that_runs_out_of_steps_stops_the_run(monkeypatch):
    monkeypatch.setattr(fft_solver, "_MAX_STEPS", 2)
    with pytest.raises(RunError, match="did not converge"):
        solve("fft", noise((8, 8)), phases(2))


def test_size_and_contrast_choose_the_solver_unless_it_is_named():
    assert choose_method((32, 32), phases(2)).solver == "dolfinx"
    assert choose_method((100, 100), phases(2)).solver == "fft"
    assert choose_method((100, 100), phases(2, 1e6)).solver == "dolfinx"
    assert choose_method((100, 100, 100), phases(3, 1e6)).solver == "fft"
    assert choose_method((32, 32), phases(2), "fft").solver == "fft"


@pytest.mark.full
def test_a_cell_of_a_million_voxels_is_right_to_a_thousandth():
    image, lame = grains(3, 100), phases(3, 50.0)
    tolerance = choose_method(image.shape, lame).tolerance
    assert error(solve("fft", image, lame, tolerance), solve("fft", image, lame, 1e-6)) < 1e-3
