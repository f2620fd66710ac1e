"""What a peak stress leaves out, and what it may not."""

import numpy as np
import pytest
from cases import UNIT, cantilever, script
from marks import in_full

import fxto

DEFAULTS = {"refinements": None, "buckling": False}


def peak_limit(most, verify=DEFAULTS, **tables):
    limit = {"response": "peak_stress", "max": most} | tables.pop("options", {})
    summary = fxto.evaluate(cantilever(constraint=limit, verify=verify, **tables))
    return summary["constraints"][0], summary


def test_a_peak_over_nothing_is_undecided():
    found, summary = peak_limit(
        1e6, DEFAULTS | {"stress_margin": 0.2}, options={"where": {"x": [0, 0.1]}}
    )
    assert (found["verdict"], found["reasons"][0]["key"]) == ("undecided", "verify.stress_margin")
    assert "nothing was examined" in summary["warnings"][0]


def test_a_region_beside_a_clamp_has_its_peak():
    """A beam of 8 × 1 has a stress of 48 at its clamp."""
    tables = {"mesh": {"box": (8, 1), "cells": (80, 10)}, "material": UNIT | {"nu": 0}}
    tables["load"] = {"where": {"x": 8}, "force": (0, -1)}
    found, _ = peak_limit(40, options={"where": {"x": [0, 0.15]}}, **tables)
    assert found["verdict"] == "not met"
    assert found["verified"]["value"] == pytest.approx(48, rel=0.05)


@pytest.mark.parametrize("load", [{"force": (0, 0, -800)}, in_full({"pressure": 1})])
def test_the_underside_of_a_thin_plate_is_no_rim(load):
    """As a beam, the plate has a stress of 100 in the middle and 200 at its clamps.

    It cannot contract there, which leaves √(1 − ν + ν²) of that as von Mises's stress.
    """
    found, summary = peak_limit(
        90,
        {"refinements": 1},
        mesh={"box": (40, 20, 2), "cells": (20, 10, 3)},
        support=[{"where": {"x": 0}}, {"where": {"x": 40}}],
        load={"where": {"z": 2}} | load,
    )
    assert found["verdict"] == "not met"
    width = summary["stress_margin"]["bands"][0]["width"]
    moment = 1 - 6 * width / 40 + 6 * (width / 40) ** 2
    assert found["verified"]["value"] == pytest.approx(200 * moment * np.sqrt(0.79), rel=0.03)
    assert summary["stress_margin"]["share"] < 0.05


def test_a_pins_bore_is_not_left_out(tmp_path):
    """CalculiX, with C3D10 and a cosine pressure, has 480 MPa at the side of the bore."""
    text = """Box(2) = {0, -12, 0, 40, 24, 6}; Cylinder(3) = {40, 0, 0, 0, 0, 6, 12};
    BooleanUnion(4) = {Volume{2}; Delete;}{Volume{3}; Delete;};
    Cylinder(5) = {40, 0, -1, 0, 0, 8, 5};
    BooleanDifference(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};"""
    bore = {"center": (40, 0, 3), "radius": 5, "axis": "z"}
    found, summary = peak_limit(
        355,
        {"refinements": 1},
        mesh={"file": script(tmp_path, text), "grid": 2},
        load={"where": bore, "force": (12_000, 0, 0), "bearing": True},
    )
    low, high = found["verified"]["interval"]
    assert (found["verdict"], low < 480 < high < 1.1 * low) == ("not met", True)
    (note,) = (text for text in summary["notes"] if "leaves out" in text)
    assert ("support.0" in note, "load.0" in note) == (True, False)


