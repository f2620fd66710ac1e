import numpy as np
import pytest
import ufl
from cases import UNIT, cantilever

import fxto

PULLED = {  # σ_xx = 3 everywhere, so u = (3 x, −0.9 y)
    "support": [{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
    "load": {"where": {"x": 2}, "force": (3, 0)},
}


@fxto.response
def flux(f):
    return ufl.dot(f.u, f.n) * f.ds


@fxto.response
def whole_cells(f):
    return f.u[0] * ufl.dx


def value(term, **tables):
    found = fxto.evaluate(cantilever(objective={"it": term}, **PULLED | tables))["responses"]["it"]
    return found["mean"] if isinstance(found, dict) else found


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ({"response": "stress"}, 3),
        ({"response": "stress", "exponent": 40, "where": {"x": [0, 1]}}, 3),
        ({"response": "displacement", "where": {"x": 2}, "direction": "x"}, 6),
        ({"response": "displacement", "where": {"x": [1, 2]}, "direction": (0, -2)}, 0.45),
        ({"response": "displacement", "where": {"x": 2}}, np.sqrt(36 + 0.81 / 3)),
        ({"response": "flux"}, 2 * 2.1),
        ({"response": "flux", "where": {"y": 1}}, -1.8),
    ],
)
def test_responses_of_a_pulled_bar_have_their_closed_forms(term, expected):
    assert value(term) == pytest.approx(expected, rel=1e-6)


def test_a_fixed_part_has_its_own_stiffness_and_density_and_is_no_design_volume():
    part = {"where": {"x": [1.5, 2]}, "E": 4, "nu": 0, "density": 10}
    material = UNIT | {"nu": 0, "density": 2}
    summary = fxto.evaluate(
        cantilever(material=material, part=part, objective={"mass": 1}, **PULLED)
    )
    assert summary["strain_energy"]["mean"] == pytest.approx(9 * (1.5 + 0.5 / 4))
    assert summary["responses"]["mass"] == pytest.approx(2 * 1.5 + 10 * 0.5)
    assert (summary["volume"], summary["solid_volume"]) == pytest.approx((1, 1.5))


def test_the_perimeter_is_relative_to_the_boundary():
    design = {"void": {"center": (1, 0.5), "radius": 0.3}, "filter_radius": 0}
    found = value({"response": "perimeter"}, cells=(80, 40), design=design)
    assert found == pytest.approx(2 * np.pi * 0.3 / 6, rel=1e-3)


@pytest.mark.parametrize(("zone", "expected"), [("prefer_solid", 0), ("prefer_void", 1)])
def test_the_bolt_penalty_of_the_full_solid_is_at_an_end_of_its_range(zone, expected):
    found = value({"response": "bolt_penalty"}, design={zone: {"x": [0.5, 1]}})
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"response": "whole_cells"}, "fields.dx"),
        ({"response": "stres"}, "did you mean 'stress'"),
        ({"response": "volume", "where": {"x": 0}}, "no such option"),
        ({"response": "displacement"}, "needs a region"),
        ({"response": "stress", "case": "wind"}, "no load has the case"),
        ({"response": "bolt_penalty"}, "needs zones"),
    ],
)
def test_a_misused_response_is_refused(term, message):
    with pytest.raises(fxto.InputError, match=f"objective.it.*{message}"):
        value(term)
