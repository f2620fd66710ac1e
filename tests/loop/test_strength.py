"""What the loop does for peaks and modes. The designs themselves are judged in tests/full."""

import numpy as np
import printability
import pytest
import trimesh
from cases import UNIT, beam, cantilever, script, study_of
from launch import ROOT

import fxto
from fxto.design.parametrization import Variables
from fxto.loop.first import starting_variables
from fxto.loop.goals import Goals, GoalState
from fxto.loop.notches import notch_distance
from fxto.mesh.inner_edges import inner_corner_points
from fxto.study.progress import silent
from fxto.study.smooth_study import for_loop, on_smooth_part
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


def test_a_kept_zone_that_is_too_weak_is_grown_over():
    """The start has only the kept strip, whose stress is 10. Its θ is void throughout."""
    problem = cantilever(
        cells=(20, 20),
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
        load={"where": {"x": 2, "y": [0, 0.1]}, "force": (1, 0)},
        design={"keep_solid": {"y": [-1, 0.1]}},
        objective={"volume": 1},
        constraint={"response": "peak_stress", "max": 7, "where": {"x": [0, 1.2]}},
    )
    plain, theta = study_of(problem)
    study, variables = on_smooth_part(plain), Variables(np.ones(len(theta)))
    goals, mean = Goals(study, GoalState()), lambda _: study.sampler.mean()
    batch = study.evaluate(
        study.shape(variables), mean, 1, 1e-8, True, multipliers=goals.multipliers
    )
    functions = goals.outcome(variables, batch, 0.05, 0.0, np.ones(1)).functions
    x, y = study.subdomain.points.T
    assert (functions.gradients.sum(axis=0)[(x < 1) & (np.abs(y - 0.1) < 0.03)] > 0).all()


@pytest.mark.full
@pytest.mark.parametrize("name", ["g8", "g9"])
def test_a_member_that_is_as_thin_as_may_be_neither_stalls_a_run_nor_is_cut(name, tmp_path):
    """g8's idle leg slides to the end of its support. g9's diagonals have beads as their facets."""
    summary = fxto.run(ROOT / f"tests/inputs/suite/{name}.toml", tmp_path)
    volumes = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)["volume"]
    assert summary["constraints"][0]["verdict"] == "met"
    assert len(volumes) == summary["iterations"]
    assert np.abs(np.diff(volumes[:90])).min() > 0


def test_the_price_on_soft_necks_has_the_gradient_of_its_value():
    problem = beam(
        material=UNIT,
        objective={"volume": 1, "regularization": 0},
        constraint={"response": "buckling", "min": 0.1},
    )
    study, theta = study_of(problem)
    goals, direction = Goals(study, GoalState()), np.random.default_rng(0).random(len(theta))

    def batch(step):
        shape, mean = study.shape(Variables(0.9 * theta + step * direction)), study.sampler.mean()
        return study.evaluate(shape, lambda _: mean, 1, 1e-11, True, shown_only=goals.shown_only)

    outcome = goals.outcome(Variables(0.9 * theta), batch(0), 0.05, 0.0)
    ahead, behind = (outcome.values_for(batch(step))[0] for step in (1e-6, -1e-6))
    assert outcome.weights[0]["strain_energy"] > 0
    slope = outcome.functions.gradients[0] @ direction
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-4)