def test_a_support_of_another_case_leaves_no_margin(tmp_path):
    text = """Rectangle(1) = {0, -6, 0, 60, 12}; Disk(2) = {30, 0, 0, 4};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    pull, wall = {"where": {"x": 60}, "force": (1500, 0), "case": "pull"}, {"where": {"x": 0}}
    parked = {"where": {"center": (30, 0), "radius": 4}, "case": "parked"}
    tables = {"mesh": {"file": script(tmp_path, text), "grid": 1}, "options": {"case": "pull"}}
    alone, _ = peak_limit(400, load=pull, **tables)
    both, _ = peak_limit(
        400, support=[wall, parked], load=[pull, pull | {"case": "parked"}], **tables
    )
    assert both["verdict"] == "not met"  # the net section alone has 375
    assert both["verified"]["value"] == pytest.approx(alone["verified"]["value"], rel=1e-4)


def test_a_mirror_image_has_the_same_peak():
    peaks = []
    for wall, sign, span in ((0, -1, [2, 3]), (4, 1, [1, 2])):
        supports = [{"where": {"x": wall}}, {"where": {"x": 4 - wall}, "fix": "y"}]
        load = {"where": {"y": 1, "x": span}, "force": (sign, -1), "moment": -0.2 * sign}
        problem = cantilever(mesh={"box": (4, 1), "cells": (24, 6)}, support=supports, load=load)
        peaks.append(fxto.evaluate(problem)["cases"]["default"]["peak_stress"])
    assert peaks[0] == pytest.approx(peaks[1], rel=1e-6)


def test_a_band_is_narrow_and_has_the_stress_at_its_edge_unless_the_user_gives_the_margin():
    """A stub of 6 × 1 has 36 at its clamp, and 30 at a distance of 1."""
    tables = {"mesh": {"box": (6, 1), "cells": (12, 2)}, "material": UNIT | {"nu": 0}}
    tables["load"] = {"where": {"x": 6}, "force": (0, -1)}
    found, summary = peak_limit(33, **tables)
    assert found["verdict"] == "not met"
    clamp, rim = summary["stress_margin"]["bands"]
    assert (clamp["key"], clamp["stress"]) == ("support.0", pytest.approx(36, rel=0.03))
    circles = np.pi / 2 * (clamp["width"] ** 2 + rim["width"] ** 2)
    assert summary["stress_margin"]["share"] == pytest.approx(circles / 6, rel=0.15)
    found, _ = peak_limit(33, DEFAULTS | {"stress_margin": 1}, **tables)
    assert (found["verdict"], found["verified"]["value"]) == ("met", pytest.approx(30, rel=0.01))


def test_a_design_that_leaves_a_clamp_has_a_band_at_its_own_edge():
    """The solid is a beam of 2 × 0.47, with a stress of 54.3 at its clamp."""
    found, summary = peak_limit(
        70,
        load={"where": {"x": 2, "y": [0, 0.4]}, "force": (0, -1)},
        design={"void": {"y": [0.47, 9]}, "filter_radius": 0},
    )
    assert (found["verdict"], found["verified"]["doubts"]) == ("met", [])
    width = summary["stress_margin"]["bands"][0]["width"]
    assert found["verified"]["value"] == pytest.approx(54.3 * (1 - width / 2), rel=0.03)
    assert summary["stress_margin"]["share"] < 0.03


def test_the_peak_of_a_beam_one_cell_thick_is_not_capped():
    """Its nodal means are a third of the stress at its surface, which is 6 under this moment."""
    supports = [{"where": {"x": 0}, "fix": "x"}, {"where": {"center": (0, 0)}, "fix": "y"}]
    loads = [
        {"where": {"x": 2, "y": [y, y + 0.5]}, "force": (f, 0)} for y, f in ((0, 2), (0.5, -2))
    ]
    mesh = {"box": (2, 1), "cells": (200, 1)}
    problem = cantilever(mesh=mesh, material=UNIT | {"nu": 0}, support=supports, load=loads)
    assert fxto.evaluate(problem)["cases"]["default"]["peak_stress"] == pytest.approx(6, rel=0.01)


def test_the_far_side_of_a_point_load_counts():
    """Three-point bending: the underside has 1.5 F L = 24 in the middle."""
    supports = [{"where": {"x": x}, "fix": "y"} for x in (0, 16)]
    supports.append({"where": {"center": (0, 0.5)}, "fix": "x"})
    load = {"where": {"center": (8, 1)}, "force": (0, -1)}
    found, _ = peak_limit(
        21.5, mesh={"box": (16, 1), "cells": (16, 2)}, support=supports, load=load
    )
    assert found["verdict"] != "met"
    assert found["verified"]["value"] == pytest.approx(24, rel=0.08)
