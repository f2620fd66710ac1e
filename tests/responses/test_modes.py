"""Modes of half models, of pressures, of parts in tension, and of cases with their own supports."""

import json

import numpy as np
import pytest
from cases import UNIT, cantilever, dense_matrix, save, script, study_of

import fxto
from fxto.responses import modes
from fxto.solvers import eigen

pytestmark = pytest.mark.usefixtures("no_pictures")

STEEL = UNIT | {"E": 1000, "density": 1}
DEFAULTS = {"refinements": None, "buckling": None}
BOTH = [{"response": "buckling", "min": 2}, {"response": "frequency", "min": 0.5}]
EULER = np.pi**2 * 1000 / 12  # times the inverse square of the buckling length


def limits_of(**tables):
    summary = fxto.evaluate(cantilever(**{"material": STEEL, "verify": DEFAULTS} | tables))
    return summary["constraints"], summary


def test_half_a_post_has_the_modes_of_the_whole():
    half = {
        "mesh": {"box": (0.5, 10), "cells": (2, 40)},
        "load": {"where": {"y": 10}, "traction": (0, -10)},
    }
    whole = half | {"mesh": {"box": (1, 10), "cells": (4, 40)}}
    ground, plane = {"where": {"y": 0}}, {"where": {"x": 0}, "symmetry": True}
    found, summary = limits_of(support=[ground, plane], constraint=BOTH, **half)
    expected, _ = limits_of(support=ground, constraint=BOTH, **whole)
    assert [it["value"] for it in found] == pytest.approx(
        [it["value"] for it in expected], rel=1e-3
    )
    assert [it["verdict"] for it in found] == ["not met"] * 2
    assert found[0]["verified"]["value"] == pytest.approx(EULER / 20**2 / 10, rel=0.01)
    assert summary["cases"]["default"]["buckling"] == pytest.approx(EULER / 20**2 / 10, rel=0.01)
    assert any("buckles at 0.2" in text for text in summary["warnings"])


def test_a_quarter_of_a_free_bar_has_its_lowest_elastic_mode():
    """Mirrored twice, nothing holds it. A free bar of 40 × 1 bends at 22.37 / 2πL² √(EI/ρA)."""
    planes = {"where": [{"x": 0}, {"y": 0}], "symmetry": True}
    mesh = {"box": (20, 0.5), "cells": (60, 2)}
    (found,), _ = limits_of(mesh=mesh, support=planes, load=(), constraint=BOTH[1])
    assert found["verified"]["value"] == pytest.approx(
        22.37 / (2 * np.pi * 40**2) * (1000 / 12) ** 0.5, rel=0.005
    )


def test_a_half_that_can_tip_over_when_mirrored_is_undecided():
    supports = [{"where": {"x": 0}, "symmetry": True}, {"where": {"center": (0, 0)}, "fix": "y"}]
    tables = {
        "mesh": {"box": (0.5, 4), "cells": (2, 16)},
        "load": {"where": {"y": 4}, "force": (0, -0.01)},
    }
    (found,), _ = limits_of(
        support=supports, constraint=BOTH[0], verify={"refinements": 1}, **tables
    )
    assert found["verdict"] == "undecided"
    assert "tip over" in found["reasons"][0]["cause"]


def test_planes_that_are_not_at_right_angles_leave_modes_undecided():
    supports = [{"where": {"y": 0}}, {"where": [{"x": 0}, {"x": 2}], "symmetry": True}]
    limit = {"response": "frequency", "min": 1e-3}
    (found,), _ = limits_of(cells=(8, 4), support=supports, load=(), constraint=limit)
    assert (found["verdict"], found["reasons"][0]["key"]) == ("undecided", "support.1.symmetry")


@pytest.mark.parametrize(("thickness", "grid", "within"), [(1, 0.25, 0.05), (0.25, 0.125, 0.015)])
def test_a_pressure_follows_a_ring(thickness, grid, within, tmp_path):
    """A thin ring buckles at 3EI/R³ along its middle line. A fixed direction would give 4EI/R³."""
    outer, inner = 10 + thickness / 2, 10 - thickness / 2
    text = f"""Disk(1) = {{0, 0, 0, {outer}}}; Disk(2) = {{0, 0, 0, {inner}}};
    Rectangle(3) = {{0, 0, 0, 11, 11}};
    BooleanDifference(4) = {{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}};
    BooleanIntersection(5) = {{Surface{{4}}; Delete;}}{{Surface{{3}}; Delete;}};"""
    (found,), _ = limits_of(
        mesh={"file": script(tmp_path, text), "grid": grid},
        support={"where": [{"x": 0}, {"y": 0}], "symmetry": True},
        load={"where": {"faces": [4]}, "pressure": 0.28 * thickness**3},
        constraint={"response": "buckling", "min": 1},
    )
    assert found["verdict"] == "not met"
    assert found["verified"]["value"] == pytest.approx(0.25 / 0.28 * 10 / outer, rel=within)


