import errno
import json
import shutil
import signal
import subprocess

import numpy as np
import pytest
from cases import UNIT, beam, history, save, write_library
from launch import ENVIRONMENT, command

import fxto
from fxto.design.stored import read_design
from fxto.run import checkpoint

pytestmark = pytest.mark.usefixtures("no_pictures")
SIZING = {
    "objective": {"volume": 1},
    "constraint": {"response": "strain_energy", "statistic": "mean_std", "k": 2, "max": 50},
}


class Crash(Exception):
    pass


def crash(problem, folder, after, **options):
    def progress(stage, done, total, note):
        if stage == "Optimizing" and done == after:
            raise Crash

    with pytest.raises(Crash):
        fxto.run(problem, folder, progress=progress, **options)


@pytest.mark.parametrize("method", ["adam", "gcmma"])
def test_a_resumed_run_repeats_the_uninterrupted_one_exactly(method, tmp_path):
    problem = beam(method=method, iterations=50, run={"checkpoint_every": 7}, **SIZING)
    whole = fxto.run(problem, tmp_path / "whole")
    for step in (3, 20, 45):  # before the first checkpoint, midway, and while settling
        crash(problem, tmp_path / "parts", step, resume=True)
    parts = fxto.run(problem, tmp_path / "parts", resume=True)
    assert np.array_equal(history(tmp_path / "parts"), history(tmp_path / "whole"))
    assert parts["responses"] == whole["responses"]


def test_multipliers_fillets_and_calibration_outlive_a_crash(tmp_path):
    problem = beam(
        iterations=50,
        material=UNIT,
        design={"nucleation": 20},
        objective={"volume": 1},
        constraint={"response": "peak_stress", "max": 60},
        verify={"refinements": 1},
    )
    fxto.run(problem, tmp_path / "whole")
    crash(problem, tmp_path / "parts", 33)
    fxto.run(problem, tmp_path / "parts", resume=True)
    assert np.array_equal(history(tmp_path / "parts"), history(tmp_path / "whole"))


def test_a_finished_run_on_two_ranks_extends_on_one_and_on_three(run_on, tmp_path):
    fxto.run(beam(iterations=12), tmp_path / "whole")
    path = save(beam(iterations=4), tmp_path / "problem.toml")
    run_on(2, path, "-o", tmp_path / "parts")
    fxto.run(beam(iterations=8), tmp_path / "parts", resume=True)
    more = ("--resume", "--set", "optimizer.iterations=12")
    run_on(3, tmp_path / "parts", "-o", tmp_path / "parts", *more)
    np.testing.assert_allclose(history(tmp_path / "parts"), history(tmp_path / "whole"), rtol=1e-6)


@pytest.mark.parametrize("name", ["seal.npz", "share-0.npz"])
@pytest.mark.parametrize("damage", ["truncated", "flipped"])
def test_a_damaged_checkpoint_gives_way_to_the_previous_one(name, damage, tmp_path, caplog):
    problem = beam(run={"checkpoint_every": 3})
    fxto.run(problem, tmp_path / "whole")
    crash(problem, tmp_path / "parts", 7)
    path = tmp_path / "parts/checkpoints/step-000006" / name
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = bytes(200) if damage == "flipped" else b""
    path.write_bytes(data)
    fxto.run(problem, tmp_path / "parts", resume=True)
    assert "damaged checkpoint" in caplog.text
    assert np.array_equal(history(tmp_path / "parts"), history(tmp_path / "whole"))


