"""The time that a whole run has left, by a clock on which every step takes a second."""

from importlib import import_module

import pytest
from cases import UNIT, beam, cantilever

import fxto
from fxto import api
from fxto.cli import console

module = import_module("fxto.run.forecast")  # as an attribute, fxto.run is the function


class Steady(module.Forecast):
    def update(self, schedule, state, finer_grids):
        state.history["seconds"][-1] = 1.0
        super().update(schedule, state, finer_grids)


def forecasts(problem, folder, steps):
    """Give the seconds left after each of the first steps."""
    forecast, said = Steady(), []

    def watch(study, state):
        said.append(forecast.left())
        if len(said) == steps:
            raise fxto.Stopped("the test")

    with pytest.raises(fxto.Stopped):
        api.run_job(problem, folder, False, True, lambda *_: None, [watch], forecast=forecast)
    return said


def test_it_waits_for_a_pace_and_then_counts_the_steps_and_the_samples(tmp_path):
    def left(iterations, samples):
        verify = {"samples": samples, "refinements": 0}
        problem = beam(iterations=iterations, verify=verify, constraint=[], objective={"mass": 1})
        return forecasts(problem, tmp_path, 5)

    *none, fourth, fifth = left(40, 100)
    assert none == [None] * 3
    assert fourth - fifth == pytest.approx(1, abs=0.1)
    assert 35 < fifth < 70
    assert left(45, 100)[-1] - fifth == pytest.approx(5, abs=0.1)
    assert left(40, 1000)[-1] > fifth + 100


def test_on_a_coarse_grid_it_counts_the_finer_one_too(tmp_path):
    optimizer = {"iterations": 20, "coarse_grids": 1}
    tables = {"material": UNIT, "verify": {"refinements": 0}, "constraint": []}
    problem = cantilever("quadrilateral", (40, 20), optimizer=optimizer, **tables)
    assert forecasts(problem, tmp_path, 4)[-1] > 16 + 2 * 20


def test_the_command_shows_it_beside_the_stages_own(capsys):
    display = console.Display(lambda: 3725.0)
    for done in range(2):
        display("Optimizing", done, 12, "mass 5")
    assert capsys.readouterr().err == "Optimizing 1/12  (1:02:05 in all)  mass 5\n"
