"""The factors from the loop's first-order values to those of the final check."""

import numpy as np
import pytest
from cases import cantilever, save, study_of

from fxto.design.parametrization import Variables
from fxto.loop.calibration import calibrated, part_over_core

SAME_ON_RANKS = """
import sys
import numpy as np
from cases import study_of
from mpi4py import MPI
import fxto
from fxto.design.parametrization import Variables
from fxto.loop.calibration import calibrated

def factors(comm):
    study, theta = study_of(fxto.load(sys.argv[1]), comm)
    found = calibrated(study, study, study.shape(Variables(theta)), {})
    return study.subdomain.node_id[: len(theta)], found.local["peak_stress"]

(nodes, shared), (all_nodes, alone) = factors(MPI.COMM_WORLD), factors(MPI.COMM_SELF)
assert alone.max() > 1.1
np.testing.assert_allclose(shared, alone[np.searchsorted(all_nodes, nodes)], rtol=1e-3)
"""


def strip(**design):
    """In even tension, but for a hole that is too small for its cells."""
    return cantilever(
        cells=(40, 20),
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
        load={"where": {"x": 2}, "traction": (1, 0)},
        design={"void": {"center": (1, 0.5), "radius": 0.08}, "filter_radius": 0} | design,
        constraint=[{"response": "peak_stress", "max": 3}],
        verify={"refinements": 1},
    )


def test_the_stress_at_a_small_hole_is_raised_and_even_stress_is_not():
    study, theta = study_of(strip())
    factors = calibrated(study, study, study.shape(Variables(theta)), {}).local["peak_stress"]
    distance = np.linalg.norm(study.subdomain.points - (1, 0.5), axis=1)
    assert factors[distance < 0.15].max() > 1.1
    np.testing.assert_allclose(factors[distance > 0.5], 1, atol=0.02)


def test_one_rank_and_three_find_the_same_factors(on_ranks, tmp_path):
    on_ranks(3, SAME_ON_RANKS, save(strip(), tmp_path / "p.toml"))


def test_a_bar_is_stiffer_than_its_core_by_the_ratio_of_their_sections():
    problem = cantilever(
        cells=(80, 20),
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"center": (0, 0.5)}}],
        load={"where": {"x": 2, "y": (0.45, 0.55)}, "traction": (1, 0)},
        design={"void": [{"y": (-1, 0.3)}, {"y": (0.7, 2)}], "min_thickness": 0.15},
    )
    study, theta = study_of(problem)
    shape = study.shape(Variables(theta))
    part, core = (study.responses["volume"].value(it) for it in (shape, shape.core))
    assert core < 0.9 * part
    assert part_over_core(study, shape)["strain_energy"] == pytest.approx(core / part, rel=0.1)


def test_the_aggregates_gradient_is_exact_with_factors_and_multipliers():
    study, theta = study_of(strip())
    level_set, mean = study.parametrization.level_set(Variables(theta)), study.sampler.mean()
    peak = study.state_responses["peak_stress"].extreme
    x, y = study.subdomain.points.T
    given = {"emphasis": {peak: 1 + y}, "multipliers": {peak: 0.5 + x}}
    change = 1e-6 * np.random.default_rng(0).uniform(size=len(theta))

    def batch(step, **options):
        shape = study.shape_of(level_set + step * change)
        return study.evaluate(shape, lambda _: mean, 1, 1e-11, smooth=True, **options)

    at, up, down = (batch(step, gradients=True, **given) for step in (0, 1, -1))
    difference = (up.values["peak_stress"] - down.values["peak_stress"]) / 2
    assert at.gradients["peak_stress"] @ change == pytest.approx(difference, rel=1e-4)
    assert at.values["peak_stress"] > 1.3 * batch(0).values["peak_stress"]
