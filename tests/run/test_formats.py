"""Run folders of every released format keep opening. Never regenerate those in formats/.

Release b67327c wrote formats/1, and 0dcd04d formats/2, less their pictures. Each NAME.extended.csv
is that release's own history for three further steps.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from cases import UNIT, beam, history
from mpi4py import MPI

import fxto
from fxto.design.stored import read_design
from fxto.study.meshing import load_mesh

FORMATS = Path(__file__).parent / "formats"
OF_A_RUN = {"format", "title", "objective", "iterations", "ranks", "seconds"}  # keys of a summary
pytestmark = pytest.mark.usefixtures("no_pictures")


def names(paths):
    return sorted(str(path.relative_to(FORMATS)) for path in paths)


def paths_in(summary):
    """The dotted keys of a summary, at any depth."""
    if not isinstance(summary, dict | list):
        return set()
    items = summary.items() if isinstance(summary, dict) else (("*", item) for item in summary)
    return {
        path
        for key, value in items
        for path in (*[key] * (key != "*"), *(f"{key}.{inner}" for inner in paths_in(value)))
    }


@pytest.mark.parametrize("name", names(path.parent for path in FORMATS.glob("*/*/run.json")))
def test_a_stored_run_can_be_evaluated_exported_and_extended(name, tmp_path):
    folder = shutil.copytree(FORMATS / name, tmp_path / "run")
    stored, steps = json.loads((folder / "summary.json").read_text()), history(folder)
    found = fxto.evaluate(folder)
    assert found["volume"] == pytest.approx(stored["volume"])
    assert found["strain_energy"] == pytest.approx(stored["strain_energy"], rel=1e-6)
    assert paths_in(found) >= paths_in(stored) - OF_A_RUN
    fxto.export(folder, tmp_path / "part.stl")
    if "solid_volume" in stored:  # it keeps its facets
        assert trimesh.load(tmp_path / "part.stl").volume == pytest.approx(
            stored["solid_volume"], rel=2e-3
        )
    fxto.run(fxto.load(folder, {"optimizer.iterations": len(steps) + 3}), folder, resume=True)
    assert len(history(folder)) == len(steps) + 3
    assert np.array_equal(history(folder)[: len(steps)], steps)


@pytest.mark.parametrize("name", names(FORMATS.glob("*/*.extended.csv")))
def test_a_stored_run_goes_on_as_its_own_release_would(name, tmp_path):
    """One with a peak stress does not: it now leaves out narrower bands."""
    folder = shutil.copytree(FORMATS / name.removesuffix(".extended.csv"), tmp_path / "run")
    shutil.copy(FORMATS / name, tmp_path / "history.csv")
    expected = history(tmp_path)
    fxto.run(fxto.load(folder, {"optimizer.iterations": len(expected)}), folder, resume=True)
    # Those releases showed the strain energy of the core, where there is a least thickness.
    same = np.arange(expected.shape[1]) != (2 if fxto.load(folder).design.min_thickness else -1)
    np.testing.assert_allclose(history(folder)[:, same], expected[:, same], rtol=1e-6)


def test_a_stored_run_resumes_from_the_script_that_it_was_made_from(tmp_path):
    """The mesh's digest and the tables' defaults are still those that the release stored."""
    folder = shutil.copytree(FORMATS / "1/gmsh", tmp_path / "run")
    problem = fxto.load(FORMATS / "1/gmsh.toml", {"optimizer.iterations": 5})
    if not np.array_equal(
        load_mesh(problem, MPI.COMM_SELF).whole().points, read_design(folder).mesh.points
    ):
        problem = fxto.load(folder, {"optimizer.iterations": 5})  # another gmsh, another mesh
    assert fxto.run(problem, folder, resume=True)["iterations"] == 5


def test_a_3d_run_of_the_first_release_keeps_its_settings(tmp_path):
    """That release had no least thickness, no nucleation and no coarse grids."""
    old = {"min_thickness": 0, "nucleation": 0}
    stored = fxto.run(beam(3, iterations=1, material=UNIT, design=old), tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    for table, key in (("design", "min_thickness"), ("design", "nucleation")):
        del record["problem"][table][key]
    (tmp_path / "run.json").write_text(json.dumps(record))
    today = beam(3, iterations=2, material=UNIT, design={"nucleation": None})
    assert fxto.evaluate(today, tmp_path)["volume"] == pytest.approx(stored["volume"])
    fxto.run(today, tmp_path, resume=True)
    assert fxto.load(tmp_path).design.min_thickness == 0


def test_a_stored_run_whose_load_snapped_to_cells_is_undecided_until_that_is_undone():
    """Its load lies on y = [0.35, 0.65], and its cells are 0.125 high."""
    settings = {"verify.refinements": None, "constraint.0.max": 500}
    for snaps, verdict in (({}, "undecided"), ({"solver.snap_regions": False}, "met")):
        problem = fxto.load(FORMATS / "1/adam", settings | snaps)
        (limit,) = fxto.evaluate(problem, FORMATS / "1/adam")["constraints"]
        assert limit["verdict"] == verdict
        assert [it["key"] for it in limit["reasons"]] == ([] if snaps else ["solver.snap_regions"])
