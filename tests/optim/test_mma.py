"""Svanberg's toy problem: the point nearest the origin within two balls."""

import numpy as np
import pytest
from mpi4py import MPI

from fxto.optim.base import Functions
from fxto.optim.mma import GCMMA, MMA, MMAState

CENTRES = np.array([[0, 0, 0], [5, 2, 1], [3, 4, 3]])
ITERATES = {  # mmapy 0.3.1
    "mma": [
        [2.3902982, 1.8057194, 0.992865],
        [2.0384521, 1.7623589, 1.2417067],
        [2.0177933, 1.778557, 1.2391827],
        [2.0176257, 1.7793692, 1.2382574],
        [2.0175545, 1.7797962, 1.2377585],
        [2.0175259, 1.779968, 1.2375579],
    ],
    "gcmma": [
        [2.5550373, 1.8906221, 1.0765471],
        [2.0721735, 1.7958761, 1.1910269],
        [2.0161841, 1.7913649, 1.2243525],
        [2.0169502, 1.7834789, 1.2334957],
        [2.0174077, 1.7806809, 1.2367285],
        [2.0175084, 1.7800729, 1.2374355],
    ],
    "gcmma_no_inner": [
        [2.5550373, 1.8906221, 1.0765471],
        [2.0725693, 1.7833496, 1.1895238],
        [2.0162779, 1.7907299, 1.2251596],
        [2.016835, 1.7841166, 1.232763],
        [2.0172108, 1.7818639, 1.2353526],
        [2.0174129, 1.7806454, 1.2367689],
    ],
}


def values(x):
    return np.sum((x - CENTRES) ** 2, axis=1) - [0, 9, 9]


def iterates(optimizer, step, count):
    x = np.array([4.0, 3, 2])
    for _ in range(count):
        x = optimizer.update(x, Functions(values(x), 2 * (x - CENTRES)), step, values)
        yield x


def make(name):
    box = (MPI.COMM_SELF, MMAState(), 0.0, 5.0)
    if name == "mma":
        return MMA(*box), 2.5
    return GCMMA(*box, inner_iterations=50 if name == "gcmma" else 0), np.inf


@pytest.mark.parametrize("name", ITERATES)
def test_iterates_match_another_program(name):
    np.testing.assert_allclose(list(iterates(*make(name), 6)), ITERATES[name], atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", ITERATES)
def test_the_limit_solves_the_kkt_equations(name):
    optimizer, step = make(name)
    *_, x = iterates(optimizer, step, 40)
    np.testing.assert_allclose(x, [2.0175185857, 1.7800114373, 1.2375071483], atol=1e-6)
    np.testing.assert_allclose(optimizer.state.multipliers, [0.426240, 0.759573], atol=1e-5)


@pytest.mark.parametrize("constraints", [0, 1, 2, 5, 12])
@pytest.mark.parametrize("seed", range(8))
def test_any_subproblem_is_solved_within_the_move_limit(constraints, seed):
    """Random functions of any scale, some parallel, often with no feasible point."""
    random, optimizer = np.random.default_rng(seed), GCMMA(MPI.COMM_SELF, MMAState())
    x = random.uniform(-1, 1, 50)
    for _ in range(6):
        scales = 10 ** random.uniform(-5, 1, (1 + constraints, 1))
        gradients = random.normal(size=(1 + constraints, 50)) * scales
        gradients[2::3] = gradients[1:2]
        functions = Functions(random.normal(size=1 + constraints) * scales[:, 0], gradients)
        x, before = optimizer.update(x, functions, 0.05, None), x
        assert np.abs(x - before).max() <= 0.05 + 1e-12
        assert np.abs(x).max() <= 1


@pytest.mark.parametrize("optimizer", [MMA, GCMMA])
def test_an_extreme_is_approached_in_short_steps_from_the_start(optimizer):
    """f = t + t⁻¹¹ / 11, with t = 1 + 5x, is least at x = 0. The move limit would overshoot."""

    def step(abrupt):
        x, t = np.array([0.01]), 1.05
        values, slopes = np.array([t, t**-11 / 11]), np.array([[5], [-5 * t**-12]])
        functions = Functions(values, slopes, bounds={1: (1.0, 1.001)}, abrupt=abrupt)
        return optimizer(MPI.COMM_SELF, MMAState()).update(x, functions, 0.05, None)[0]

    assert step(abrupt=False) == pytest.approx(-0.04)
    assert abs(step(abrupt=True)) < 0.01
