"""One rank and several give the same answers."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import FIBERS, QUICK_CHECK, UNIT, beam, history, irregular_mesh, save, stored_mesh
from launch import fxto as command
from launch import python
from marks import in_full

import fxto
from fxto.design.stored import read_design
from fxto.runtime.ranks import default_groups

pytestmark = pytest.mark.usefixtures("no_pictures")


def assert_same_run(run_on, problem, folder, layouts):
    fxto.run(problem, folder / "alone")
    path, alone = save(problem, folder / "problem.toml"), read_design(folder / "alone")
    expected = json.loads((folder / "alone/summary.json").read_text())
    for ranks, groups in layouts:
        out = folder / f"{ranks}-{groups}"
        run_on(ranks, path, "-o", out, "--set", f"run.groups={groups}")
        np.testing.assert_allclose(history(out), history(folder / "alone"), rtol=1e-6)
        np.testing.assert_allclose(read_design(out).theta, alone.theta, atol=1e-6)
        assert np.array_equal(read_design(out).attached, alone.attached)
        summary = json.loads((out / "summary.json").read_text())
        assert summary["strain_energy"] == pytest.approx(expected["strain_energy"], rel=1e-6)
        assert (summary["ranks"], summary["islands"]) == (ranks, expected["islands"])


@pytest.mark.parametrize("method", ["adam", "gcmma"])
def test_ten_steps_agree_on_one_two_and_three_ranks(method, run_on, tmp_path):
    assert_same_run(run_on, beam(method=method), tmp_path, [(2, 1), (3, 1)])


@pytest.mark.parametrize("layout", [(2, 1), in_full((2, 2))])
def test_local_multipliers_on_the_smooth_part_agree(layout, run_on, tmp_path):
    problem = beam(
        design={"nucleation": 20},
        objective={"volume": 1},
        constraint={"response": "peak_stress", "max": 60},
        optimizer={"iterations": 12, "samples": 2},
    )
    assert_same_run(run_on, problem, tmp_path, [layout])


@pytest.mark.parametrize("layout", [(2, 1), in_full((4, 2))])
def test_ten_steps_agree_in_3d_on_a_shared_mesh_and_in_groups(layout, run_on, tmp_path):
    assert_same_run(run_on, beam(3), tmp_path, [layout])


@pytest.mark.parametrize("layout", [(2, 2), in_full((3, 1))])
def test_correlated_layouts_uncertain_loads_and_noisy_limits_agree_on_an_irregular_mesh(
    layout, run_on, tmp_path
):
    problem = beam(
        mesh=stored_mesh(tmp_path, irregular_mesh("triangle", (24, 12))),
        material=FIBERS | {"correlation_length": 0.3, "density": 1},
        load=[
            {"where": {"x": 2, "y": [0.4, 0.6]}, "force": (0, -1), "angle": [-20, 20], "case": "a"},
            {"acceleration": (0.3, 0), "magnitude": [0.5, 2], "case": "b"},
        ],
        objective={"volume": 1, "stress": 0.1},
        verify={"samples": 100},
        constraint={"response": "strain_energy", "statistic": "cvar", "level": 0.9, "max": 60},
        optimizer={"method": "gcmma", "iterations": 10, "inner_iterations": 2, "samples": 3},
    )
    assert_same_run(run_on, problem, tmp_path, [layout])


def test_a_graded_mesh_with_one_way_neighbours_agrees_to_rounding(run_on, tmp_path):
    sizes = {"fine": 0.002, "coarse": 0.25}
    problem = fxto.Problem(
        mesh={"file": Path(__file__).with_name("strip.geo"), "parameters": sizes},
        material=UNIT,
        support={"where": {"x": 0}},
        load={"where": {"x": 3, "y": [0.3, 0.7]}, "force": (0, -1)},
        design={"holes": {"count": (3, 1), "radius": 0.25}},
        optimizer={"iterations": 5},
        verify=QUICK_CHECK,
    )
    fxto.run(problem, tmp_path / "one")
    run_on(3, tmp_path / "one", "-o", tmp_path / "three")
    np.testing.assert_allclose(history(tmp_path / "three"), history(tmp_path / "one"), rtol=1e-10)


@pytest.mark.parametrize("method", [in_full("direct"), "iterative"])
def test_ranks_without_any_solid_do_no_harm(method, run_on, tmp_path):
    problem = beam(
        iterations=2,
        material=UNIT,
        load={"where": {"x": [0.1, 0.2], "y": 1}, "force": (0, -1)},
        design={"keep_void": {"x": [0.4, 3]}},
        solver={"method": method, "tolerance": 1e-10},
    )
    assert_same_run(run_on, problem, tmp_path, [(4, 1)])


def test_sharing_the_work_out_again_changes_nothing_and_can_be_resumed(run_on, tmp_path):
    """The solid leaves one end, and the check is long enough for each rank to take its own."""
    load = {"where": {"x": [0.9, 1.1], "y": 1}, "force": (0, -1)}
    limit = {"response": "volume", "max": 0.3}
    problem = beam(iterations=28, load=load, constraint=limit, verify={"samples": 40})
    alone, path = fxto.run(problem, tmp_path / "alone"), save(problem, tmp_path / "problem.toml")
    run_on(2, path, "-o", tmp_path / "two")
    assert "busy" in np.load(tmp_path / "two/checkpoints/step-000025/share-0.npz")
    first = history(tmp_path / "two")
    np.testing.assert_allclose(first, history(tmp_path / "alone"), rtol=1e-6)
    summary = json.loads((tmp_path / "two/summary.json").read_text())
    assert summary["strain_energy"] == pytest.approx(alone["strain_energy"], rel=1e-6)

    (tmp_path / "two/checkpoints/step-000028/seal.npz").unlink()
    run_on(2, path, "-o", tmp_path / "two", "--resume")
    np.testing.assert_allclose(history(tmp_path / "two"), first, rtol=1e-9)


def test_a_group_without_a_sample_does_no_harm(tmp_path):
    def whole_command(ranks, *arguments):  # this one in a job of its own, and with its pictures
        command("run", *arguments, ranks=ranks)

    assert_same_run(whole_command, beam(iterations=2, material=UNIT), tmp_path, [(2, 2)])
    assert (tmp_path / "2-2/report.html").exists()
    assert fxto.evaluate(tmp_path / "2-2")["bodies"] == 1  # its folder does not insist on groups


def test_each_rank_holds_only_its_share_of_the_design(on_ranks):
    script = """
