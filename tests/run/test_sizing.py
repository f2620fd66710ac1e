"""The last change of thickness, for a bar in tension whose peak stress is at its waist."""

import numpy as np
import pytest
from cases import UNIT, cantilever, study_of
from mpi4py import MPI

from fxto.run.sizing import Trial, sized
from fxto.study.resolve import make_domain

WIDTH = 0.46


def bar(limit, **tables):
    """Its upper half."""
    return cantilever(
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
        load=[{"where": {"x": 2, "y": [0, 0.7]}, "force": (1, 0)}],
        material=UNIT,
        objective={"volume": 1},
        constraint=[{"response": "peak_stress", "max": 1, "statistic": "quantile"} | limit],
        **tables,
    )


def sized_bar(stress, confidence=None, **tables):
    """The trials' widths and the chosen one, if the check finds `stress(width)`. The limit is 1."""
    study, _ = study_of(bar({"level": 0.9}, **tables))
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

    return widths, sized(study, start, judge).findings


@pytest.mark.parametrize(("needed", "power"), [(0.44, 1), (0.48, 1), (0.45, 2), (0.468, 2)])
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
