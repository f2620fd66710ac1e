"""The two scripts that are built from the public blocks, as `fxto init` hands them out."""

import json
import re

import numpy as np
import pytest
import pyvista
from cut_problems import printed
from launch import fxto, python

pytestmark = [pytest.mark.full, pytest.mark.both_cores]


def on_one_rank_and_two(name, folder):
    """What a script prints each time. The folder keeps the files of the run on two."""
    fxto("init", name, cwd=folder)
    return [python(f"{name}.py", ranks=ranks, cwd=folder, timeout=1500).stdout for ranks in (1, 2)]


def members_across(solid, height):
    """Count the separate stretches of solid on a horizontal line."""
    line = solid.sample_over_line((0, height, 0), (1, height, 0), resolution=2000)
    return np.sum(np.diff(line["vtkValidPointMask"].astype(int), prepend=0) == 1)


def test_the_heat_sink_grows_branches(tmp_path):
    texts = on_one_rank_and_two("heat_sink", tmp_path)
    assert all(float(re.search(r"Taylor rate (\S+)", text)[1]) >= 1.9 for text in texts)
    one, two = map(printed, texts)
    assert two[:20] == pytest.approx(one[:20], abs=2e-4)
    assert two[-1] == pytest.approx(one[-1], rel=0.01)
    assert one[-1, 1] == pytest.approx(0.2, rel=0.01)

    solid = pyvista.read(tmp_path / "heat_sink.vtu")
    assert solid["temperature"][solid.points[:, 1] > 0.05].min() > 0  # no island is left
    trunk, boughs, twigs = (members_across(solid, height) for height in (0.01, 0.15, 0.8))
    assert trunk == 1 and trunk < boughs < twigs == 5


def test_the_own_loop_ends_where_the_demo_does(tmp_path):
    one, two = map(printed, on_one_rank_and_two("own_loop", tmp_path))
    assert two[:10] == pytest.approx(one[:10], rel=1e-5, abs=2e-4)
    assert two[-10:].mean(axis=0) == pytest.approx(one[-10:].mean(axis=0), rel=0.01)

    fxto("init", "beam_Ia", cwd=tmp_path)
    fxto("run", "beam_Ia.toml", "-o", "demo", cwd=tmp_path)
    demo = json.loads((tmp_path / "demo/summary.json").read_text())["responses"]
    energy, volume = one[-10:].mean(axis=0)
    assert energy == pytest.approx(demo["strain_energy"]["mean"], rel=0.03)
    assert volume == pytest.approx(0.4, rel=2e-3)