from cases import MPI, beam, study_of
from fxto.design.parametrization import Variables
from fxto.loop.state import first_state
from fxto.runtime.state import to_arrays
from fxto.loop.loop import optimize
study, theta = study_of(beam(iterations=3), MPI.COMM_WORLD)
state = first_state(Variables(theta), "adam")
list(optimize(study, state))
sizes = [len(values) for values in to_arrays(state)[0].values()]
assert study.ranks.group.allreduce(len(state.variables.theta)) == 33 * 17
assert max(sizes) < 0.4 * 33 * 17 and len(study.subdomain.points) < 0.7 * 33 * 17
"""
    on_ranks(3, script)


@pytest.mark.parametrize(
    ("ranks", "cells", "samples", "groups"),
    [
        (2, 100, 4, 1),
        (3, 100, 3, 1),
        (4, 4800, 4, 2),
        (16, 4800, 4, 4),
        (16, 10**6, 4, 1),
        (8, 100, 1, 1),
    ],
)
def test_groups_form_only_when_the_mesh_is_too_small_to_share(ranks, cells, samples, groups):
    assert default_groups(ranks, cells, samples) == groups


@pytest.mark.parametrize("culprit", [0, 1])
def test_an_exception_on_one_rank_ends_all_with_one_message(culprit, tmp_path):
    script = f"""
from mpi4py import MPI
from fxto.cli import main
from fxto.responses import equilibria
if MPI.COMM_WORLD.rank == {culprit}:
    equilibria.residual_gradient = lambda *_: 1 / 0
main()
"""
    path = save(beam(), tmp_path / "problem.toml")
    done = python("-c", script, "run", path, "-o", tmp_path / "out", ranks=3, status=1, timeout=200)
    assert done.stderr.count("error: ZeroDivisionError") == 1
    assert "Traceback" not in done.stderr


def test_bad_input_under_mpi_gives_one_message_and_status_two(tmp_path):
    path = save(beam(), tmp_path / "problem.toml")
    done = command("run", path, "-o", tmp_path / "out", "--set", "run.groups=2", ranks=3, status=2)
    assert done.stderr.count("do not split into 2 equal groups") == 1
