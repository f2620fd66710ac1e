import numpy as np
import pytest
import ufl
from cut_problems import ball, cooled, dirichlet_problem, dolfinx_box, flux, taylor
from dolfinx import fem
from marks import in_full
from mpi4py import MPI
from ufl import div, dot, grad, inner

import fxto
from fxto import blocks


def assert_exact(check):
    assert check.passed and check.rate < 2.1 and check.error < 1e-4, check


@pytest.mark.parametrize(
    ("cell_type", "cells", "degree"),
    [
        ("triangle", 6, 1),
        *(in_full("triangle", 6, degree) for degree in (2, 3, 4)),
        in_full("tetrahedron", 3, 2),
        in_full("hexahedron", 3, 1),
    ],
)
def test_a_functional_on_every_measure_has_an_exact_gradient(cell_type, cells, degree):
    level_set, theta = ball(cell_type, cells)
    V = blocks.Space(level_set, degree)
    T, F = cooled(V)
    J = T**2 * V.dx + T * dot(grad(T), V.n) * V.dgamma + T * V.ds + V.ghost_penalty(T, T)
    assert_exact(taylor(level_set, theta, F, T, J))


@pytest.mark.full
def test_elasticity_with_nitsches_method_on_the_interface_and_on_skewed_cells():
    box = dolfinx_box("quadrilateral", 8)
    box.geometry.x[:, 1] *= 1 + box.geometry.x[:, 0] / 2
    level_set = blocks.LevelSet(box)
    V = blocks.Space(level_set, 2, (2,))
    u, F = dirichlet_problem(V, ufl.as_vector([ufl.sin(V.x[1]), V.x[0] ** 3]))
    theta = level_set.start(lambda x: np.hypot(x[0], x[1]) - 0.7)
    assert_exact(taylor(level_set, theta, F, u, inner(flux(u), flux(u)) * V.dx))


@pytest.mark.full
def test_the_adjoint_runs_back_through_a_nonlinear_and_an_unsymmetric_solve():
    level_set, theta = ball("quadrilateral", 6)
    V, W = blocks.Space(level_set), blocks.Space(level_set, 1, (2,))
    (T, heat), u, w = cooled(V), ufl.Coefficient(W), ufl.TestFunction(W)
    heat += 50 * T**4 * ufl.TestFunction(V) * V.dgamma
    F = (inner(flux(u), grad(w)) + dot(u + u.dx(0), w) - T * div(w)) * V.dx + V.ghost_penalty(u, w)

    def response(theta):
        cut = level_set.cut(theta)
        cut.solve(heat == 0, T)
        cut.solve(F, u)
        assert cut.assemble(heat).norm() < 1e-12
        return cut.differentiate(dot(u, u) * V.dx)

    assert_exact(blocks.check_gradient(response, theta, level_set.comm))


def test_a_solve_and_an_adjoint_of_ones_own_give_the_same_response():
    level_set, theta = ball("triangle", 6)
    V, cut = blocks.Space(level_set), level_set.cut(theta)
    (T, F), z = cooled(V), ufl.Coefficient(V)
    form = ufl.replace(F, {T: ufl.TrialFunction(V)})
    cut.solve(ufl.lhs(form) == ufl.rhs(form), T, petsc_options={"pc_type": "jacobi"})
    expected = cut.differentiate(T * V.dx)

    matrix = cut.assemble(ufl.lhs(form))[:, :]
    for field, rhs, A in ((T, ufl.rhs(form), matrix), (z, ufl.TestFunction(V) * V.dx, matrix.T)):
        vector = cut.assemble(rhs)
        vector.array[:] = np.linalg.solve(A, vector.array)
        cut.assign(field, vector)
    found = cut.differentiate(T * V.dx - ufl.action(F, z))
    assert found.value == pytest.approx(expected.value)
    assert found.gradient == pytest.approx(expected.gradient, abs=1e-8)


def test_a_constant_is_read_anew_and_a_stale_solve_is_refused():
    level_set, theta = ball("triangle", 6)
    V, cut = blocks.Space(level_set), level_set.cut(theta)
    source = fem.Constant(dolfinx_box("triangle", 1), 2.0)
    u, v = ufl.Coefficient(V), ufl.TestFunction(V)
    F = (u - source) * v * V.dx
    cut.solve(F, u)
    source.value = 3.0
    with pytest.raises(fxto.InputError, match="has changed since it was solved"):
        cut.differentiate(u * V.dx)
    cut.solve(F, u)
    assert cut.differentiate(u * V.dx).value == pytest.approx(3 * cut.assemble(1 * V.dx))


def test_the_regularization_is_that_of_a_run():
    from fxto.design.parametrization import Variables
    from fxto.study.resolve import make_domain
    from fxto.study.study import make_study

    grid = fxto.Mesh(box=(2, 1), cells=(16, 8))
    load = {"where": {"x": 2}, "force": (0, 1)}
    tables = {"material": fxto.Isotropic(E=1, nu=0.3), "support": {"where": {"x": 0}}, "load": load}
    study = make_study(
        make_domain(fxto.Problem(mesh=grid, **tables), MPI.COMM_WORLD), np.eye(3)[None]
    )
    level_set = blocks.LevelSet(grid)
    theta = level_set.start(lambda x: 0.3 - np.hypot(x[0] - 0.8, x[1] - 0.5))
    value, by_phi = study.responses["regularization"].evaluate(study.shape(Variables(theta)))
    found = level_set.cut(theta).regularization()
    assert found.value == pytest.approx(value) and value > 0
    by_theta = study.parametrization.pull_back(Variables(theta), by_phi[None])[0]
    assert found.gradient == pytest.approx(by_theta)


def wavy(x):
    return blocks.Response(np.sin(x).sum(), np.cos(x))


def test_the_checker_tells_an_exact_gradient_from_a_slightly_wrong_one():
    def check(function):
        return blocks.check_gradient(function, np.linspace(0, 1, 50), MPI.COMM_SELF)

    assert_exact(check(wavy))
    wrong = check(lambda x: blocks.Response(wavy(x).value, 1.001 * wavy(x).gradient))
    assert not wrong.passed and wrong.error == pytest.approx(1e-3, rel=0.01)
    assert check(lambda x: blocks.Response(x.sum(), np.ones(50))).rate == np.inf
    assert not check(lambda x: blocks.Response(x.sum(), np.zeros(50))).passed


def test_the_arithmetic_of_responses_follows_the_chain_rule():
    def mixed(a, b):
        return (np.float64(2) * a - b) ** 2 / b + 3 / a - (1 - a * b) + sum([-a, b**0.5]) / 2

    def response(x):
        return mixed(wavy(x), blocks.Response(x @ x, 2 * x))

    x = np.linspace(0.1, 1, 5)
    assert response(x).value == pytest.approx(mixed(np.sin(x).sum(), x @ x))
    assert_exact(blocks.check_gradient(response, x, MPI.COMM_SELF))
