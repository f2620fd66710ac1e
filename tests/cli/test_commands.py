import json
import re
import runpy
import shlex

import numpy as np
import pytest
import trimesh
from cases import beam, save
from launch import ROOT, fxto, python
from marks import in_full

import fxto as library
from fxto.cli.demos import copy_demo, demos

QUICK = ("--set", "optimizer.iterations=2", "--set", "verify.samples=4")
QUICK += ("--set", "verify.refinements=0", "--set", "design.nucleation=4")
QUICK += ("--set", "verify.buckling=false")


def test_a_demo_goes_from_init_to_a_part(tmp_path):
    assert "beam_Ia" in fxto("init").stdout
    fxto("init", "BEAM_ia", cwd=tmp_path)
    few = ("--set", "material.count=5")
    listing = fxto("homogenize", "beam_Ia.toml", "-o", "lib.npz", *few, cwd=tmp_path).stdout
    assert np.load(tmp_path / "lib.npz")["stiffness"].shape == (5, 3, 3)
    mean, _, _, _, reuss, voigt = map(float, re.search(r"^E1 (.*)", listing, re.M)[1].split())
    assert reuss < mean < voigt
    assert (tmp_path / "lib.cells.png").exists()

    done = fxto("run", "beam_Ia.toml", "-o", "out", *few, *QUICK, cwd=tmp_path)
    assert re.search(r"^Optimizing 2/2 +0:00:00 left", done.stderr, re.M)
    assert "\x1b" not in done.stdout + done.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    again = json.loads(fxto("evaluate", "out", "--json", cwd=tmp_path).stdout)
    assert again["strain_energy"] == pytest.approx(summary["strain_energy"])
    assert (again["volume"], again["samples"]) == (pytest.approx(summary["volume"]), 4)
    header = (tmp_path / "out/history.csv").read_text().splitlines()[0].split(",")
    assert {"iteration", "objective", "strain_energy", "volume", "seconds"} <= set(header)

    assert "B − A" in fxto("compare", "out", "out", "--samples", 3, cwd=tmp_path).stdout
    fxto("view", "out", "--screenshot", "view.png", cwd=tmp_path)
    assert (tmp_path / "view.png").stat().st_size > 10_000


def test_the_tutorial_takes_a_step_file_to_an_stl(tmp_path):
    """Its own commands, on a coarser mesh and for a few steps."""
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    lines = [shlex.split(line) for line in re.findall(r"^fxto (.*)", text, re.M)]
    for line in lines:
        smaller = ("--set", "mesh.grid=6", *QUICK) if line[0] in ("run", "check") else ()
        fxto(*line, *smaller, cwd=tmp_path)
    assert [lines[0][0], lines[1][0], lines[-1][0]] == ["init", "inspect", "export"]
    assert trimesh.load(tmp_path / lines[-1][2]).is_watertight


def test_the_manual_takes_a_scan_to_a_library(tmp_path, monkeypatch):
    """Its own scan and problem, with fewer and smaller windows."""
    blocks = dict(
        re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/scan.md").read_text("utf-8"), re.S)
    )
    monkeypatch.chdir(tmp_path)
    exec(blocks["python"], {})
    (tmp_path / "scan.toml").write_text(blocks["toml"])
    problem = library.load("scan.toml", {"material.count": 3, "material.window": 10})
    assert library.homogenize(problem).shape == (3, 6, 6)
    assert library.check(problem)["cells"] == 6400


def test_a_response_in_ufl_passes_the_gradient_check(tmp_path):
    fxto("init", "brittle_cantilever", cwd=tmp_path)
    line = ("check", "brittle_cantilever.toml", "--gradients")
    assert "--responses" in fxto(*line, cwd=tmp_path, status=2).stderr
    done = fxto(*line, "--responses", "tension.py", cwd=tmp_path)
    assert re.search(r"^tension +(1\.9|2\.0).*passed", done.stdout, re.M)
    assert (tmp_path / "brittle_cantilever.setup.png").exists()


@pytest.mark.parametrize(
    "name",
    [
        in_full(name) if name == "jet_bracket" else name
        for name, path in demos().items()
        if path.suffix == ".toml"
    ],
)
def test_every_demo_is_valid_where_init_puts_it(name, tmp_path):
    path, *others = copy_demo(name, tmp_path)
    for script in (other for other in others if other.suffix == ".py"):
        runpy.run_path(str(script))
    settings = {"mesh.parameters.h": 15} if name == "bracket" else {}
    assert library.check(library.load(path, settings))["cells"] > 1000


def test_init_keeps_an_edited_file(tmp_path):
    (tmp_path / "column.toml").write_text("mine")
    with pytest.raises(library.InputError, match="already exists"):
        copy_demo("column", tmp_path)
    assert (tmp_path / "column.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("optimizer.metod=adam", "did you mean 'method'"),
        ("support.0.where.x=7", "selects nothing"),
        ("support.0.fix=x", "rigid motion"),
        ("material.matrix.nu=0.5", "below 0.5"),
        ("material={model='library', file='bad.npz'}", "positive definite"),
    ],
)
def test_bad_input_exits_with_two_and_names_the_cause(setting, cause, tmp_path):
    np.savez(tmp_path / "bad.npz", stiffness=[np.diag([1.0, -1, 1])])
    done = fxto(
        "run", save(beam(), tmp_path / "p.toml"), "-o", tmp_path / "out", "--set", setting, status=2
    )
    assert re.fullmatch(f"error: .*{cause}.*\n", done.stderr)


def test_help_loads_nothing_heavy():
    imported = python("-X", "importtime", "-m", "fxto", "--help").stderr
    assert not re.search(r"\| +(numpy|dolfinx|mpi4py|pydantic)$", imported, re.M)


def test_without_dolfinx_one_line_names_the_extra(tmp_path):
    script = "import sys; sys.modules['dolfinx'] = None; from fxto.cli import main; main()"
    done = python("-c", script, "evaluate", save(beam(), tmp_path / "p.toml"), status=1)
    assert re.fullmatch(r"error: .*fxto\[standalone\].*\n", done.stderr)
