"""What a run shows as it goes, and what it takes for a collapse."""

import numpy as np
import pytest
from cases import UNIT, beam

import fxto
from fxto.cli import console
from fxto.loop import collapse

pytestmark = pytest.mark.usefixtures("no_pictures")


def test_random_loads_are_not_taken_for_a_collapse(monkeypatch, tmp_path):
    found, original = [], collapse._has_collapsed
    monkeypatch.setattr(
        collapse, "_has_collapsed", lambda *a: found.append(original(*a)) or found[-1]
    )
    load = {"where": {"x": 2}, "force": (0, -1), "magnitude": [0.2, 1.8]}
    limit = {"response": "peak_stress", "max": 200}
    problem = beam(
        material=UNIT, load=load, constraint=limit, optimizer={"iterations": 12, "samples": 1}
    )
    fxto.run(problem, tmp_path)
    energies = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)["strain_energy"]
    assert (np.abs(np.diff(np.log(energies))) > np.log(1.3)).sum() > 3
    assert len(found) >= 11
    assert not any(found)


def test_the_history_and_the_progress_show_the_users_goals_for_the_part_itself(tmp_path):
    """With this filter the loop analyses a core, whose stress is far higher."""
    notes, design = [], {"min_thickness": 0.2, "nucleation": 15}
    design |= {"filter_radius": 4.8, "filter_passes": 2}
    tables = {"objective": {"mass": 1}, "constraint": {"response": "peak_stress", "max": 60}}
    problem = beam(iterations=21, material=UNIT, design=design, **tables)

    def stop(step):
        if step.iteration == 20:
            raise fxto.Stopped("to check the design that the next step shows")

    with pytest.raises(fxto.Stopped):
        fxto.run(problem, tmp_path, callback=stop)
    part = fxto.result(tmp_path).summary["responses"]
    fxto.run(problem, tmp_path, resume=True, progress=lambda *step: notes.append(step))
    shown = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)[20]
    for name, within in (
        ("strain_energy", 0.02),
        ("peak_stress", 0.1),
    ):  # it is smoothed at the end
        assert shown[name] == pytest.approx(part[name]["mean"], rel=within)
    (note,) = (note for stage, done, _, note in notes if (stage, done) == ("Optimizing", 21))
    assert note.split()[::2] == ["mass", "peak_stress"]


def test_the_time_left_leaves_out_the_first_step(monkeypatch, capsys):
    clock, display = iter([0, 600, 611, 622]), console.Display()
    monkeypatch.setattr(console.time, "monotonic", lambda: next(clock))
    for done in range(4):
        display("Optimizing", done, 12, "")
    lines = capsys.readouterr().err.splitlines()
    assert lines == [
        "Optimizing 1/12",
        "Optimizing 2/12  0:01:50 left",
        "Optimizing 3/12  0:01:39 left",
    ]
