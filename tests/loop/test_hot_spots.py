"""The emphasis on places where the loop underrates the stress."""

import numpy as np
import pytest
from cases import cantilever, save, study_of

from fxto.design.parametrization import Variables
from fxto.loop.correction import part_over_core, real_over_mesh
from fxto.loop.hot_spots import HotSpots

EMPHASIS = """
import sys
import numpy as np
from cases import study_of
from mpi4py import MPI
import fxto
from fxto.design.parametrization import Variables
from fxto.loop.correction import real_over_mesh
from fxto.loop.hot_spots import HotSpots

def emphasis(comm):
    study, theta = study_of(fxto.load(sys.argv[1]), comm)
    spots = HotSpots()
    real_over_mesh(study, study.parametrization.level_set(Variables(theta)), 1.0, spots)
    return study.subdomain.node_id[: len(theta)], spots.of_mesh["peak_stress"]

(nodes, shared), (all_nodes, alone) = emphasis(MPI.COMM_WORLD), emphasis(MPI.COMM_SELF)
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


def test_a_small_hole_is_emphasized_and_even_stress_is_not():
    (study, theta), spots = study_of(strip()), HotSpots()
    real_over_mesh(study, study.parametrization.level_set(Variables(theta)), 1.0, spots)
    emphasis = spots.of_mesh["peak_stress"]
    distance = np.linalg.norm(study.subdomain.points - (1, 0.5), axis=1)
    assert emphasis[distance < 0.15].max() > 1.1
    np.testing.assert_allclose(emphasis[distance > 0.5], 1)


def test_one_rank_and_three_find_the_same_emphasis(on_ranks, tmp_path):
    on_ranks(3, EMPHASIS, save(strip(), tmp_path / "p.toml"))


def test_a_kept_zone_is_emphasized_since_the_core_does_not_erode_it():
    """A bar in tension, whose right half is kept."""
    sides = [{"y": (0, 0.35)}, {"y": (0.65, 1)}]
    problem = cantilever(
        cells=(40, 20),
        load={"where": {"x": 2, "y": (0.35, 0.65)}, "traction": (1, 0)},
        design={
            "void": sides,
            "keep_solid": {"x": (1, 2), "y": (0.35, 0.65)},
            "min_thickness": 0.15,
        },
        constraint=[{"response": "peak_stress", "max": 3}],
    )
    (study, theta), spots = study_of(problem), HotSpots()
    part_over_core(study, study.shape(Variables(theta)), spots)
    free, kept = (
        spots.of_core["peak_stress"][np.linalg.norm(study.subdomain.points - at, axis=1).argmin()]
        for at in ((0.4, 0.5), (1.6, 0.5))
    )
    assert free == pytest.approx(1, abs=0.01)
    assert kept > 1.1


def test_the_gradient_of_an_emphasized_stand_in_is_exact():
    study, theta = study_of(strip())
    level_set, mean = study.parametrization.level_set(Variables(theta)), study.sampler.mean()
    peak = study.state_responses["peak_stress"].extreme
    emphasis = {peak: 1 + study.subdomain.points[:, 1]}
    change = 1e-6 * np.random.default_rng(0).uniform(size=len(theta))

    def batch(step, **options):
        shape = study.shape_of(level_set + step * change)
        return study.evaluate(shape, lambda _: mean, 1, 1e-11, smooth=True, **options)

    at, up, down = (batch(step, gradients=True, emphasis=emphasis) for step in (0, 1, -1))
    difference = (up.values["peak_stress"] - down.values["peak_stress"]) / 2
    assert at.gradients["peak_stress"] @ change == pytest.approx(difference, rel=1e-4)
    assert at.values["peak_stress"] > 1.3 * batch(0).values["peak_stress"]
