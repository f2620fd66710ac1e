"""A run whose check finds a limit just missed takes its last steps again."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from cases import UNIT, beam, cantilever, save
from marks import in_full
from mpi4py import MPI

import fxto
from fxto.study.resolve import make_domain

pytestmark = pytest.mark.usefixtures("no_pictures")
finish = import_module("fxto.run.finish")  # as an attribute, fxto.run is the function
landing = import_module("fxto.run.landing")
upkeep = import_module("fxto.loop.upkeep")
ENERGY, PEAK = {"response": "strain_energy", "max": 90}, {"response": "peak_stress", "max": 25}

MISLED_ON_RANKS = """
import sys
import pytest
import fxto
from run.test_landing import mislead

mislead(pytest.MonkeyPatch(), 0.92)
fxto.run(sys.argv[1], sys.argv[2])
"""


def lightest(*limits, method="adam"):
    """Of one material, so that each limit must hold."""
    return beam(
        method=method,
        material=UNIT,
        iterations=80,
        design={"nucleation": 30},
        objective={"volume": 1},
        constraint=list(limits),
        verify={"refinements": 1},
    )


def mislead(monkeypatch, factor):
    """Have the loop take each limited value for that many times the real one."""
    calibrated = upkeep.calibrated

    def wrong(*arguments):
        found = calibrated(*arguments)
        return replace(found, margins={slot: factor * it for slot, it in found.margins.items()})

    monkeypatch.setattr(upkeep, "calibrated", wrong)


def history(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)


@pytest.mark.parametrize("limit", [ENERGY, in_full(PEAK)])
def test_a_misled_run_ends_just_within_its_limit_and_its_history_with_it(
    limit, monkeypatch, tmp_path
):
    mislead(monkeypatch, 0.92)
    summary = fxto.run(lightest(limit), tmp_path)
    (found,), rows = summary["constraints"], history(tmp_path)
    values, real = rows[limit["response"]], found["verified"]["value"]
    assert values[summary["iterations"] - 1] > 1.02 * real
    assert found["verdict"] == "met"
    assert real > 0.92 * limit["max"]
    assert values[-1] == pytest.approx(real, rel=0.03)
    assert rows["iteration"].tolist() == list(range(len(rows)))


@pytest.mark.parametrize("method", ["adam", in_full("gcmma")])
def test_a_volume_that_is_out_of_reach_gives_way_to_the_other_limit(method, tmp_path):
    """Ψ = 90 needs a volume of about 0.35."""
    volume = {"response": "volume", "max": 0.25}
    energy, volume = fxto.run(lightest(ENERGY, volume, method=method), tmp_path)["constraints"]
    assert (energy["verdict"], volume["verdict"]) == ("met", "not met")
    assert volume["verified"]["value"] < 0.36


@pytest.mark.parametrize(
    ("spoilt", "limits"),
    [(0.1, [ENERGY]), (-0.5, [ENERGY, {"response": "volume", "max": 0.4}])],
    ids=["it misses by more", "it breaks the limit on the volume"],
)
def test_a_landing_that_does_harm_is_discarded(spoilt, limits, monkeypatch, tmp_path):
    landings = []

    def shifted(study, state, trial, watch):
        level_set = trial.level_set + spoilt * study.domain.mesh.typical_size
        landings.append(replace(trial, level_set=level_set.clip(max=study.parametrization.upper)))
        return landings[-1]

    mislead(monkeypatch, 0.92)
    monkeypatch.setattr(landing, "_with_last_steps", shifted)
    summary = fxto.run(lightest(*limits), tmp_path)
    assert landings
    assert summary["volume"] == pytest.approx(history(tmp_path)["volume"][79], rel=0.01)


@pytest.mark.full
def test_two_ranks_land_as_one_does(on_ranks, monkeypatch, tmp_path):
    path = save(lightest(ENERGY), tmp_path / "p.toml")
    on_ranks(2, MISLED_ON_RANKS, path, tmp_path / "two")
    mislead(monkeypatch, 0.92)
    fxto.run(path, tmp_path / "one")
    one, two = (history(tmp_path / it)["volume"] for it in ("one", "two"))
    assert len(one) > 80
    np.testing.assert_allclose(two, one, rtol=2e-3)


@pytest.mark.parametrize(("level", "samples"), [(0.9, 1000), (0.99, 5000), (0.9999, 10_000)])
def test_a_far_tail_of_a_peak_gets_more_samples_by_default(level, samples):
    problem = cantilever(constraint=PEAK | {"statistic": "quantile", "level": level})
    assert make_domain(problem, MPI.COMM_SELF).problem.verify.samples == samples


def test_a_part_is_reported_on_samples_that_did_not_choose_it(monkeypatch, tmp_path):
    chosen_on, original = [], finish.landed

    def spy(*arguments):
        trial, check = original(*arguments)
        chosen_on.append(check.values["strain_energy"])
        return trial, check

    monkeypatch.setattr(finish, "landed", spy)
    limit = ENERGY | {"confidence": 0.95}
    summary = fxto.run(beam(iterations=2, objective={"volume": 1}, constraint=limit), tmp_path)
    reported = np.load(tmp_path / "samples.npz")["values.strain_energy"]
    assert not np.isclose(reported[:, None], chosen_on[0], rtol=1e-6).any()
    assert fxto.evaluate(tmp_path)["strain_energy"] == pytest.approx(summary["strain_energy"])
