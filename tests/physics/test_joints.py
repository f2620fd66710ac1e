"""Joints, springs, rigid regions, point masses and inertia relief, against closed forms."""

import numpy as np
import pytest
from cases import UNIT, script
from marks import in_full
from scipy.optimize import brentq

import fxto

L, H = 40.0, 1.0
BENDING = H**3 / 12  # EI, for a width of 1
HEAVY = UNIT | {"density": 2.0}
NO_BUCKLING = {"buckling": False}
FREQUENCY = [{"response": "frequency", "min": 1e-9}]
LEFT, RIGHT = {"x": 0}, {"x": L}
PIN, LINK = {"where": LEFT, "joint": "pin"}, {"where": RIGHT, "joint": "link", "direction": "y"}


def bar(dim=2, **tables):
    mesh = {"box": (L, H, 1)[:dim], "cells": {2: (80, 4), 3: (40, 2, 2)}[dim]}
    defaults = {"mesh": mesh, "material": HEAVY, "verify": NO_BUCKLING, "constraint": []}
    return fxto.Problem(**defaults | {"design": {"min_thickness": 0}} | tables)


def verified(summary, name="strain_energy"):
    return summary["verified"][name]["value"]


def reactions(summary, case="default"):
    return summary["cases"][case]["reactions"]


@pytest.mark.parametrize("dim", [2, 3])
def test_a_beam_on_a_pin_and_a_link_is_simply_supported(dim):
    """Under an even load q, Ψ = q² L⁵ / 120 EI, and the moment peaks at q L² / 8."""
    load = {"where": {"y": H}, "traction": (0, -1, 0)[:dim]}
    summary = fxto.evaluate(bar(dim, support=[PIN | {"direction": "z"}, LINK], load=load))
    assert verified(summary) == pytest.approx(L**5 / (120 * BENDING), rel=0.01)
    assert summary["cases"]["default"]["peak_stress"] == pytest.approx(0.75 * L**2, rel=0.01)
    for reaction in reactions(summary):
        np.testing.assert_allclose(reaction["force"], (0, L / 2, 0)[:dim], atol=1e-6)
        np.testing.assert_allclose(reaction["moment_about_center"], 0, atol=1e-6)


def test_a_link_props_a_cantilever_with_three_eighths_of_its_load():
    load = {"where": {"y": H}, "traction": (0, -1)}
    summary = fxto.evaluate(bar(support=[{"where": LEFT}, LINK], load=load))
    assert reactions(summary)[1]["force"] == pytest.approx([0, 3 * L / 8], rel=0.01, abs=1e-9)
    assert verified(summary) == pytest.approx(L**5 / (320 * BENDING), rel=0.01)
    assert any("support.1: motion along y is held twice" in it for it in summary["warnings"])


def test_a_column_between_a_pin_and_a_link_buckles_as_euler_says():
    limit = [{"response": "buckling", "min": 1e-9}]
    problem = bar(support=[PIN, LINK], load={"where": RIGHT, "force": (-1, 0)}, constraint=limit)
    expected = np.pi**2 * BENDING / L**2
    assert verified(fxto.evaluate(problem), "buckling") == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", [{}, {"rigid": True}, {"joint": "ball"}])
@pytest.mark.parametrize("stiffness", [0.001, 0.05, 1e6])
def test_a_bar_on_a_spring_yields_by_both(kind, stiffness):
    support = [{"where": LEFT, "stiffness": stiffness, **kind}] + [LINK] * ("joint" in kind)
    summary = fxto.evaluate(bar(support=support, load={"where": RIGHT, "force": (3, 0)}))
    assert verified(summary) == pytest.approx(9 * (L / H + 1 / stiffness), rel=0.002)
    assert reactions(summary)[0]["force"] == pytest.approx([-3, 0], abs=1e-4)


def test_a_spring_whose_foot_moves_stretches_a_bar_in_series():
    support = [{"where": LEFT}, {"where": RIGHT, "fix": "x", "value": [2], "stiffness": 0.05}]
    force = 2 / (L / H + 1 / 0.05)
    summary = fxto.evaluate(bar(support=support))
    assert reactions(summary)[1]["force"][0] == pytest.approx(force, rel=0.003)
    assert verified(summary) == pytest.approx(2 * force, rel=0.003)


