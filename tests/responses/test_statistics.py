import numpy as np
import pytest
from scipy import stats

from fxto.problem.goals import Quantity
from fxto.responses.statistics import estimate, statistic
from fxto.responses.tracking import Tracker, TrackerState

TAIL = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05  # CVaR(95%) of a standard normal
CASES = [
    (Quantity(), 0),
    (Quantity(statistic="mean_std", k=2), 2),
    (Quantity(statistic="cvar", level=0.95), TAIL),
]


def test_cvar_is_the_mean_of_the_worst_share():
    values, worst_quarter = np.arange(10.0), Quantity(statistic="cvar", level=0.75)
    assert statistic(values, worst_quarter) == pytest.approx((9 + 8 + 7 / 2) / 2.5)
    assert statistic(values, worst_quarter, side=-1) == pytest.approx((0 + 1 + 2 / 2) / 2.5)


@pytest.mark.parametrize(("quantity", "margin"), CASES)
@pytest.mark.parametrize("block", [1, 2])
def test_intervals_cover_the_truth_about_95_times_in_100(quantity, margin, block):
    draws = np.random.default_rng(0).normal(size=(400, 2000))
    if block == 2:  # pairs that are far from independent
        draws[:, 1::2] = -0.8 * draws[:, ::2] + 0.6 * draws[:, 1::2]
    intervals = np.array([estimate(row, quantity, block=block).interval for row in draws])
    assert 0.91 < np.mean((intervals[:, 0] < margin) & (margin < intervals[:, 1])) < 0.98


@pytest.mark.parametrize(("quantity", "margin"), CASES)
def test_a_tracker_finds_a_statistic_and_its_gradient_from_small_batches(quantity, margin):
    """f = 100 + a + (10 + 3 a) ξ, so at a = 0 the statistic's slope is 1 + 3 · margin."""
    tracker, random, values, slopes = (
        Tracker(quantity, 1, TrackerState()),
        np.random.default_rng(1),
        [],
        [],
    )
    for _ in range(4000):
        noise = random.normal(size=4)
        tracked = tracker.update(100 + 10 * noise, change=0.0, step=0.05)
        values.append(tracked.value)
        slopes.append(tracked.weights @ (1 + 3 * noise))
    assert np.mean(values) == pytest.approx(100 + 10 * margin, rel=0.005)
    assert np.std(values[100:]) < 2.5  # a batch's mean alone scatters by 5
    assert np.mean(slopes) == pytest.approx(1 + 3 * margin, rel=0.05)


def test_a_tracker_forgets_the_past_when_a_member_breaks():
    tracker = Tracker(Quantity(), 1, TrackerState())
    for level in [100] * 20 + [900]:
        tracked = tracker.update(level + np.array([-1.0, 1]), change=0.0, step=0.05)
    assert tracked.value == 900