BAR = {"box": (10, 1), "cells": (40, 4)}


def test_a_pressure_on_a_columns_end_still_buckles_it_at_eulers_load():
    (found,), _ = limits_of(mesh=BAR, load={"where": {"x": 10}, "pressure": 1}, constraint=BOTH[0])
    assert found["verified"]["value"] == pytest.approx(EULER / 20**2, rel=0.01)


def test_a_case_without_weight_still_buckles_and_vibrates():
    loads = [
        {"where": {"x": 10}, "force": (f, 0), "case": n}
        for n, f in (("push", -10), ("light", -0.1))
    ]
    supports = [{"where": {"x": 0}}, {"where": {"x": 10}, "fix": "y", "case": "light"}]
    found, _ = limits_of(
        mesh=BAR, support=supports, load=loads, case_weights={"push": 0}, constraint=BOTH
    )
    cantilevers = EULER / 20**2 / 10, 3.516 / (2 * np.pi * 100) * (1000 / 12) ** 0.5
    assert [it["verified"]["value"] for it in found] == pytest.approx(cantilevers, rel=0.01)


def test_a_pulled_case_does_not_hide_one_that_a_support_pushes():
    """Pushed in by 0.01 between clamps, the bar bears a force of 1. Shear takes a tenth off."""
    supports = [{"where": {"x": 0}}, {"where": {"x": 10}, "value": [-0.01, 0], "case": "b"}]
    load = {"where": {"x": 10}, "force": (1, 0), "case": "a"}
    (found,), _ = limits_of(mesh=BAR, support=supports, load=load, constraint=BOTH[0])
    euler = EULER / 5**2
    assert found["verdict"] == "met"
    assert found["verified"]["value"] == pytest.approx(euler / (1 + euler / 1000 * 3.12), rel=0.03)


def strap(side, **tables):
    load = {"where": {"x": 4}, "force": (1, side)}
    return cantilever(
        mesh={"box": (4, 1), "cells": (24, 6)},
        material=STEEL,
        load=load,
        constraint=BOTH[0],
        **tables,
    )


@pytest.mark.parametrize("tolerance", [None, 1e-10])
@pytest.mark.parametrize("side", [0.05, 0.06, 0.1])
def test_a_strap_in_tension_has_the_factor_of_a_dense_solve(side, tolerance):
    problem = strap(side, solver={"tolerance": tolerance})
    study, theta = study_of(problem)
    with study.analysis(study.shape_of(theta), 1e-11) as analysis:
        (state,) = analysis.solve([study.sampler.mean()])
        (soften,) = modes._pencils(analysis.system, state, "buckling")
        units = np.eye(analysis.system.size).reshape(analysis.system.size, -1, 2)
        softening = np.array([soften(unit).ravel() for unit in units])
    largest = np.linalg.eigvals(np.linalg.solve(dense_matrix(study, theta), softening)).real.max()
    assert fxto.evaluate(problem)["constraints"][0]["value"] == pytest.approx(1 / largest, rel=1e-3)


def test_a_bound_in_place_of_a_factor_is_said_to_be_one():
    summary = fxto.evaluate(strap(0))
    assert any("only a lower bound" in note for note in summary["notes"])


def test_a_search_that_fails_leaves_the_limit_undecided(monkeypatch):
    monkeypatch.setattr(eigen, "_search", lambda *_: (np.zeros(0), []))
    (found,) = fxto.evaluate(strap(0.1, verify={"refinements": 1}))["constraints"]
    assert found["verdict"] == "undecided"
    assert "did not converge" in found["reasons"][0]["cause"]


def pressed_half(**tables):
    """Its lowest modes are antisymmetric, and free to slide. The pressure has a free rim."""
    return cantilever(
        mesh={"box": (1, 2), "cells": (8, 16)},
        material=STEEL,
        support=[{"where": {"x": 0}, "symmetry": True}, {"where": {"y": 0}, "fix": "y"}],
        load={"where": {"y": 2, "x": [0, 0.7]}, "pressure": 1},
        design={"holes": {"count": (1, 2), "radius": 0.25}},
        constraint=BOTH,
        **tables,
    )


def test_the_gradients_of_antisymmetric_modes_under_pressure_are_exact():
    tests = fxto.check(pressed_half(), gradients=True)["gradients"]
    assert all(test["passed"] for test in tests.values()), tests


def test_one_rank_and_two_find_the_same_antisymmetric_modes(run_on, tmp_path):
    path = save(pressed_half(optimizer={"iterations": 0}), tmp_path / "p.toml")
    one = fxto.run(path, tmp_path / "one")["constraints"]
    run_on(2, path, "-o", tmp_path / "two")
    two = json.loads((tmp_path / "two/summary.json").read_text())["constraints"]
    assert [it["value"] for it in two] == pytest.approx([it["value"] for it in one], rel=1e-5)
