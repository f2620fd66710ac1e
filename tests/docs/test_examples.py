"""The manual's commands and examples work as they are printed, at small sizes."""

import json
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile
import tomli_w
import trimesh
from dolfinx import mesh
from launch import ROOT
from marks import in_full
from mpi4py import MPI

import fxto
from fxto.cli.commands import app
from fxto.responses.registry import RESPONSES

DOCS = ROOT / "docs"
BRIEF = {"optimizer.iterations": 2, "verify.samples": 4, "verify.refinements": 0}
BRIEF |= {"verify.buckling": False}
BEAM = {"mesh.cells": [36, 12], "design.holes": {"count": [6, 2], "radius": 0.12}}
BEAM |= {"material.count": 4, "material.resolution": 12}
SMALL = {
    "beam_Ia": BEAM,
    "lightest_beam": BEAM,
    "fiber_beam": {"mesh.cells": [36, 12, 4], "material.count": 4},
    "bracket": {"mesh.parameters.h": 10, "material.count": 2, "material.resolution": 8},
    "lug": {"mesh.grid": 5, "design.nucleation": 10},
    "scan": {"mesh.cells": [20, 10, 4], "design.nucleation": 10, "material.count": 3},
    "fatigue_crank": {"design.nucleation": 20, "material.count": 2},
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def smaller(arguments):
    """The options that shrink a command's problem."""
    if arguments[0] not in ("run", "check", "homogenize"):
        return []
    settings = SMALL[Path(arguments[1]).stem] | BRIEF
    if arguments[0] == "homogenize":
        settings = {key: value for key, value in settings.items() if key.startswith("material.")}
    if "preset=pure" in arguments:
        settings = {key: value for key, value in settings.items() if "material." not in key}
    toml = {key: json.dumps(value).replace(":", " =") for key, value in settings.items()}
    options = [part for key, value in toml.items() for part in ("--set", f"{key}={value}")]
    return options + ["--cores", "1"] * (arguments[0] == "run")  # more would replace this process


def follow(lines):
    """Run commands in this folder. Those of fxto run in this process, which is quicker."""
    assert lines
    for program, *arguments in lines:
        if program == "fxto":
            assert not app([*arguments, *smaller(arguments)], standalone_mode=False), arguments
        else:
            subprocess.run([program, *arguments], check=True, capture_output=True)
        if arguments[0] == "run":
            assert Path(arguments[arguments.index("-o") + 1], "finished").is_file()
        if arguments[0] == "export":
            assert Path(arguments[2]).stat().st_size > 0


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_first_beam_ends_in_a_whole_printable_beam():
    follow(commands("beam.md"))
    beam = trimesh.load("beam.stl")
    assert beam.is_watertight and beam.extents == pytest.approx([6, 1, 0.1])
    assert Path("runs/beam_Ia/report.html").is_file()


def test_the_ways_to_size_a_beam_run(no_pictures):
    follow(commands("uncertainty.md"))


@pytest.mark.full
def test_the_scan_becomes_a_part(no_pictures):
    """`cli/test_commands.py` follows it as far as the library, in `make test`."""
    exec(*blocks("scan.md", "python"), {})
    Path("scan.toml").write_text(*blocks("scan.md", "toml"), encoding="utf-8")
    lines = commands("scan.md")
    follow([[*line, "--set", "material.window=8"] for line in lines[:-1]] + lines[-1:])
    assert Path("library.scan.png").is_file() and trimesh.load("part.stl").is_watertight


@pytest.mark.parametrize("example", ["beam_Ia", in_full("fiber_beam"), in_full("bracket")])
def test_the_papers_examples_run(example, no_pictures):
    lines = [line for line in commands("paper.md") if Path(line[2]).stem == example]
    follow(lines)


@pytest.mark.full
def test_the_lug_goes_from_its_envelope_to_calculix():
    """`cli/test_commands.py` follows the tutorial alone, in `make test`."""
    follow(commands("tutorial.md") + commands("export.md"))
    assert "STRESS" in Path("part.frd").read_text()


@pytest.mark.full
def test_the_crank_goes_from_its_scan_to_a_probability():
    follow(commands("fatigue.md"))
    assert 0 <= fxto.result("runs/crank").summary["verified"]["failure_probability"]["value"] <= 1


def test_the_readme_has_the_commands_of_the_tutorial_on_fatigue():
    readme = [" ".join(line).replace("demos/", "") for line in commands("../README.md")[:2]]
    assert readme == [" ".join(line) for line in commands("fatigue.md")[1:]]


def test_the_tutorial_on_fatigue_quotes_its_demo():
    demo = tomllib.loads((ROOT / "demos/fatigue_crank.toml").read_text("utf-8"))
    quoted = tomllib.loads(*blocks("fatigue.md", "toml"))
    assert quoted and all(tables == demo[key][: len(tables)] for key, tables in quoted.items())


def test_the_tutorial_on_blocks_quotes_the_script_that_it_hands_out():
    """`blocks/test_scripts.py` runs that script, at a small size."""
    start, (program, name) = commands("blocks.md")
    follow([start])
    script = {line.strip() for line in Path(name).read_text("utf-8").splitlines()}
    quoted = {line.strip() for line in "".join(blocks("blocks.md", "python")).splitlines()}
    assert program == "python" and quoted and not quoted - script


def test_the_examples_in_python_run(no_pictures, monkeypatch):
    monkeypatch.setitem(RESPONSES, "tension", None)  # so that the example's is removed again
    domain = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 1)], (8, 4))
    wall = np.sort(mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0)))
    names = {"np": np, "domain": domain, "facet_tags": mesh.meshtags(domain, 1, wall, 1)}
    names["cell_tags"] = mesh.meshtags(domain, 2, np.arange(4, dtype=np.int32), 2)
    brief = "optimizer={'iterations': 2}, design={'nucleation': 4}, verify={'refinements': 0},"
    for text in blocks("python.md", "python"):
        exec(text.replace("Problem(", f"Problem({brief}").replace("(80, 40)", "(20, 10)"), names)
    assert names["summary"]["verified"]["strain_energy"]["value"] > 0
    problem = names["problem"].model_copy(update={"objective": {"tension": fxto.Term()}})
    assert fxto.evaluate(problem)["responses"]["tension"]["mean"] > 0