def test_a_full_disk_stops_the_run_and_keeps_the_previous_checkpoint(tmp_path, monkeypatch):
    problem, write = beam(run={"checkpoint_every": 3}), checkpoint.write_stored

    def until_full(path, arrays):
        if "step-000006/seal" in str(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, arrays)

    with monkeypatch.context() as patch, pytest.raises(fxto.RunError, match="No space left"):
        patch.setattr(checkpoint, "write_stored", until_full)
        fxto.run(problem, tmp_path / "parts")
    steps = []
    fxto.run(
        problem, tmp_path / "parts", resume=True, progress=lambda _, done, *__: steps.append(done)
    )
    fxto.run(problem, tmp_path / "whole")
    assert steps[0] == 3
    assert np.array_equal(history(tmp_path / "parts"), history(tmp_path / "whole"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_saves_and_stops_cleanly(number, tmp_path):
    path = save(beam(iterations=10**5, run={"checkpoint_every": 10**5}), tmp_path / "p.toml")
    line = command("-m", "fxto", "run", path, "-o", tmp_path / "out")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, env=ENVIRONMENT, **pipes) as process:
        next(text for text in process.stderr if text.startswith("Optimizing"))
        with pytest.raises(fxto.InputError, match="another run is writing"):
            fxto.run(path, tmp_path / "out", resume=True)
        process.send_signal(number)
        assert f"Stopped by {number.name}" in process.communicate(timeout=100)[0]
    assert process.returncode == 0
    steps = len(history(tmp_path / "out"))
    assert (tmp_path / f"out/checkpoints/step-{steps:06d}/seal.npz").exists()


def test_the_wall_time_limit_stops_a_run_that_can_then_go_on(tmp_path):
    with pytest.raises(fxto.Stopped, match="wall-time"):
        fxto.run(beam(run={"wall_time": 1e-6}), tmp_path)
    assert len(history(tmp_path)) == 1
    assert fxto.run(beam(), tmp_path, resume=True)["iterations"] == 10


def test_a_result_is_never_replaced_unasked_nor_by_a_bad_problem(tmp_path):
    fxto.run(beam(iterations=2), tmp_path)
    before = (tmp_path / "summary.json").read_text()
    with pytest.raises(fxto.InputError, match="--overwrite"):
        fxto.run(beam(iterations=1), tmp_path)
    with pytest.raises(fxto.InputError, match="selects nothing"):
        fxto.run(beam(support={"where": {"x": 9}}), tmp_path, overwrite=True)
    shutil.rmtree(tmp_path / "checkpoints")
    with pytest.raises(fxto.InputError, match="no checkpoint"):
        fxto.run(beam(iterations=1), tmp_path, resume=True)
    assert (tmp_path / "summary.json").read_text() == before
    assert fxto.run(beam(iterations=1), tmp_path, overwrite=True)["iterations"] == 1


def test_resuming_a_changed_problem_names_the_change(tmp_path):
    material, out = write_library(tmp_path / "moduli.npz", (1, 2)), tmp_path / "out"
    fxto.run(beam(iterations=2, material=material), out)
    tighter = {"response": "volume", "max": 0.3}
    with pytest.raises(fxto.InputError, match=r"constraint\.0\.max was 0\.5 and is now 0\.3"):
        fxto.run(beam(material=material, constraint=tighter), out, resume=True)
    write_library(tmp_path / "moduli.npz", (1, 3))
    with pytest.raises(fxto.InputError, match="contents of the material differ"):
        fxto.run(beam(material=material), out, resume=True)


def test_a_run_folder_stands_alone(tmp_path):
    (tmp_path / "in").mkdir()
    script = tmp_path / "in/plate.geo"
    script.write_text(
        'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\n'
        'Physical Curve("wall") = {4};\nPhysical Surface("plate") = {1};\n'
    )
    material = write_library(tmp_path / "in/moduli.npz", (1, 2))
    tables = {"mesh": {"file": script, "size": 0.08}, "support": {"where": "wall"}}
    summary = fxto.run(beam(iterations=3, material=material, **tables), tmp_path / "in/out")
    moved = shutil.move(tmp_path / "in/out", tmp_path / "moved here")
    shutil.rmtree(tmp_path / "in")
    assert fxto.evaluate(moved)["strain_energy"] == pytest.approx(summary["strain_energy"])
    fxto.export(moved, tmp_path / "part.stl")
    assert json.loads((moved / "run.json").read_text())["versions"]["fxto"] == fxto.__version__


def test_a_folder_of_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "design.npz", format=99)
    with pytest.raises(fxto.InputError, match="upgrade fxto"):
        read_design(tmp_path)


@pytest.mark.parametrize(("cells", "tolerance"), [((32, 16), 1e-12), ((64, 32), 0.02)])
def test_a_run_can_start_from_another_on_the_same_or_a_finer_mesh(cells, tolerance, tmp_path):
    first = fxto.run(beam(iterations=30), tmp_path)
    second = fxto.evaluate(beam(mesh={"box": (2, 1), "cells": cells}, design={"start": tmp_path}))
    assert second["solid_volume"] == pytest.approx(first["solid_volume"], abs=tolerance)


def test_only_a_run_that_has_reached_its_end_is_marked_finished(tmp_path):
    marker = tmp_path / "finished"
    fxto.run(beam(iterations=1), tmp_path)
    with pytest.raises(fxto.InputError, match="problem changed"):
        fxto.run(beam(iterations=3, seed=5), tmp_path, resume=True)
    assert marker.exists()
    for how in ("resume", "overwrite"):
        with pytest.raises(fxto.Stopped):
            fxto.run(beam(iterations=3, run={"wall_time": 1e-6}), tmp_path, **{how: True})
        assert not marker.exists()
        assert (tmp_path / "summary.json").exists() == (how == "resume")
        fxto.run(beam(iterations=3), tmp_path, resume=True)
        assert marker.exists()
