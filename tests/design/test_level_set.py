import numpy as np
import pytest
from cases import CELL_TYPES, cantilever, irregular_mesh, stored_mesh, study_of

import fxto
from fxto.cutfem.cut import cut_mesh
from fxto.cutfem.interface import interface_area, truncated_distance
from fxto.design.parametrization import Variables
from fxto.design.seeding import hole_pattern
from fxto.mesh.box import box_mesh
from fxto.mesh.locate import locate
from fxto.mesh.regions import signed_distance


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_plane_has_its_exact_area_and_distance(cell_type, tmp_path):
    mesh = irregular_mesh(cell_type)
    subdomain = study_of(cantilever(cell_type, mesh=stored_mesh(tmp_path, mesh)))[0].subdomain
    distance = subdomain.points[:, 0] - 0.83
    cut, band = cut_mesh(subdomain, 7 * distance), 2.5 * subdomain.node_size
    assert interface_area(subdomain, cut)[0] == pytest.approx(np.prod(mesh.extent[1:]))
    np.testing.assert_allclose(truncated_distance(subdomain, cut), distance.clip(-band, band))


def test_the_distance_from_a_sphere_is_right_to_second_order():
    subdomain = study_of(cantilever("hexahedron", (32, 16, 8)))[0].subdomain
    distance, h = np.linalg.norm(subdomain.points - (1, 0.5, 0), axis=1) - 0.35, 1 / 16
    found = truncated_distance(subdomain, cut_mesh(subdomain, np.expm1(distance)))
    np.testing.assert_allclose(found, distance.clip(-2.5 * h, 2.5 * h), atol=2 * h**2)


def test_the_filter_has_the_weights_of_a_cone():
    study, theta = study_of(cantilever())
    centre, h = 10 * 11 + 5, 0.1
    phi = study.parametrization.level_set(Variables(np.eye(len(theta))[centre]))
    weights = np.array([1.6, 0.6, 1.6 - 2**0.5])
    expected = 2.5 * h * weights / (weights @ [1, 4, 4])
    np.testing.assert_allclose(phi[[centre, centre + 1, centre + 12, centre + 2]], [*expected, 0])


def test_two_passes_of_the_filter_leave_no_ripple_and_have_their_transpose():
    study, theta = study_of(cantilever(design={"filter_passes": 2, "filter_radius": 2.4}))
    parametrization, x = study.parametrization, study.subdomain.points
    ripple = parametrization.level_set(Variables(np.cos(np.pi * x[:, 0] / 0.1)))
    assert np.abs(ripple[np.abs(x - (1, 0.5)).max(axis=1) < 0.11]).max() < 0.01 * 0.25
    change, weights = np.random.default_rng(0).uniform(-0.01, 0.01, (2, len(theta)))
    at, moved = Variables(0 * theta), Variables(change)
    difference = weights @ (parametrization.level_set(moved) - parametrization.level_set(at))
    assert parametrization.pull_back(at, weights[None])[0] @ change == pytest.approx(difference)


@pytest.mark.parametrize(("side", "volume"), [(1, 0.125 + 0.005 / 2), (-1, 1 - np.pi * 0.3**2 / 2)])
def test_keep_zones_hold_whatever_the_design_variables_are(side, volume):
    zones = {"keep_solid": {"x": [0, 0.25]}, "keep_void": {"center": (1, 0.5), "radius": 0.3}}
    problem = cantilever(cells=(400, 200), design=zones)
    study, theta = study_of(problem)
    shape = study.shape(Variables(np.full(len(theta), float(side))))
    # With θ = 1 the box stays, and the one layer of cells behind the load.
    assert study.responses["volume"].evaluate(shape)[0] == pytest.approx(volume, abs=3e-4)


def test_holes_are_centred_in_an_even_pattern_and_run_through_in_z():
    mesh = box_mesh((3, 1, 0.5), (24, 8, 2))
    level_set = hole_pattern(mesh, fxto.Holes(count=(6, 2), radius=0.1)).reshape(25, 9, 3)
    np.testing.assert_allclose(level_set[2::4, 2::4], 0.1)
    np.testing.assert_allclose(level_set[::4, 2::4], 0.1 - 0.25)


def test_a_cylinder_ends_at_its_length():
    cylinder = fxto.Region(center=(0, 0, 0), radius=1, axis="y", length=4)
    points = np.array([[0.5, 0, 0], [0, 3, 0], [0, 6, 4]], dtype=float)
    np.testing.assert_allclose(signed_distance(cylinder, points, ""), [-0.5, 1, 5])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_linear_level_set_moves_to_another_mesh_unchanged(cell_type):
    source = irregular_mesh(cell_type, jitter=0)
    points = np.random.default_rng(0).random((200, source.dim)) * source.extent
    slope = np.array([1, -2, 3])[: source.dim]
    np.testing.assert_allclose(
        locate(source, points).interpolate(source.points @ slope), points @ slope
    )
