import numpy as np
from cases import cantilever, study_of

from fxto.study.smoothing import without_teeth

SLOPE, HALF_WIDTH = -0.97, 0.075  # a member three cells wide, from the clamp to the bottom
LIMIT = [{"response": "peak_stress", "max": 1e3}]


def slanted_member(half_width=HALF_WIDTH, **tables):
    """The study, and a φ that is a parabola across the member, as the filter leaves it."""
    load = {"where": {"y": 0, "x": [0.7, 0.9]}, "force": (1, 0)}
    study = study_of(cantilever("quadrilateral", (40, 20), load=load, **tables))[0]
    x, y = study.subdomain.points.T
    across = (y - 0.8 - SLOPE * x) / np.hypot(1, SLOPE)
    return study, (across**2 - half_width**2) / (2 * half_width)


def sharpest_kink(study, level_set):
    """The angle between two facets of the member's upper edge, away from its ends."""
    cut, points = study.shape_of(level_set).cut, study.subdomain.points
    a, b = np.moveaxis(cut.cells[cut.interface.cell[:, None, None], cut.interface.ends], 2, 0)
    along = level_set[a] / (level_set[a] - level_set[b])
    x, y = np.moveaxis(points[a] + along[..., None] * (points[b] - points[a]), 2, 0)
    counted = ((y > 0.8 + SLOPE * x) & (np.abs(x - 0.35) < 0.25)).all(axis=1)
    return np.ptp(np.arctan(np.diff(y[counted]) / np.diff(x[counted])))


def test_a_slanted_member_gets_straight_edges(monkeypatch):
    monkeypatch.setattr("fxto.study.smoothing.is_weaker", lambda *shapes: False)
    study, level_set = slanted_member(constraint=LIMIT)
    before, after = (
        sharpest_kink(study, phi) for phi in (level_set, without_teeth(study, level_set))
    )
    assert after < before / 3


def test_a_part_without_a_peak_stress_is_left_alone():
    study, level_set = slanted_member()
    assert without_teeth(study, level_set) is level_set


def test_so_is_a_member_that_would_get_thinner():
    study, level_set = slanted_member(0.035, constraint=LIMIT)
    assert without_teeth(study, level_set) is level_set