def test_the_shown_listing_of_faces_is_that_of_the_lug(capsys):
    command, *shown = blocks("cad.md", "console")[0].splitlines()
    follow([["fxto", "init", "lug"], shlex.split(command)[1:]])
    assert set(shown) - {"…"} <= {line.rstrip() for line in capsys.readouterr().out.splitlines()}


FIBRES = {"model": "chopped_fiber", "volume_fraction": 0.2, "aspect_ratio": 10, "count": 2}
FIBRES |= {"fiber": {"E": 7e4, "nu": 0.2}, "matrix": {"E": 3e3, "nu": 0.35}, "density": 1e-9}
BLOCK = {
    "mesh": {"box": [2, 1, 1], "cells": [8, 4, 4]},
    "material": FIBRES,
    "support": [{"where": {"x": 0}}],
    "load": [{"where": {"x": 2}, "force": [0, -1, 0]}],
    "verify": {"samples": 2, "refinements": 0, "buckling": False},
}
CRANK = {"mesh": {"file": str(ROOT / "meshes/crank.step"), "grid": 8}}
CRANK |= {"support": [{"where": {"faces": [9]}}]}
CRANK |= {"load": [{"where": {"faces": [10]}, "force": [0, 1, 0]}]}
IN_MM = {"mesh": {"box": [40, 24, 24], "cells": [10, 6, 6]}}
IN_MM |= {"load": [{"where": {"x": 40}, "force": [0, -1, 0]}]}
ELSEWHERE = {"scan.md", "fatigue.md"}  # the tests above take their tables
TABLES = [
    pytest.param(text, id=f"{page.stem}-{number}")
    for page in sorted(DOCS.glob("*.md"))
    for number, text in enumerate(blocks(page.name, "toml"))
    if page.name not in ELSEWHERE
]


def completed(text):
    """Put an example's tables into a problem that has the faces, sizes and files it names."""
    tables = tomllib.loads(text)
    if "crop" in tables:  # further keys of the scan on the same page
        scan = next(it for it in blocks("materials.md", "toml") if 'model = "scan"' in it)
        tables = tomllib.loads(scan + text)
    if "model" not in (material := tables.get("material", {})):
        tables["material"] = FIBRES | material
    return BLOCK | (CRANK if "faces" in text else IN_MM if "thickness" in text else {}) | tables


@pytest.mark.parametrize("text", TABLES)
def test_an_example_of_a_problem_file_is_analysed(text):
    tables = completed(text)
    Path("problem.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    model = tables["material"]["model"]
    settings = {"two_phase": {"material.resolution": 8}, "scan": {"material.window": 8}}
    settings = settings.get(model, {}) | ({} if model == "isotropic" else {"material.count": 2})
    if model == "scan":
        grey = np.random.default_rng(0).choice([5e3, 2e4, 4e4], (16,) * 3, p=[0.05, 0.7, 0.25])
        tifffile.imwrite("ct.tif", grey.astype(np.uint16))
    if "crop" in tables["material"]:  # its numbers are for a scan of 1,024³ voxels
        assert fxto.load("problem.toml").material.mask.radius > 0
        settings |= {"material.crop.z": [2, 14], "material.mask": {"center": [8, 8], "radius": 8}}
    summary = fxto.evaluate(fxto.load("problem.toml", settings))
    assert summary["strain_energy"]["mean"] > 0 and not summary["loose"]
