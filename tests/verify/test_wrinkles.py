"""A limit on buckling that lies beyond what linear theory can tell."""

import pytest
from cases import UNIT, cantilever

import fxto


@pytest.mark.parametrize(("share", "verdict"), [(0.8, "met"), (0.9, "undecided")])
def test_a_limit_that_takes_the_stress_to_the_shear_modulus_is_undecided(share, verdict):
    """A bar under a stress of 1. It is in tension, so that no mode decides the verdict."""
    shear_modulus = UNIT["E"] / (2 + 2 * UNIT["nu"])
    problem = cantilever(
        cells=(8, 4),
        support=[{"where": {"x": 0}, "fix": ["x"]}, {"where": {"y": 0}, "fix": ["y"]}],
        load={"where": {"x": 2}, "traction": (1, 0)},
        verify={"refinements": 1},
        constraint={"response": "buckling", "min": share * shear_modulus},
    )
    (limit,) = fxto.evaluate(problem)["constraints"]
    assert limit["verdict"] == verdict
    assert any("90% of the shear modulus" in it["cause"] for it in limit["reasons"]) == (
        share > 0.8
    )
