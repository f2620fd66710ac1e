"""The rule that decides a verdict, and the evidence from refining and from sampling."""

import numpy as np
import pytest
from cases import UNIT, cantilever, history, script
from closed_forms import example

import fxto
from fxto.responses.doubt import Doubt
from fxto.study.accuracy.extrapolation import extrapolated
from fxto.verify.verdict import decide

pytestmark = pytest.mark.usefixtures("no_pictures")

DEFAULTS = {"refinements": None, "buckling": False}
STEEL = UNIT | {"E": 1000}


def judged(**tables):
    summary = fxto.evaluate(cantilever(**{"material": STEEL, "verify": DEFAULTS} | tables))
    return summary["constraints"], summary


def keys_of(limit):
    return [reason["key"] for reason in limit["reasons"]]


@pytest.mark.parametrize(
    ("interval", "doubt", "word"),
    [
        ((5, 9), None, "met"),
        ((9, 11), None, "undecided"),
        ((11, None), None, "not met"),
        ((5, None), None, "undecided"),
        ((5, 9), {}, "undecided"),
        ((11, 12), {}, "undecided"),
        ((5, 9), {"side": 1}, "undecided"),
        ((5, 9), {"side": -1}, "met"),
        ((11, 12), {"side": 1}, "not met"),
        ((2, 3), {"factor": 3}, "met"),
        ((2, 4), {"factor": 3}, "undecided"),
        ((31, 32), {"factor": 3}, "not met"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_verdict_holds_even_if_every_doubt_turns_out_for_the_worst(interval, doubt, word, sign):
    limit = fxto.Constraint(response="displacement", **{"max" if sign > 0 else "min": sign * 10})
    mirrored = tuple(end and sign * end for end in interval[::sign])
    doubts = (
        []
        if doubt is None
        else [Doubt("", "", "", **doubt | {"side": sign * doubt.get("side", 0)})]
    )
    verdict = decide(limit, 0.0, mirrored, doubts)
    assert verdict.word == word
    assert verdict.reasons == (tuple(doubts) if word == "undecided" else ())


def test_every_mesh_counts_and_what_diverges_is_unknown():
    falling = extrapolated(np.array([[200.0], [190], [168], [119]]))
    assert (falling.corrected(200), falling.error) == (pytest.approx(119), None)
    for least in (50, 150):
        limit = fxto.Constraint(response="buckling", min=least)
        assert decide(limit, 0, (119, 119), falling.doubts).word == "undecided"


def test_one_large_step_says_nothing_of_the_next():
    assert extrapolated(np.array([[1.0], [2.5]])).error is None


def test_one_sample_of_a_random_load_is_not_exact():
    """Ψ is 0.0378 times the load's square, so its true 99% quantile is 0.148."""
    limit = {"response": "strain_energy", "statistic": "quantile", "level": 0.99, "max": 0.1}
    load = {"where": {"x": 2}, "force": (0, -1), "magnitude": [0, 2]}
    for samples, word in ((1, "undecided"), (1000, "not met")):
        (found,), _ = judged(
            cells=(8, 4), load=load, constraint=limit, verify={"samples": samples, "refinements": 2}
        )
        assert (found["verdict"], keys_of(found)) == (word, ["verify.samples"] * (samples == 1))
    assert found["verified"]["value"] == pytest.approx(0.0378 * 1.98**2, rel=0.02)


@pytest.mark.parametrize("scatter", [None, 0.3])
def test_one_drawn_tensor_is_not_exact_in_a_stored_run_either(scatter, tmp_path):
    material = {"model": "orthotropic", "E1": 1, "E2": 1, "G12": 0.385, "nu12": 0.3}
    material |= {"scatter": scatter, "count": 1} if scatter else {}
    limit = {"response": "strain_energy", "max": 500}
    tables = {"constraint": limit, "verify": {"refinements": 1}, "optimizer": {"iterations": 0}}
    first = fxto.run(cantilever(cells=(8, 4), material=material, **tables), tmp_path)
    for (found,) in (first["constraints"], fxto.evaluate(tmp_path)["constraints"]):
        assert (found["verdict"], keys_of(found)) == (
            ("undecided", ["material.count"]) if scatter else ("met", [])
        )


@pytest.mark.parametrize("cells", [(20, 2), (10, 1)])
def test_a_tail_about_a_mean_of_zero_gets_its_own_correction(cells):
    """A bar is pulled within ±10° of its axis. Its tip then moves sideways by 4.024 sin α."""
    sway = {"response": "displacement", "where": {"x": 10}, "direction": "y"}
    tails = {"quantile": {"level": 0.95}, "cvar": {"level": 0.9}, "mean_std": {"k": 2}}
    limits = [sway | {"statistic": name, "max": 0.57, **it} for name, it in tails.items()]
    load = {"where": {"x": 10}, "force": (1, 0), "angle": [-10, 10]}
    found, _ = judged(mesh={"box": (10, 1), "cells": cells}, load=load, constraint=limits)
    for limit, true in zip(found, (0.630, 0.629, 0.809), strict=True):
        low, high = limit["verified"]["interval"]
        assert (limit["verdict"], low < true < high) == ("not met", True)


def test_a_refined_bore_is_round(tmp_path):
    """Lamé's cylinder, with radii of 1 and 4, has Ψ = 0.0022515 in each quarter."""
    text = """Disk(1) = {0, 0, 0, 4}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 11, 11};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};"""
    (found,), _ = judged(
        mesh={"file": script(tmp_path, text), "size": 0.4},
        support={"where": [{"x": 0}, {"y": 0}], "symmetry": True},
        load={"where": {"center": (0, 0), "radius": 1}, "pressure": 1},
        constraint={"response": "strain_energy", "max": 0.00221},
    )
    low, high = found["verified"]["interval"]
    assert (found["verdict"], low < 0.0022515 < high < 1.01 * low) == ("not met", True)


def test_a_slit_under_a_cell_leaves_a_limit_undecided(tmp_path):
    """Body-fitted, the slit bar has Ψ = 1.8."""
    limit = {"response": "strain_energy", "max": 1}
    text = "Rectangle(1) = {0, 0, 0, 40, 10}; Rectangle(2) = {10, 4.3, 0, 31, 0.1};"
    text += "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    load = {"where": {"x": 40, "y": [0, 4.3]}, "force": (0, -1)}
    (found,), summary = judged(
        mesh={"file": script(tmp_path, text), "grid": 1}, load=load, constraint=limit
    )
    assert (found["verdict"], keys_of(found)) == ("undecided", ["mesh.grid"])
    assert found["verified"]["errors"]["mesh"] is None
    assert any("undecided" in text and "mesh.grid" in text for text in summary["warnings"])


@pytest.mark.parametrize(
    ("fillet", "neck", "limit", "verdict"),
    [(0, 11, 2.5, "undecided"), (0, 11, 8, "met"), (3, 11, 2.5, "met"), (0, 5, 3.2, "met")],
)
def test_a_sharp_corner_that_governs_is_named(fillet, neck, limit, verdict, tmp_path):
    """A bar with a stress of 1 steps down from 14 to 12, and then gently to a long neck."""
    text = """Rectangle(1) = {0, 0, 0, 90, 14}; Rectangle(2) = {50, NECK, 0, 200, 200, 30};
    Rectangle(3) = {20, 12, 0, 100, 100, FILLET};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};"""
    text = text.replace("FILLET", str(fillet)).replace("NECK", str(neck))
    (found,), summary = judged(
        mesh={"file": script(tmp_path, text), "grid": 1},
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "symmetry": True}],
        load={"where": {"x": 90}, "pressure": -12 / neck},
        constraint={"response": "peak_stress", "max": limit},
    )
    assert (found["verdict"], keys_of(found)) == (verdict, ["mesh.file"] * (verdict != "met"))
    causes = [it["cause"] for it in found["verified"]["doubts"]]
    assert ["sharp inner corner governs" in it for it in causes] == [True] * (
        not fillet and neck > 5
    )
    if not fillet:
        (band,) = summary["stress_margin"]["bands"]
        assert np.linalg.norm(np.subtract(band["at"], (20, 12))) == pytest.approx(0.5, rel=0.02)


def test_cells_that_reach_out_of_the_part_have_the_tile_of_their_solid(tmp_path):
    """This beam on a grid is one tile. A skin of another would double its peak in some layouts."""
    it = example(950, tmp_path)
    (found,) = fxto.evaluate(it.problem(1.25))["constraints"]
    assert found["verdict"] == "met"
    assert found["verified"]["value"] == pytest.approx(it.truth, rel=0.1)


def test_a_material_that_locks_leaves_a_limit_undecided():
    material = STEEL | {"nu": 0.499, "plane": "strain"}
    (found,), _ = judged(
        cells=(8, 4), material=material, constraint={"response": "strain_energy", "max": 1}
    )
    assert (found["verdict"], "material" in keys_of(found)) == ("undecided", True)


BAR = {"box": (10, 1), "cells": (40, 4)}
TIP = {"response": "displacement", "where": {"x": 10}}


@pytest.mark.parametrize(
    ("other", "weights"),
    [(1, {}), (-0.1, {"gust": 0.1, "other": 0.9}), (-0.1, {"gust": 0}), (None, {"gust": 0.1})],
)
def test_a_limit_holds_in_every_case_whatever_its_weight(other, weights):
    """Under the gust, the tip sinks by 4.024, and the stress is 60 (1 − x/10) at the surface."""
    forces = {"other": other, "gust": -1}
    loads = [{"where": {"x": 10}, "force": (0, f), "case": n} for n, f in forces.items() if f]
    limits = [TIP | {"direction": "-y", "max": 1}, TIP | {"name": "rms", "max": 2}]
    limits += [{"response": "stress", "max": 30}, {"response": "peak_stress", "max": 50}]
    found, summary = judged(mesh=BAR, load=loads, case_weights=weights, constraint=limits)
    assert [it["verdict"] for it in found] == ["not met"] * 4
    assert [it["name"] for it in found] == ["displacement", "rms", "stress", "peak_stress"]
    assert found[0]["case"] == "gust"
    expected = [4.024, 4.028, 60 / 81**0.125]
    assert [it["verified"]["value"] for it in found[:3]] == pytest.approx(expected, rel=0.01)
    assert summary["verified"]["displacement"]["value"] == found[0]["verified"]["value"]


def test_a_run_meets_a_limit_in_two_opposite_cases(tmp_path):
    tip = {"x": 2, "y": [0.375, 0.625]}
    loads = [{"where": tip, "force": (0, f), "case": n} for n, f in (("down", -1), ("up", 1))]
    limit = {"response": "displacement", "where": tip, "direction": "-y", "max": 80}
    tables = {
        "objective": {"volume": 1},
        "optimizer": {"iterations": 60},
        "design": {"nucleation": 20},
    }
    summary = fxto.run(cantilever(cells=(32, 16), load=loads, constraint=limit, **tables), tmp_path)
    assert summary["cases"]["down"]["peak_displacement"] == pytest.approx(80, rel=0.03)
    assert summary["volume"] < 0.6
    header = (tmp_path / "history.csv").read_text().splitlines()[0].split(",")
    assert history(tmp_path)[-1, header.index("displacement")] == pytest.approx(80, rel=0.03)
