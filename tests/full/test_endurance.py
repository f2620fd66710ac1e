"""Long runs, hard kills, and installs from nothing."""

import re
import subprocess
import sys
import time

import numpy as np
import pytest
import trimesh
from cases import beam, history, save
from launch import ENVIRONMENT, ROOT, command, fxto, python

pytestmark = pytest.mark.full


@pytest.mark.parametrize("method", ["adam", "gcmma"])
def test_twenty_kills_at_random_moments_leave_the_history_as_it_was(method, tmp_path):
    """A checkpoint at every step puts many of the kills in the middle of one."""
    path = save(
        beam(method=method, iterations=600, run={"checkpoint_every": 1}), tmp_path / "p.toml"
    )
    fxto("run", path, "-o", tmp_path / "whole")
    line = command("-m", "fxto", "run", path, "-o", tmp_path / "parts", "--resume")
    for number, delay in enumerate(np.random.default_rng(0).uniform(0, 0.4, 20)):
        with subprocess.Popen(line, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as process:
            cue = "Optimizing" if number % 4 else "cells on"  # or during the set-up
            next(text for text in process.stderr if cue in text)
            time.sleep(delay)
            process.kill()
        assert process.returncode == -9
    fxto("run", path, "-o", tmp_path / "parts", "--resume")
    assert np.array_equal(history(tmp_path / "parts"), history(tmp_path / "whole"))


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.both_cores)])
def test_memory_is_flat_over_a_thousand_steps(ranks, tmp_path):
    """The first progress picture loads matplotlib, so it must come before step 100 at any speed."""
    script = f"""
import resource, fxto
from fxto.output import unfinished
unfinished._LEAST_PAUSE = 0.0
peaks = []
def progress(stage, done, total, note):
    if stage == "Optimizing":
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
settings = {{"optimizer.iterations": 1000, "verify.samples": 4}}
fxto.run(fxto.load({str(ROOT / "demos/beam_Ia.toml")!r}, settings), "out", progress=progress)
print(peaks[100], peaks[1000])
assert peaks[1000] - peaks[100] < 10
"""
    python("-c", script, ranks=ranks, cwd=tmp_path)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_runs_the_tutorial(source, tmp_path):
    environment = {k: v for k, v in ENVIRONMENT.items() if k != "PYTHONPATH"}

    def shell(*line):
        subprocess.run(line, cwd=tmp_path, env=environment, check=True)

    shell(sys.executable, "-m", "venv", "venv")
    url = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        shell("venv/bin/pip", "wheel", "--no-deps", ROOT)
        url = next(tmp_path.glob("*.whl")).as_uri()
    shell("venv/bin/pip", "install", "-c", ROOT / "constraints.txt", f"fxto[standalone] @ {url}")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S)
    shell("bash", "-ec", "\n".join(["source venv/bin/activate", *blocks]))
    assert all((tmp_path / name).exists() for name in ("lug.png", "runs/lug/report.html"))
    assert trimesh.load(tmp_path / "lug.stl").is_watertight
