"""Designs for yield, buckling and vibration, from default settings, judged body-fitted."""

import json

import numpy as np
import printability
import pytest
import trimesh
import ufl
from body_fitted import Body, within
from cases import given
from dolfinx import fem
from launch import ROOT
from launch import fxto as command

import fxto

pytestmark = pytest.mark.full
both_methods = pytest.mark.parametrize("method", ["adam", "gcmma"])

YIELD = 903
BOLTS = np.array([(312.4 + x, -87.3 + y) for x in (-74, 74) for y in (0, 52)])
BOLT_RADIUS, FLANGE_TOP = 5.15, 148.05
PIN, PIN_RADIUS = np.array([312.4, -108.3, 184.9]), 9.55
OBLIQUE = 42300 * np.array([0, -np.sin(np.radians(42)), np.cos(np.radians(42))])


def run(demo, folder, ranks=1, **settings):
    """Returns the summary, and leaves the part in part.stl. Keyword `a__b` sets the key a.b."""
    line = [part for k, v in settings.items() for part in ("--set", f"{k.replace('__', '.')}={v}")]
    command("run", ROOT / f"demos/{demo}.toml", "-o", folder, *line, ranks=ranks, timeout=3600)
    fxto.export(folder, folder / "part.stl", fixed_parts=True)
    return json.loads((folder / "summary.json").read_text())


@both_methods
def test_the_lightest_l_bracket_rounds_its_corner_and_holds(method, tmp_path):
    summary = run("l_bracket", tmp_path, optimizer__method=method)
    body = Body(tmp_path / "part.stl", 0.005, 1, 0.3, [(within(y=1), [0, 1])], 2)
    u, _ = body.solve(
        within(x=1), (0, -1), lambda x, n: ufl.as_vector([0, ufl.conditional(x[1] > 0.32, -1, 0)])
    )
    x, y = body.cell_corners.transpose(2, 0, 1)
    to_rims = np.hypot(1 - x, np.abs(y - 0.36) - 0.04)
    counted = np.minimum(1 - y, to_rims) > summary["stress_margin"]["distance"]
    peak = body.von_mises(u)[counted].max()
    print(f"true peak {peak:.4g}", summary["volume"], summary["verified"]["peak_stress"])
    assert peak == pytest.approx(80, rel=0.1)
    assert np.hypot(x - 0.4, y - 0.4).min() > 0.01
    assert summary["constraints"][0]["verdict"] == "met"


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


def judge_jet_bracket(path, margin, size=2.0):
    """By case: the share of the volume above yield outside the margin, and the buckling factor."""

    def to_bolts(x):
        across = np.hypot(x[0] - BOLTS[:, :1], x[1] - BOLTS[:, 1:]).min(axis=0) - BOLT_RADIUS
        return np.hypot(across, np.maximum(x[2] - FLANGE_TOP, 0))

    def to_bore(x):
        return np.hypot(x[1] - PIN[1], x[2] - PIN[2]) - PIN_RADIUS

    body = Body(path, size, 113800, 0.342, [(lambda x: to_bolts(x) < 0.08, range(3))])
    ds = body.surface(lambda x: to_bore(x) < 0.08)
    arm, n = ufl.SpatialCoordinate(body.mesh) - ufl.as_vector(PIN), ufl.FacetNormal(body.mesh)

    def pressed(push, measure, wanted):
        """The pin presses on the half of the bores that it is pushed against."""
        traction = -ufl.max_value(-ufl.dot(n, push), 0) * n
        scale = wanted / fem.assemble_scalar(fem.form(measure(traction) * ds))
        return body.solve_for(fem.Constant(body.mesh, scale) * ufl.dot(traction, body.v) * ds)[0]

    def pulled(force):
        along = fem.Constant(body.mesh, np.divide(force, np.linalg.norm(force)))
        return pressed(along, lambda traction: ufl.dot(traction, along), np.linalg.norm(force))

    states = [pulled(force) for force in ((0, 0, 35600), (0, -37800, 0), OBLIQUE)]
    states.append(pressed(ufl.as_vector([0, arm[0], 0]), lambda t: ufl.cross(arm, t)[2], 565e3))
    x = body.cell_corners.reshape(-1, 3).T
    counted = to_bolts(x) > margin
    shares = [
        np.average((body.von_mises(u).ravel() > YIELD) & counted, weights=body.volumes.repeat(4))
        for u in states
    ]
    return shares, [body.buckling(u) for u in states]


@pytest.mark.both_cores
@both_methods
def test_the_jet_bracket_is_light_and_holds(method, tmp_path):
    summary = run("jet_bracket", tmp_path, ranks=2, optimizer__method=method)
    part = trimesh.load(tmp_path / "part.stl")
    shares, factors = judge_jet_bracket(tmp_path / "part.stl", summary["stress_margin"]["distance"])
    print(shares, factors, summary["mass"], summary["seconds"], summary["verified"]["peak_stress"])
    assert max(shares) < 1e-3
    assert min(factors) > 1
    assert 4.43e-3 * part.volume <= 350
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
