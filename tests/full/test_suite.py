"""The lightest part under one limit, for 25 small problems, judged by CalculiX.

A seeded generator made the problems in inputs/suite. The full solid meets the limit of each.
"""

import tomllib
from pathlib import Path

import pytest

import fxto
from audit.calculix import solve
from audit.judge import judge

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("no_pictures")]
SUITE = Path(__file__).parent.parent / "inputs" / "suite"


@pytest.mark.parametrize("name", [f"g{n}" for n in range(25)])
def test_the_limit_is_met_and_calculix_confirms_it(name, tmp_path):
    path = SUITE / f"{name}.toml"
    summary = fxto.run(path, tmp_path / "run")
    fxto.export(tmp_path / "run", tmp_path / "part.inp")
    found = judge(tomllib.loads(path.read_text()), summary, solve(tmp_path / "part.inp"))
    assert not found["faults"]
    assert found["verdict"] == "met"
