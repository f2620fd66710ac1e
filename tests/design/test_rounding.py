"""The smooth part: its rounded corners, and the one surface that all its uses share."""

import json

import numpy as np
import pytest
import trimesh
from cases import beam, cantilever, save, script, study_of
from marks import in_full

import fxto
from fxto.cutfem.slopes import Slopes
from fxto.design.rounding import rounded
from fxto.geometry.cad_part import as_solid
from fxto.geometry.skin import outline_of
from fxto.geometry.smoothing import on_finer_cells
from fxto.mesh.box import box_mesh
from fxto.mesh.planes import Plane
from fxto.mesh.subdomain import alone_with
from fxto.study.attachment import cohesion_of
from fxto.study.links import with_links
from fxto.study.tidying import smoothed


def direction(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def area(mesh, level_set):
    return as_solid(outline_of(*on_finer_cells(mesh, level_set))).area()


def ball(added, opening):
    """The radius of the ball that adds this area to a wedge of void."""
    return (added / (1 / np.tan(np.radians(opening / 2)) - np.radians(180 - opening) / 2)) ** 0.5


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize(
    ("radius", "opening", "slope"), [(2, 90, 1), (4, 90, 0.4), (3, 45, 1), (4, 45, 0.4)]
)
def test_a_crotch_gets_the_fillet_of_a_ball(radius, opening, slope, simplices):
    mesh = box_mesh((32, 32), (32, 32), simplices)
    arms = mesh.points - (16.3, 15.6)
    phi = np.minimum(arms @ direction(23), slope * arms @ direction(203 - opening)).clip(-2.5, 2.5)
    found = rounded(Slopes(alone_with(mesh)), phi, radius, np.full(len(phi), -2.5))
    assert ball(area(mesh, found) - area(mesh, phi), opening) == pytest.approx(radius, rel=0.2)


def test_a_member_is_rounded_into_its_mirror_image():
    mesh = box_mesh((32, 16), (32, 16), False)
    phi = ((mesh.points - (12.3, 0)) @ direction(-60)).clip(-2.5, 2.5)
    plane = Plane(np.zeros(3), np.array([0.0, -1, 0]), "")
    found = rounded(Slopes(alone_with(mesh)), phi, 3, np.full(len(phi), -2.5), [plane])
    assert ball(2 * (area(mesh, found) - area(mesh, phi)), 60) == pytest.approx(3, rel=0.2)


def test_a_bend_at_one_node_has_the_radius_on_the_subdivided_surface():
    def least_radius(level_set):
        outline = outline_of(*on_finer_cells(mesh, level_set, closely=True)).points
        outline = outline[(np.abs(outline - 8) < 4).all(axis=1)]
        x = np.arange(5, 11, 0.125)
        slope = np.diff(np.interp(x, *outline[outline[:, 0].argsort()].T)) / 0.125
        return 1 / np.max(np.diff(np.arctan(slope)) / (0.125 * np.hypot(1, slope[1:])))

    mesh = box_mesh((16, 16), (16, 16), False)
    x, y = mesh.points.T
    phi = y - 7.7 - 0.9 * (8 - x).clip(0, 2.5)
    assert least_radius(phi) < 0.8
    assert (
        least_radius(rounded(Slopes(alone_with(mesh)), phi, 1, np.full(len(phi), -np.inf))) > 0.85
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_what_is_convex_or_round_enough_stays_as_it_is(dim):
    mesh = box_mesh((14,) * dim, (14,) * dim, False)
    hole = (25 - np.sum((mesh.points - 7.2) ** 2, axis=1)) / 10
    for phi in (hole, -hole):
        found = rounded(Slopes(alone_with(mesh)), phi, 1.5, np.full(len(phi), -np.inf))
        np.testing.assert_allclose(found[np.abs(phi) < 1], phi[np.abs(phi) < 1], atol=1e-3)


def test_a_hair_along_the_diagonals_still_carries_its_load():
    problem = cantilever(
        mesh={"box": (1, 1), "cells": (10, 10)},
        load={"where": {"x": 1, "y": [0.9, 1]}, "force": (1, 1)},
    )
    study, _ = study_of(problem)
    x, y = study.subdomain.points.T
    phi = np.minimum(
        np.where((np.abs(x - y) < 0.01) | (x < 0.15), -0.02, 0.1), study.parametrization.upper
    )
    assert not cohesion_of(study.shape_of(phi).system).severed
    assert cohesion_of(study.part_of(phi).system).severed
    assert not cohesion_of(study.part_of(smoothed(study, phi)).system).severed


@pytest.mark.parametrize("depth", [1e-6, 1e-4, 1e-3])
def test_a_node_that_grazes_a_thick_member_is_no_lost_link(depth):
    study, _ = study_of(cantilever(mesh={"box": (2, 1), "cells": (40, 20)}))
    for centre in ((0.5, 0.5), (0.525, 0.5), (0.51, 0.47)):
        to_centre = np.linalg.norm(study.subdomain.points - centre, axis=1)
        radius = to_centre[np.abs(to_centre - 0.16).argmin()] - depth
        phi = (radius**2 - to_centre**2) / (2 * radius)
        np.testing.assert_array_equal(with_links(study, study.part_of(phi)).cut.level_set, phi)


def bends(path):
    """The angles between the sides of an extruded outline, in degrees, but for its corners."""
    part = trimesh.load(path)
    upright = (np.abs(part.face_normals[part.face_adjacency, 2]) < 0.5).all(axis=1)
    return np.degrees(part.face_adjacency_angles[upright & ~part.face_adjacency_convex])


@pytest.mark.parametrize("kind", ["box", "grid", in_full("solid")])
def test_the_check_the_files_and_the_history_have_one_part(kind, tmp_path):
    bar = script(tmp_path, "Rectangle(1) = {0, 0, 0, 2, 1};")
    mesh = {"mesh": {"file": bar, "grid": 0.0623}} if kind == "grid" else {}
    problem = beam(2 + (kind == "solid"), iterations=15, material=cantilever().material, **mesh)
    summary = fxto.run(problem, tmp_path / "run")
    fxto.export(tmp_path / "run", tmp_path / "part.stl")
    volume, solid = summary["solid_volume"], fxto.result(tmp_path / "run").solid()
    assert trimesh.load(tmp_path / "part.stl").volume == pytest.approx(volume, rel=3e-3)
    error = 3e-3 if kind == "grid" else 2e-3  # there solid.vtu rounds the envelope's corners off
    assert (solid.volume or solid.area) == pytest.approx(volume, rel=error)

    facets = problem.model_copy(
        update={"design": problem.design.model_copy(update={"smooth": False})}
    )
    assert fxto.run(facets, tmp_path / "facets")["solid_volume"] == pytest.approx(volume, rel=2e-3)
    if kind != "solid":
        fxto.export(tmp_path / "facets", tmp_path / "facets.stl")
        smooth, faceted = (
            np.quantile(bends(tmp_path / it), 0.95) for it in ("part.stl", "facets.stl")
        )
        assert smooth < faceted / 3


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("dim", [2, 3])
def test_one_rank_and_three_round_alike(dim, run_on, tmp_path):
    design = {"holes": {"count": (4, 2), "radius": 0.17}, "min_radius": 0.2}
    problem = beam(
        dim,
        iterations=2,
        material=cantilever().material,
        design=design,
        solver={"method": "direct"},
    )
    path = save(problem, tmp_path / "p.toml")
    one = fxto.run(path, tmp_path / "one")
    run_on(3, path, "-o", tmp_path / "three")
    designs = [np.load(tmp_path / name / "design.npz")["level_set"] for name in ("one", "three")]
    np.testing.assert_allclose(*designs, atol=1e-6)
    three = json.loads((tmp_path / "three/summary.json").read_text())
    assert three["part"]["thickness"] == pytest.approx(one["part"]["thickness"], rel=1e-2)


def test_a_radius_of_very_many_cells_is_refused():
    with pytest.raises(fxto.InputError, match=r"design\.min_radius: 3 is 30 cells"):
        fxto.evaluate(cantilever(design={"min_radius": 3}))