@pytest.mark.parametrize("dim", [2, in_full(3)])
def test_a_tip_mass_lowers_a_cantilevers_frequency_and_weighs_on_it(dim):
    ratio, mass = 0.5, 2.0 * H * L

    def determinant(x):
        tip = ratio * x * (np.cos(x) * np.sinh(x) - np.sin(x) * np.cosh(x))
        return 1 + np.cos(x) * np.cosh(x) + tip

    expected = brentq(determinant, 1, 1.9) ** 2 * np.sqrt(BENDING / (mass * L**3)) / (2 * np.pi)
    tables = {"support": {"where": LEFT}, "mass": {"where": RIGHT, "mass": ratio * mass}}
    load = {"acceleration": (0, -1, 0)[:dim]}
    summary = fxto.evaluate(bar(dim, load=load, constraint=FREQUENCY, **tables))
    assert verified(summary, "frequency") == pytest.approx(expected, rel=0.01)
    (reaction,) = reactions(summary)
    assert reaction["force"][1] == pytest.approx(1.5 * mass, rel=1e-5)
    assert reaction["moment_about_center"][2] == pytest.approx(mass * L, rel=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_bar_that_is_pushed_is_stressed_by_its_own_inertia(dim):
    load = {"where": LEFT, "force": (3, 0, 0)[:dim]}
    summary = fxto.evaluate(bar(dim, inertia_relief=True, load=load))
    assert verified(summary) == pytest.approx(9 * L / 3, rel=0.002)
    found = summary["cases"]["default"]["acceleration"]
    np.testing.assert_allclose(found["linear"], (3 / (2 * L), 0, 0)[:dim], atol=1e-9)
    np.testing.assert_allclose(found["center"], (L / 2, 0.5, 0.5)[:dim])


def test_a_free_bar_that_is_struck_across_its_end_turns_about_its_centre_of_mass():
    """The moment peaks a third of the way along, at 4 F L / 27."""
    summary = fxto.evaluate(bar(inertia_relief=True, load={"where": RIGHT, "force": (0, 1)}))
    case, inertia = summary["cases"]["default"], 2 * L * (L**2 + H**2) / 12
    assert case["acceleration"]["angular"] == pytest.approx([0, 0, L / 2 / inertia])
    assert case["peak_stress"] == pytest.approx(6 * 4 * L / 27, rel=0.01)


def test_a_free_free_beam_has_its_first_elastic_frequency():
    expected = 4.730041**2 * np.sqrt(BENDING / (2 * H * L**4)) / (2 * np.pi)
    summary = fxto.evaluate(bar(inertia_relief=True, constraint=FREQUENCY))
    assert verified(summary, "frequency") == pytest.approx(expected, rel=0.01)


def test_a_force_acts_at_a_distance_through_a_rigid_end():
    load = {"where": RIGHT, "force": (0, 1), "at": (1.5 * L, 0.5), "rigid": True}
    summary = fxto.evaluate(bar(support={"where": LEFT}, load=load))
    assert verified(summary) == pytest.approx((1.5**3 - 0.5**3) * L**3 / (3 * BENDING), rel=0.01)


def test_a_rigid_stretch_of_a_beam_does_not_bend():
    """Both faces of its outer half are one rigid body, so only the inner half stores energy."""
    outer = [{"y": y, "x": (L / 2, L)} for y in (0, H)]
    load = {"where": outer, "moment": 1, "rigid": True}
    summary = fxto.evaluate(bar(support={"where": LEFT}, load=load))
    assert verified(summary) == pytest.approx(L / 2 / BENDING, rel=0.01)


def test_a_rigid_end_that_is_held_along_the_beam_cannot_turn():
    support = [{"where": LEFT}, {"where": RIGHT, "fix": "x", "rigid": True}]
    summary = fxto.evaluate(bar(support=support, load={"where": RIGHT, "force": (0, 1)}))
    assert verified(summary) == pytest.approx(L**3 / (12 * BENDING), rel=0.01)


def lug(folder, half=False, **tables):
    text = f"""Rectangle(1) = {{-2, {-2 + 2 * half}, 0, 12, {4 - 2 * half}}};
    Disk(2) = {{0, 0, 0, 1}};
    BooleanDifference{{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}}"""
    return bar(mesh={"file": script(folder, text), "grid": 0.23}, **tables)


BORE, END = {"center": (0, 0), "radius": 1.01}, {"x": 10}


def test_a_pin_presses_on_its_bore_as_a_bearing_load_does(tmp_path):
    """An even traction would pull on the far side of the bore, and halve the stress."""
    link, pin = LINK | {"where": END}, {"where": BORE, "joint": "pin"}
    pinned = lug(tmp_path, support=[pin, link], load={"where": END, "force": (1, 0)})
    held = [
        {"where": END, "joint": "ball"},
        {"where": {"x": -2}, "joint": "link", "direction": "y"},
    ]
    loaded = lug(tmp_path, support=held, load={"where": BORE, "force": (-1, 0), "bearing": True})
    first, second = map(fxto.evaluate, (pinned, loaded))
    assert verified(first) == pytest.approx(verified(second), rel=0.002)
    peaks = [it["cases"]["default"]["peak_stress"] for it in (first, second)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01)

    mirror, load = {"where": {"y": 0}, "symmetry": True}, {"where": END, "force": (0.5, 0)}
    half = fxto.evaluate(lug(tmp_path, half=True, support=[pin, mirror], load=load))
    assert 2 * verified(half) == pytest.approx(verified(first), rel=0.003)
    assert half["cases"]["default"]["peak_stress"] == pytest.approx(peaks[0], rel=0.02)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"support": PIN}, r"can rotate about z through \(0, 0.5\)"),
        ({"support": [LINK, LINK | {"where": LEFT}]}, "can move along x;"),
        ({"support": LINK | {"direction": None}}, "direction: is required for a link"),
        ({"support": PIN | {"fix": "x"}}, "a pin decides what it holds"),
        ({"support": LINK | {"value": [1]}}, "value: a joint"),
        ({"support": [PIN, LINK | {"direction": "z"}]}, "support.1.direction: in 2D"),
        ({"dim": 3, "support": [PIN, LINK]}, "support.0.direction: the region is no bore"),
        ({"support": {"where": RIGHT}}, "load.0.rigid: a plain support holds"),
        ({"inertia_relief": True, "material": UNIT}, "material.density: inertia_relief needs it"),
        ({"inertia_relief": True, "objective": {"buckling": -1}}, "no linear buckling factor"),
        ({"support": [PIN, LINK], "solver": {"nitsche": "unsymmetric"}}, "solver.nitsche: joints"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_cause(tables, message):
    load = {"where": RIGHT, "force": (0, 1, 0)[: tables.get("dim", 2)], "rigid": True}
    with pytest.raises(fxto.InputError, match=message):
        fxto.check(bar(load=load, **tables))
