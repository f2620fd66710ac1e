"""Verified numbers against a body-fitted analysis, other meshes and other libraries."""

import json
import subprocess

import numpy as np
import pytest
import trimesh
from body_fitted import true_energy, true_energy_on_box
from cases import cantilever
from launch import ROOT
from launch import fxto as command

import fxto

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("no_pictures")]

PLAIN = {"material": {"model": "isotropic", "E": 3000, "nu": 0.38}, "load.0.bearing": False}


def assert_verified(summary, true):
    found = summary["verified"]["strain_energy"]
    print(f"on the mesh {summary['strain_energy']['mean']:.5g}, true {true:.5g}", found)
    assert found["value"] == pytest.approx(true, rel=0.03)
    assert found["interval"][0] <= true <= found["interval"][1]


@pytest.mark.parametrize("mesh", [{"mesh.grid": 2.5}, {"mesh.size": 3}])
def test_the_lug_is_as_stiff_as_an_independent_analysis_finds(mesh, tmp_path):
    summary = fxto.run(fxto.load(ROOT / "demos/lug.toml", PLAIN | mesh), tmp_path)
    print(summary["part"], summary["warnings"])
    fxto.export(tmp_path, tmp_path / "lug.stl")
    assert trimesh.load(tmp_path / "lug.stl").is_watertight
    true = true_energy(
        tmp_path / "lug.stl",
        size=2,
        E=3000,
        nu=0.38,
        clamped=lambda x: x[0] < 1e-3,
        loaded=lambda x: np.hypot(x[0] - 82, x[1] - 30) < 8.05,
        force=(0, -1000, 0),
    )
    assert_verified(summary, true)


def by_the_first_release(name, tmp_path, size, *options):
    """Today's summary of its design, and the body-fitted Ψ."""
    archive = subprocess.run(
        ["git", "archive", "b67327c"], cwd=ROOT, check=True, capture_output=True
    )
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    path, folder = ROOT / f"tests/inputs/textbook/{name}.toml", tmp_path / "run"
    command("run", path, "-o", folder, *options, cwd=tmp_path, PYTHONPATH=str(tmp_path))
    assert json.loads((folder / "run.json").read_text())["format"] == 1
    fxto.export(folder, folder / "part.stl")
    return fxto.evaluate(folder), true_energy_on_box(folder / "part.stl", fxto.load(path), size)


def test_so_is_a_design_that_the_first_release_stored(tmp_path):
    assert_verified(*by_the_first_release("mbb25", tmp_path, 0.006))


def test_a_film_that_the_default_halvings_do_not_resolve_has_an_unknown_error(tmp_path):
    """The first release makes one of the coarse 3D cantilever: crumpled, and half a cell thick."""
    summary, true = by_the_first_release(
        "cantilever3d", tmp_path, 0.03, "--set", "mesh.cells=[32,16,8]"
    )
    found = summary["verified"]["strain_energy"]
    assert found["errors"]["mesh"] is None
    assert summary["strain_energy"]["mean"] < true < found["value"]


def test_a_block_of_fibres_is_as_stiff_on_hexahedra_as_on_tetrahedra():
    material = fxto.load(ROOT / "demos/fiber_beam.toml").material.model_copy(
        update={"tile_size": 0.125}
    )
    verify = {"samples": 100, "refinements": None}
    summaries = [
        fxto.evaluate(cantilever(cell_type, (16, 8, 4), material=material, verify=verify))
        for cell_type in ("hexahedron", "tetrahedron")
    ]
    print([(s["strain_energy"]["mean"], s["verified"]["strain_energy"]) for s in summaries])
    hexahedra, tetrahedra = (s["verified"]["strain_energy"]["value"] for s in summaries)
    assert tetrahedra == pytest.approx(hexahedra, rel=0.04)


def test_the_intervals_of_forty_libraries_cover_their_grand_mean():
    solid = {"design": {}, "verify": {"samples": 250, "refinements": 0}, "mesh.cells": [60, 20]}
    found = [
        fxto.evaluate(fxto.load(ROOT / "demos/beam_IIb.toml", solid | {"seed": seed}))
        for seed in range(40)
    ]
    values = np.array([summary["verified"]["strain_energy"]["value"] for summary in found])
    low, high = np.transpose(
        [summary["verified"]["strain_energy"]["interval"] for summary in found]
    )
    covering = np.sum((low <= values.mean()) & (values.mean() <= high))
    width = np.mean(high - low) / (2 * 1.96 * values.std(ddof=1))
    print(f"{covering} cover {values.mean():.1f} ± {values.std(ddof=1):.1f}; width {width:.2f}")
    assert covering >= 35
    assert width <= 1.5


def test_a_beam_that_is_sized_with_confidence_holds_with_other_libraries(tmp_path):
    demo = ROOT / "demos/lightest_beam.toml"
    summary = fxto.run(fxto.load(demo, {"constraint.0.confidence": 0.95}), tmp_path)
    finer = {"mesh.cells": [480, 160], "material.tile_size": 0.025, "verify.refinements": 1}
    checks = [
        fxto.evaluate(fxto.load(demo, finer | {"seed": seed}), tmp_path, samples=8)
        for seed in range(1, 6)
    ]
    found = np.array([check["verified"]["strain_energy"]["value"] for check in checks])
    print(summary["constraints"], [check["strain_energy"]["mean"] for check in checks], found)
    assert summary["constraints"][0]["verdict"] == "met"
    assert np.sum(found <= 330) >= 4
    assert found.mean() >= 0.88 * 330
