"""Run folders of every released format keep opening. Never regenerate those in formats/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import history

import fxto
from fxto.runtime.stored import FORMAT


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_run_can_be_evaluated_exported_and_extended(version, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / f"formats/{version}", tmp_path / "run")
    stored, steps = json.loads((folder / "summary.json").read_text()), history(folder)
    assert fxto.evaluate(folder)["volume"] == pytest.approx(stored["volume"])
    fxto.export(folder, tmp_path / "part.stl")
    fxto.run(fxto.load(folder, {"optimizer.iterations": 5}), folder, resume=True)
    assert len(history(folder)) == 5
    assert np.array_equal(history(folder)[:3], steps)
