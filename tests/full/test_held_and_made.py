"""Parts on joints, and under rules for making, from default settings, judged by CalculiX."""

import json
import tomllib

import printability
import pytest
import trimesh
from cases import given
from launch import ROOT
from launch import fxto as command

import fxto
from audit.calculix import solve
from audit.judge import judge

pytestmark = pytest.mark.full


def assert_confirmed(folder):
    summary = json.loads((folder / "summary.json").read_text())
    fxto.export(folder, folder / "part.inp")
    stated = tomllib.loads((folder / "problem.toml").read_text())
    found = judge(stated, summary, solve(folder / "part.inp"))
    assert (found["verdict"], found["faults"]) == ("met", [])


def test_a_crank_on_a_pivot_and_a_rod_end_holds(tmp_path):
    """In `bump`, 4,000 N act on an arm half as long again as the rod end's."""
    pivot = {"where": {"faces": [9]}, "joint": "pin"}
    rod_end = {"where": {"faces": [11]}, "joint": "link", "direction": "x"}
    summary = fxto.run(given("crank", support=[pivot, rod_end]), tmp_path)
    _, reaction = summary["cases"]["bump"]["reactions"]
    assert abs(reaction["force"][0]) == pytest.approx(6000, rel=1e-3)
    assert reaction["moment_about_center"] == pytest.approx([0, 0, 0], abs=1e-3)
    assert_confirmed(tmp_path)


@pytest.mark.both_cores
def test_the_hub_holds_repeats_and_leaves_its_mould(tmp_path):
    command("run", ROOT / "demos/hub.toml", "-o", tmp_path, ranks=2, timeout=3600)
    fxto.export(tmp_path, tmp_path / "part.stl")
    part = trimesh.load(tmp_path / "part.stl")
    assert printability.entered_again(part) <= 0.005
    assert printability.overlap_when_turned(part, 72) >= 0.99
    assert_confirmed(tmp_path)
