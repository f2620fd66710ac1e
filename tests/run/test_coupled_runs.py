"""Whole runs with joints, free flight and heat: their folders, reports and ranks."""

import json

import numpy as np
import pytest
from cases import QUICK_CHECK, UNIT, beam, cantilever, save
from responses.test_coupled_gradients import MATERIAL, mixed

import fxto
from fxto.problem.toml import as_tables


def flying(**tables):
    """A heated beam in free flight, which carries a mass."""
    loads = [{"where": {"x": 2, "y": (0.4, 0.6)}, "force": (0, -1)}, {"temperature": 0.3}]
    defaults = {
        "inertia_relief": True,
        "material": MATERIAL,
        "support": [],
        "load": loads,
        "mass": {"where": {"x": 0}, "mass": 5, "at": (-0.3, 0.5)},
        "design": {"nucleation": 10},
    }
    return beam(iterations=4, **defaults | tables)


def test_the_report_gives_the_accelerations_and_the_folder_stands_alone(tmp_path):
    summary = fxto.run(flying(), tmp_path)
    (case,) = summary["cases"].values()
    assert case["acceleration"]["linear"][1] == pytest.approx(-1 / (5 + summary["mass"]), rel=1e-6)
    assert "centre of mass" in (tmp_path / "report.html").read_text()
    again = fxto.evaluate(tmp_path / "problem.toml", tmp_path)
    assert again["strain_energy"]["mean"] == pytest.approx(summary["strain_energy"]["mean"], 1e-3)


@pytest.mark.usefixtures("no_pictures")
def test_a_run_is_not_resumed_with_another_expansion(tmp_path):
    fxto.run(flying(material=UNIT | {"density": 1, "expansion": 1}), tmp_path)
    with pytest.raises(fxto.InputError, match=r"material\.expansion was 1\.0 and is now 2\.0"):
        fxto.run(flying(material=UNIT | {"density": 1, "expansion": 2}), tmp_path, resume=True)


def test_a_joint_holds_only_in_its_own_cases():
    """The link makes a propped cantilever of the one, and leaves the other alone."""
    link = {"where": {"x": 2}, "joint": "link", "direction": "y", "case": "propped"}
    loads = [{"where": {"y": 1}, "pressure": 1, "case": case} for case in ("free", "propped")]
    cases = fxto.evaluate(cantilever(support=[{"where": {"x": 0}}, link], load=loads))["cases"]
    free, propped = ([it["force"][1] for it in case["reactions"]] for case in cases.values())
    assert free == pytest.approx([2])
    assert sum(propped) == pytest.approx(2) and 0.75 < propped[1] < 1


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_joints_at_points_share_a_load_by_the_lever_rule(cell_type):
    dim = 2 + (cell_type == "tetrahedron")
    support = [
        {"where": {"x": 0.2, "y": 0}, "joint": "pin", "direction": "z"},
        {"where": {"x": 1.8, "y": 0}, "joint": "link", "direction": "y"},
    ]
    load = {"where": {"y": 1, "x": (0.4, 0.8)}, "force": (0, -1, 0)[:dim]}
    (case,) = fxto.evaluate(cantilever(cell_type, support=support, load=load))["cases"].values()
    assert [it["force"][1] for it in case["reactions"]] == pytest.approx([0.75, 0.25], rel=1e-6)


def test_the_modes_of_a_half_model_with_a_mass_are_in_doubt():
    problem = cantilever(
        material=UNIT | {"density": 1},
        support=[{"where": {"x": 0}}, {"where": {"y": 0}, "symmetry": True}],
        mass={"where": {"x": 2}, "mass": 1},
        constraint={"response": "frequency", "min": 1e-3},
        verify={"refinements": 1},
    )
    (limit,) = fxto.evaluate(problem)["constraints"]
    assert limit["verdict"] == "undecided"
    assert [it["key"] for it in limit["reasons"]] == ["support.1.symmetry"]


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("kind", ["flight", "heat"])
def test_one_rank_and_two_agree_on_a_step_and_its_check(kind, run_on, tmp_path):
    tables = as_tables(mixed(kind, tmp_path)) | {
        "objective": {"compliance": 1},
        "optimizer": {"iterations": 2, "samples": 1},
        "verify": QUICK_CHECK | {"refinements": 1, "samples": 1},
        "run": {"groups": 1},
    }
    path = save(fxto.Problem(**tables), tmp_path / "p.toml")
    run_on(2, path, "-o", tmp_path / "two")
    summaries = (
        fxto.run(path, tmp_path / "one"),
        json.loads((tmp_path / "two/summary.json").read_text()),
    )
    alone, shared = (
        [[case["peak_stress"], *case["reactions"][0]["force"]] for case in it["cases"].values()]
        for it in summaries
    )
    np.testing.assert_allclose(shared, alone, rtol=1e-3, atol=1e-6)
