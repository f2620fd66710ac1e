"""The demo `fatigue_crank` from default settings, judged by CalculiX's stresses."""

import tomllib

import pytest
from launch import ROOT

import fxto
from audit.calculix import solve
from audit.judge import judge

pytestmark = pytest.mark.full


def test_the_crank_meets_its_probability_and_leaves_as_a_step_file(tmp_path):
    summary = fxto.run(ROOT / "demos/fatigue_crank.toml", tmp_path)
    for name in ("part.step", "part.inp"):
        fxto.export(tmp_path, tmp_path / name)
    stated = tomllib.loads((tmp_path / "problem.toml").read_text())
    found = judge(stated, summary, solve(tmp_path / "part.inp"))
    assert (found["verdict"], found["faults"]) == ("met", [])
    assert 1 / 1.5 < found["ratio"] < 1.5
