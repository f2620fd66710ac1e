"""The last change of thickness, for a bar in tension whose peak stress is at its waist."""

from importlib import import_module

import numpy as np
import pytest
from cases import UNIT, beam, cantilever, study_of
from mpi4py import MPI

import fxto
from fxto.run.sizing import Trial, sized
from fxto.study.resolve import make_domain

finish = import_module("fxto.run.finish")  # as an attribute, fxto.run is the function
WIDTH = 0.46


def bar(limit, others=(), **tables):
    """Its upper half."""
    return cantilever(
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
        load=[{"where": {"x": 2, "y": [0, 0.7]}, "force": (1, 0)}],
        material=UNIT,
        objective={"volume": 1},
        constraint=[
            {"response": "peak_stress", "max": 1, "statistic": "quantile"} | limit,
            *others,
        ],
        **tables,
    )


def sized_bar(stress, confidence=None, **tables):
    """The trials' widths and the chosen one, if the check finds `stress(width)`. The limit is 1."""
    widths, result = sized_on(study_of(bar({"level": 0.9}, **tables))[0], stress, confidence)
    return widths, result.findings


def sized_on(study, stress, confidence=None):
    (x, y), widths = study.subdomain.points.T, []
    waist, speck = (np.hypot(x - 1, y - height).argmin() for height in (WIDTH, 0.8))
    start = y - WIDTH - 0.4 * (x - 1) ** 2
    start[speck] = 1e-9

    def judge(level_set):
        value = stress(width := y[waist] - level_set[waist])
        widths.append(width)
        assert level_set[speck] > 0  # thickening must not bring loose solid to life
        verified = {"value": value, "interval": [value, value], "errors": {"mesh": 0.0}}
        limit = {"name": "peak_stress", "relation": "max", "limit": 1, "verified": verified}
        limit |= {"confidence": confidence, "verdict": "met" if value <= 1 else "not met"}
        return Trial(level_set, [limit], width)

    return widths, sized(study, start, judge)


@pytest.mark.parametrize(
    ("needed", "power"), [(0.44, 1), (0.48, 1), (0.45, 2), (0.468, 2), (0.55, 1)]
)
def test_a_part_ends_just_within_its_limit_from_either_side(needed, power):
    widths, width = sized_bar(lambda width: (needed / width) ** power)
    assert len(widths) > 1
    assert 0.965 <= (needed / width) ** power <= 1.002


@pytest.mark.parametrize("at_stake", [{"confidence": 0.95}, {"design": {"min_thickness": 0.2}}])
def test_a_part_is_not_thinned_against_a_confidence_or_a_rule(at_stake):
    widths, _ = sized_bar(lambda width: 0.43 / width, **at_stake)
    assert widths == [pytest.approx(WIDTH)]


def test_the_first_design_is_kept_if_thickening_does_harm():
    widths, width = sized_bar(lambda width: 1.02 * (width / WIDTH) ** 0.2)
    assert len(widths) > 1
    assert width == pytest.approx(WIDTH)


@pytest.mark.parametrize(("level", "samples"), [(0.9, 1000), (0.99, 5000), (0.9999, 10_000)])
def test_a_far_tail_of_a_peak_gets_more_samples_by_default(level, samples):
    domain = make_domain(bar({"level": level}), MPI.COMM_SELF)
    assert domain.problem.verify.samples == samples


def test_a_limit_on_the_volume_stops_only_the_trials_that_would_break_it():
    def trials(most):
        study, _ = study_of(bar({"level": 0.9}, [{"response": "volume", "max": most}]))
        return sized_on(study, lambda width: 0.48 / width)

    (roomy, _), (tight, result) = trials(0.9), trials(0.55)
    assert len(roomy) > 1
    assert (len(tight), result.held_back_by) == (1, "constraint.1")


@pytest.mark.usefixtures("no_pictures")
def test_a_sized_part_is_reported_on_samples_that_did_not_choose_it(monkeypatch, tmp_path):
    chosen_on, original = [], finish.sized

    def spy(*arguments):
        result = original(*arguments)
        chosen_on.append(result.findings.values["strain_energy"])
        return result

    monkeypatch.setattr(finish, "sized", spy)
    limit = {"response": "strain_energy", "max": 90, "confidence": 0.95}
    summary = fxto.run(beam(iterations=2, objective={"volume": 1}, constraint=limit), tmp_path)
    reported = np.load(tmp_path / "samples.npz")["values.strain_energy"]
    assert not np.isclose(reported[:, None], chosen_on[0], rtol=1e-6).any()
    assert fxto.evaluate(tmp_path)["strain_energy"] == pytest.approx(summary["strain_energy"])
