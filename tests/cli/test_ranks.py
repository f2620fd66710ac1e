"""`fxto run` on several cores behaves as on one."""

import json
import signal
import subprocess
import time

import launch
import numpy as np
import pytest
from cases import beam, history, irregular_mesh, save, stored_mesh
from marks import in_full

import fxto

# Two cores are at hand, and any mesh gains from them.
GREEDY = """
from fxto.cli import main, ranks
ranks.allowed_cores, ranks._CELLS_PER_CORE = lambda: 2, {2: 1, 3: 1}
main()
"""


def ranks_of(folder):
    return json.loads((folder / "summary.json").read_text())["ranks"]


def endless(folder):
    """Start a run on two cores, and wait for its first step."""
    path = save(beam(iterations=10**5, run={"checkpoint_every": 10**5}), folder / "p.toml")
    line = launch.command("-m", "fxto", "run", path, "-o", folder / "out", "--cores", 2)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(line, env=launch.ENVIRONMENT, **pipes)
    assert any("on 2 rank(s)" in text for text in process.stderr)
    next(text for text in process.stderr if text.startswith("Optimizing"))
    return process


def test_a_plain_run_takes_the_cores_that_its_mesh_gains_from(tmp_path):
    mesh = stored_mesh(tmp_path, irregular_mesh("quadrilateral", (32, 16), jitter=0))
    path = save(beam(iterations=3, mesh=mesh), tmp_path / "p.toml")
    launch.python("-c", GREEDY, "run", path, "-o", tmp_path / "two")
    fxto.run(path, tmp_path / "one")
    assert ranks_of(tmp_path / "two") == 2
    np.testing.assert_allclose(history(tmp_path / "two"), history(tmp_path / "one"), rtol=1e-6)


@pytest.mark.parametrize(("flags", "ranks"), [(("--cores", 1), 1), (("--cores", 3), 2)])
def test_it_takes_no_more_than_the_flag_or_mpirun_gives(flags, ranks, tmp_path):
    path = save(beam(iterations=1), tmp_path / "p.toml")
    launch.python("-c", GREEDY, "run", path, "-o", tmp_path / "out", *flags, ranks=ranks)
    assert ranks_of(tmp_path / "out") == ranks


def test_bad_input_gives_one_message_and_its_status(tmp_path):
    path = save(beam(), tmp_path / "p.toml")
    arguments = "run", path, "-o", tmp_path / "out", "--cores", 2, "--set", "optimizer.step=-1"
    done = launch.fxto(*arguments, status=2)
    assert done.stderr.count("error:") == 1 and "optimizer.step" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, in_full(signal.SIGTERM)])
def test_a_signal_saves_and_stops_all_ranks(number, tmp_path):
    with endless(tmp_path) as process:
        process.send_signal(number)
        assert process.communicate(timeout=100)[0].count(f"Stopped by {number.name}") == 1
    steps = len(history(tmp_path / "out"))
    assert process.returncode == 0
    assert (tmp_path / f"out/checkpoints/step-{steps:06d}/seal.npz").exists()


def test_no_rank_outlives_a_killed_run(tmp_path):
    with endless(tmp_path) as process:
        process.kill()
    deadline = time.monotonic() + 60
    while list((tmp_path / "out").glob(".claim-*")) and time.monotonic() < deadline:
        problem = fxto.load(tmp_path / "p.toml", {"optimizer.iterations": 1})
        try:
            fxto.run(problem, tmp_path / "out", resume=True)
        except fxto.InputError:  # the ranks still hold the folder
            time.sleep(0.2)
    assert time.monotonic() < deadline
