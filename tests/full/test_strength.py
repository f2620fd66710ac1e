"""Designs for yield, buckling and vibration, from default settings, judged body-fitted."""

import json

import numpy as np
import printability
import pytest
import trimesh
import true_peaks
import ufl
from body_fitted import Body, within
from cases import given
from handed_on import assert_can_be_handed_on
from launch import ROOT
from launch import fxto as command
from true_peaks import BOLT_RADIUS, BOLTS

import fxto

pytestmark = pytest.mark.full
both_methods = pytest.mark.parametrize("method", ["adam", "gcmma"])

YIELD = 903


def run(demo, folder, ranks=1, **settings):
    """Returns the summary, and leaves part.stl and part.step. Keyword `a__b` sets the key a.b."""
    line = [part for k, v in settings.items() for part in ("--set", f"{k.replace('__', '.')}={v}")]
    command("run", ROOT / f"demos/{demo}.toml", "-o", folder, *line, ranks=ranks, timeout=3600)
    for name in ("part.stl", "part.step"):
        fxto.export(folder, folder / name, fixed_parts=True)
    return json.loads((folder / "summary.json").read_text())


def mean_tensor(folder):
    return np.load(folder / "library.npz")["stiffness"].mean(axis=0)


def assert_covers(summary, true):
    """The interval of the case that governs has the true peak, and is narrow, as are the bands."""
    case = max(summary["cases"].values(), key=lambda it: it["peak_stress"])
    low, high = case["peak_stress_interval"]
    print(f"true peak {true:.4g}", case, summary["volume"], summary["stress_margin"])
    assert low < true < high < 1.05 * case["peak_stress"]
    assert summary["stress_margin"]["share"] < 0.03


@both_methods
def test_the_lightest_l_bracket_rounds_its_corner_and_holds(method, tmp_path):
    summary = run("l_bracket", tmp_path, optimizer__method=method)
    true = true_peaks.of_l_bracket(tmp_path / "part.stl", summary)
    assert_covers(summary, true)
    assert 72 < true <= 82
    assert summary["verified"]["volume"]["value"] <= {"adam": 0.24, "gcmma": 1.1 * 0.24}[method]
    corners = trimesh.load(tmp_path / "part.stl").vertices
    assert np.hypot(corners[:, 0] - 0.4, corners[:, 1] - 0.4).min() > 0.005  # half a cell
    assert summary["constraints"][0]["verdict"] == "met"


def test_the_lugs_peak_is_that_of_an_independent_analysis(tmp_path):
    summary = run("lug", tmp_path)
    assert_covers(summary, true_peaks.of_lug(tmp_path / "part.stl", summary, mean_tensor(tmp_path)))
    assert_can_be_handed_on(tmp_path, [8])


def test_the_cranks_peak_is_that_of_an_independent_analysis(tmp_path):
    summary = fxto.run(given("crank"), tmp_path)
    assert_can_be_handed_on(tmp_path, [6, 10])
    assert_covers(
        summary, true_peaks.of_crank(tmp_path / "part.stl", summary, mean_tensor(tmp_path))
    )


def test_a_post_that_would_buckle_is_braced(tmp_path):
    found = {}
    for name, settings in {"stiffest": {"preset": "stiffest"}, "braced": {}}.items():
        summary = run("post", tmp_path / name, **settings)
        body = Body(tmp_path / name / "part.stl", 0.01, 1000, 0.3, [(within(y=0), [0, 1])], 2)
        found[name] = body.buckling(body.solve(within(x=(0.44, 0.56), y=2), (0, -2))[0])
        assert found[name] == pytest.approx(summary["cases"]["default"]["buckling"], rel=0.05)
    print(found, summary["verified"]["buckling"])
    assert found["stiffest"] < 0.5
    assert found["braced"] == pytest.approx(summary["verified"]["buckling"]["value"], rel=0.02)
    assert [limit["verdict"] for limit in summary["constraints"]] == ["met", "met"]


def test_a_boom_with_a_payload_doubles_its_frequency(tmp_path):
    def density(x):
        return ufl.conditional(ufl.And(x[0] > 1.88, abs(x[1] - 0.5) < 0.06), 50, 1)

    found = []
    for name, settings in {"start": {"optimizer__iterations": 0}, "end": {}}.items():
        summary = run("payload", tmp_path / name, **settings)
        body = Body(tmp_path / name / "part.stl", 0.008, 1000, 0.3, [(within(x=0), [0, 1])], 2)
        found.append(body.frequency(density))
        print(found, summary["volume"], summary["verified"]["frequency"])
        assert found[-1] == pytest.approx(summary["verified"]["frequency"]["value"], rel=0.05)
    assert found[1] > 2 * found[0]


@pytest.mark.both_cores
@both_methods
def test_the_jet_bracket_is_light_and_holds(method, tmp_path):
    summary = run("jet_bracket", tmp_path, ranks=2, optimizer__method=method)
    part = trimesh.load(tmp_path / "part.stl")
    body = true_peaks.jet_bracket(tmp_path / "part.stl")
    assert min(body.buckling(u) for u in true_peaks.jet_states(body)) > 1
    true = true_peaks.of_jet_bracket(tmp_path / "part.stl", summary, body)
    assert_covers(summary, true)
    assert true < YIELD
    assert_can_be_handed_on(tmp_path, [5.15, 9.55])
    assert 4.43e-3 * part.volume <= 210
    assert (part.is_watertight, part.body_count) == (True, 1)
    for bolt in BOLTS:
        assert np.linalg.norm(part.vertices[:, :2] - bolt, axis=1).min() < BOLT_RADIUS + 0.01
    assert np.quantile(printability.thickness(part, 3), 0.02) > 0.9 * 3


@pytest.mark.parametrize("refinements", [0, 2])
def test_one_layout_in_a_hundred_exceeds_a_limit_on_the_quantile(refinements, tmp_path):
    """On the run's mesh, each layout's peak is less than the real part's by the mesh's error."""
    problem = given("peak_quantile", verify__refinements=refinements)
    (limit,) = fxto.run(problem, tmp_path / "sized")["constraints"]
    fresh = {"seed": 1, "optimizer.iterations": 0, "design.start": tmp_path / "sized"}
    problem = fxto.load(tmp_path / "sized", fresh | {"verify": {"samples": 5000, "refinements": 0}})
    fxto.run(problem, tmp_path / "fresh")
    peaks = np.load(tmp_path / "fresh/samples.npz")["values.peak_stress"]
    share = np.mean(peaks * limit["verified"]["value"] / limit["value"] > limit["limit"])
    print(share, limit)
    assert 0.003 <= share <= 0.015
