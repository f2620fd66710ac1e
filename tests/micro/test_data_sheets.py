"""Orthotropic constants, and fibres with an orientation tensor."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import fxto
from fxto.errors import InputError
from fxto.micro.library import build_library, check_material
from fxto.micro.mori_tanaka import rotation, strain_concentration
from fxto.micro.orientation import fourth_moments, tensor_average
from fxto.micro.tensors import engineering_constants, isotropic_stiffness
from fxto.problem.toml import as_tables

PLY = {"E1": 140.0, "E2": 10.0, "G12": 5.0, "nu12": 0.3}
SHEET = PLY | {"E3": 8.0, "G13": 4.0, "G23": 3.0, "nu13": 0.25, "nu23": 0.45}
FIBRES = {"fiber": {"E": 70, "nu": 0.2}, "matrix": {"E": 3, "nu": 0.35}}
FIBRES |= {"volume_fraction": 0.2, "aspect_ratio": 20, "count": 1}


def orthotropic(dim=3, **keys):
    return build_library(fxto.Orthotropic(**keys), dim, 0, MPI.COMM_SELF)


def fibres(**keys):
    return build_library(fxto.ChoppedFiber(**FIBRES, **keys), 3, 0, MPI.COMM_SELF)[0]


def modulus_along(stiffness, direction):
    x, y, z = np.divide(direction, np.linalg.norm(direction))
    stress = np.array([x * x, y * y, z * z, y * z, x * z, x * y])
    return 1 / (stress @ np.linalg.solve(stiffness, stress))


@pytest.mark.parametrize(("dim", "constants"), [(2, PLY), (3, SHEET)])
def test_the_tensor_has_the_sheets_constants(dim, constants):
    (stiffness,) = orthotropic(dim, **constants)
    assert engineering_constants(stiffness) == pytest.approx(constants)


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_isotropic_constants_give_hookes_law_in_any_direction(plane):
    keys = {key: {"E": 2.6, "G": 1.0, "n": 0.3}[key[0]] for key in SHEET}
    found = orthotropic(2, **keys, build_direction=[1, 2, 3], plane=plane)
    assert np.allclose(found, isotropic_stiffness(2.6, 0.3, 2, plane))


def test_the_axes_follow_the_build_direction():
    (stiffness,) = orthotropic(**SHEET, build_direction=[1, 2, 2], first_axis=[3, 0, 3])
    axes = [(2, -2, 1), (2, 1, -2), (1, 2, 2)]
    assert [modulus_along(stiffness, axis) for axis in axes] == pytest.approx([140, 10, 8])
    upright = engineering_constants(orthotropic(2, **SHEET, build_direction="y")[0])
    assert upright == pytest.approx({"E1": 140, "E2": 8, "G12": 4, "nu12": 0.25})
    lying = engineering_constants(orthotropic(2, **SHEET, build_direction="x")[0])
    assert (lying["E1"], lying["E2"]) == pytest.approx((8, 140))


def test_a_turned_ply_has_the_modulus_of_laminate_theory():
    c, s = np.cos(0.5), np.sin(0.5)
    exact = 1 / (c**4 / 140 + (1 / 5 - 2 * 0.3 / 140) * c**2 * s**2 + s**4 / 10)
    (stiffness,) = orthotropic(2, **PLY, first_axis=[c, s])
    assert engineering_constants(stiffness)["E1"] == pytest.approx(exact)
    assert stiffness[0, 2] > 0


@pytest.mark.parametrize("scatter", [0.2, {"E1": 0.05, "E3": 0.3}])
def test_the_moduli_have_the_sheets_mean_and_scatter(scatter):
    found = engineering_constants(orthotropic(**SHEET, scatter=scatter, count=4000))
    for key in ("E1", "E3", "G12"):
        share = scatter.get(key, 0) if isinstance(scatter, dict) else scatter
        assert found[key].mean() == pytest.approx(SHEET[key], rel=3 * share / 4000**0.5 + 1e-12)
        assert found[key].std() / SHEET[key] == pytest.approx(share, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (PLY, "E3: is required"),
        (SHEET | {"nu23": 1.2}, "nu23: .* not positive definite"),
        (SHEET | {"nu12": 2.5, "nu13": 2.5, "nu23": 0.6}, "nu12: with .* not positive definite"),
        (SHEET | {"first_axis": "-z"}, "first_axis: lies along"),
        (SHEET | {"scatter": 5}, "scatter: .* write 5% as 0.05"),
        (SHEET | {"scatter": -0.1}, "scatter: should be a share"),
        (SHEET | {"count": 5}, "count: without `scatter`"),
    ],
)
def test_bad_constants_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        check_material(fxto.Orthotropic(**keys), 3)


def test_the_tensor_of_aligned_or_planar_fibres_gives_what_their_angles_give():
    p = np.array([np.cos(0.4) * np.cos(0.7), np.sin(0.4) * np.cos(0.7), np.sin(0.7)])
    aligned = fibres(in_plane_angle=np.degrees(0.4), out_of_plane_angle=np.degrees(0.7))
    assert np.abs(fibres(orientation_tensor=np.outer(p, p)) - aligned).max() < 1e-10
    planar = fibres(in_plane_angle=[0, 180], orientation="averaged")
    assert np.abs(fibres(orientation_tensor=[0.5, 0.5, 0]) - planar).max() < 1e-10


def test_fully_random_fibres_are_isotropic():
    found = fibres(orientation_tensor=[0.33, 0.33, 0.33])
    constants = engineering_constants(found)
    assert np.abs(found - isotropic_stiffness(constants["E1"], constants["nu12"], 3)).max() < 1e-10


@pytest.mark.parametrize(
    "shares", [(0.7, 0.25, 0.05), (1 - 2e-9, 1e-9, 1e-9), (0.6, 0.4 - 1e-8, 1e-8)]
)
def test_the_fourth_moments_contract_to_the_orientation_tensor(shares):
    assert fourth_moments(np.array(shares)).sum(axis=1) == pytest.approx(shares, rel=1e-9)


def test_the_mean_is_that_over_random_fibres_after_a_flow():
    flow = Rotation.from_rotvec([0.3, 0.5, -0.8]).as_matrix() @ np.diag([1.8, 1.0, 0.6])
    heights, weights = np.polynomial.legendre.leggauss(30)
    z, angle = (grid.ravel() for grid in np.meshgrid(heights, np.arange(60) * np.pi / 30))
    p = np.array([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    p, weights = flow @ p / np.linalg.norm(flow @ p, axis=0), np.tile(weights, 60) / 120
    own = strain_concentration(isotropic_stiffness(70, 0.2, 3), isotropic_stiffness(3, 0.35, 3), 20)
    turns = np.array([rotation(np.arctan2(y, x), np.arcsin(z)) for x, y, z in p.T])
    exact = np.tensordot(weights, turns @ own @ turns.swapaxes(1, 2), 1)
    assert np.abs(np.tensordot(tensor_average(p * weights @ p.T), own) - exact).max() < 1e-7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"orientation_tensor": [0.7, 0.2]}, "should be .a11"),
        ({"orientation_tensor": [0.7, 0.2, 0.3]}, "add up to 1, not 1.2"),
        ({"orientation_tensor": [[1, 0.1, 0], [0, 0, 0], [0, 0, 0]]}, "should be symmetric"),
        ({"orientation_tensor": [[0.5, 0.6, 0], [0.6, 0.5, 0], [0, 0, 0]]}, "negative eigenvalue"),
        ({"orientation_tensor": [1, 0, 0], "in_plane_angle": 5}, "in_plane_angle: `orient"),
    ],
)
def test_bad_orientation_tensors_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fibres(**keys)


def test_the_tables_can_be_written_and_read_again():
    for material in (
        fxto.Orthotropic(**PLY, scatter=0.1, first_axis="y"),
        fxto.ChoppedFiber(**FIBRES, orientation_tensor=[0.8, 0.2, 0]),
    ):
        problem = fxto.Problem(mesh={"box": [1, 1], "cells": [2, 2]}, material=material)
        assert fxto.Problem(**as_tables(problem)).material == material
