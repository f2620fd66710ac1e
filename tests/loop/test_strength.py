"""What the loop does for peaks and modes. The designs themselves are judged in tests/full."""

import numpy as np
import printability
import pytest
import trimesh
from cases import UNIT, beam, cantilever, script, study_of
from launch import ROOT

import fxto
from fxto.loop.first import starting_variables
from fxto.loop.notches import notch_distance
from fxto.mesh.inner_edges import inner_corner_points
from fxto.study.progress import silent
from fxto.study.smooth_study import for_loop
from fxto.study.start import start_design

pytestmark = pytest.mark.usefixtures("no_pictures")

PEAK = {"response": "peak_stress", "max": 60}


def l_bracket(**settings):
    return fxto.load(ROOT / "demos/l_bracket.toml", {"mesh.parameters": {"n": 40}, **settings})


def level_set_in_corner(study, variables):
    corner = np.linalg.norm(study.subdomain.points - 0.4, axis=1).argmin()
    return study.shape(variables).cut.level_set[corner]


def test_an_inner_corner_gets_a_notch_that_cannot_close():
    study, _ = study_of(l_bracket(**{"design.nucleation": 0}))
    variables = starting_variables(study, start_design(study.domain, seed_holes=False), silent)
    assert level_set_in_corner(study, variables) > 0
    variables.theta = np.where(variables.pinned, variables.theta, -1.0)
    assert level_set_in_corner(study, variables) > 0


def test_there_is_no_notch_without_a_peak_stress_or_without_a_corner():
    assert notch_distance(study_of(l_bracket(preset="stiffest"))[0]) is None
    assert notch_distance(study_of(cantilever(constraint=[PEAK]))[0]) is None


def test_the_inner_edge_of_a_step_is_found_and_a_bore_is_none(tmp_path):
    text = """Box(1) = {0, 0, 0, 4, 2, 2}; Box(2) = {2, 1, -1, 3, 2, 4};
    Cylinder(3) = {0.8, 1, -1, 0, 0, 4, 0.4};
    BooleanDifference{Volume{1}; Delete;}{Volume{2, 3}; Delete;}"""
    problem = cantilever(
        "hexahedron",
        mesh={"file": script(tmp_path, text), "grid": 0.3},
        load={"where": {"x": 4}, "force": (0, -1, 0)},
    )
    mesh = study_of(problem)[0].domain.mesh
    points = inner_corner_points(mesh, 0.1, 0.3)
    np.testing.assert_allclose(points[:, :2], np.tile([2, 1], (len(points), 1)), atol=1e-6)
    assert np.diff([0, *np.sort(points[:, 2]), 2]).max() < 0.11


def test_a_limit_on_the_peak_holds_in_a_lighter_part(tmp_path):
    problem = beam(
        iterations=60,
        material=UNIT,
        design={"nucleation": 20},
        objective={"volume": 1},
        constraint=[PEAK],
        verify={"refinements": 1},
    )
    summary = fxto.run(problem, tmp_path)
    (limit,) = summary["constraints"]
    assert (limit["verdict"], limit["confidence"]) == ("met", 0.95)
    assert limit["verified"]["value"] > 0.6 * 60
    assert summary["volume"] < 0.5


def test_without_a_load_a_fixed_mass_gets_the_two_bars_that_hold_it():
    study, _ = study_of(fxto.load(ROOT / "tests/inputs/suite/g7.toml"))
    start = start_design(study.domain, seed_holes=True)
    level_set = study.shape(starting_variables(study, start, silent)).cut.level_set

    def is_solid(*place):
        return level_set[np.linalg.norm(study.subdomain.points - place, axis=1).argmin()] < 0

    assert is_solid(28, 11) and is_solid(28, 29)
    assert not (is_solid(20, 20) or is_solid(50, 3) or is_solid(50, 37))


def test_members_that_stress_would_let_grow_thinner_keep_the_least_thickness(tmp_path):
    """A loop on the core ends at a volume of 0.68, with members twice as thick as asked."""
    settings = {"design.min_thickness": 5.625, "optimizer.iterations": 100}
    summary = fxto.run(fxto.load(ROOT / "tests/inputs/suite/g16.toml", settings), tmp_path)
    fxto.export(tmp_path, tmp_path / "part.stl", thickness=100)
    lengths = printability.thickness(trimesh.load(tmp_path / "part.stl"), dim=2, rays=500)
    assert 0.85 * 5.625 < np.quantile(lengths, 0.02) < 1.2 * 5.625
    assert summary["constraints"][0]["verdict"] == "met"
    assert summary["volume"] < 0.6


@pytest.mark.parametrize(
    ("design", "has_core"),
    [({}, False), ({"filter_radius": 4.8}, True), ({"filter_radius": 4, "filter_passes": 2}, True)],
)
def test_a_filter_too_narrow_for_the_least_thickness_leaves_it_to_a_core(design, has_core):
    design = {"min_thickness": 3 / 16, "nucleation": 5} | design
    study, _ = study_of(beam(material=UNIT, design=design, constraint=PEAK))
    assert (study.erosion is not None, for_loop(study).quadratic is None) == (has_core, has_core)
