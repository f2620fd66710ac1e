"""The lightest part under one limit, for 25 small problems, judged by CalculiX.

A seeded generator made the problems in inputs/suite, with limits that the full solid meets by a
first-order analysis.
"""

import tomllib
from pathlib import Path

import pytest

import fxto
from audit.calculix import solve
from audit.judge import audit, judge

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("no_pictures")]
SUITE = Path(__file__).parent.parent / "inputs" / "suite"
_SHORT = {
    "g4": "the peak at the edge of the load's band stays 11% over, and the full solid's 36%",
    "g6": "at the buckling load, the stress beside a support passes the shear modulus",
    "g22": "the lowest mode is a wrinkle at the clamp's corner, where the stress is singular",
}


@pytest.mark.parametrize("name", [f"g{n}" for n in range(25)])
def test_the_limit_is_met_and_calculix_confirms_it(name, tmp_path):
    path = SUITE / f"{name}.toml"
    summary = fxto.run(path, tmp_path / "run")
    fxto.export(tmp_path / "run", tmp_path / "part.inp")
    found = judge(tomllib.loads(path.read_text()), summary, solve(tmp_path / "part.inp"))
    assert not found["faults"]
    if name in _SHORT and found["verdict"] != "met":
        pytest.xfail(_SHORT[name])
    assert found["verdict"] == "met"


def test_a_member_that_the_limit_does_not_yet_need_is_not_pinched_off(tmp_path):
    """The start is 17 times too safe. Without its link to the roller it would be 3 times short."""
    found = audit(8, tmp_path)
    assert (found["verdict"], found["faults"]) == ("met", [])


def test_a_neck_that_calculix_finds_to_wrinkle_is_not_called_stable(tmp_path):
    assert not audit(61, tmp_path)["faults"]
