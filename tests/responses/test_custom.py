"""A user's response may hold things of their own."""

import numpy as np
import pytest
import ufl
from cases import MPI, cantilever
from dolfinx import fem, mesh

import fxto

THEIRS = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
PULLED = {  # σ_xx = 3 everywhere, so u = (3 x, −0.9 y), with the integral (6, −0.9)
    "support": [{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
    "load": {"where": {"x": 2}, "force": (3, 0)},
}


def problem_with(integrand):
    @fxto.response
    def theirs(f):
        return integrand(f) * f.dx

    return cantilever(objective={"theirs": 1}, **PULLED)


def test_constants_have_their_present_values():
    factor, direction = fem.Constant(THEIRS, 2.0), fem.Constant(THEIRS, np.array([1.0, 10.0]))
    problem = problem_with(lambda f: factor * ufl.dot(direction, f.u))
    for factor.value in (2.0, 5.0):
        found = fxto.evaluate(problem)["responses"]["theirs"]["mean"]
        assert found == pytest.approx(factor.value * (6 - 9))


@pytest.mark.parametrize(
    ("foreign", "message"),
    [
        (fem.Function(fem.functionspace(THEIRS, ("P", 1))), "a function of its own"),
        (ufl.Constant(THEIRS), "without a real value"),
        (fem.Constant(THEIRS, 1j), "without a real value"),
        (ufl.SpatialCoordinate(THEIRS)[0], "another mesh"),
    ],
    ids=["function", "symbol", "complex", "coordinate"],
)
def test_what_has_no_values_on_the_cut_is_refused(foreign, message):
    with pytest.raises(fxto.InputError, match=f"objective.theirs: .*{message}"):
        fxto.evaluate(problem_with(lambda f: foreign * f.u[0]))
