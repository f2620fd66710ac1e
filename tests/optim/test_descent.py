import numpy as np
import pytest
from mpi4py import MPI

from fxto.optim.base import Functions
from fxto.optim.descent import Adam, Descent, DescentState

TARGET = np.array([0.8, 0.6, -0.4, 2.0])
NORMALS = np.array([[1.0, 1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0]])  # the third is never active
LIMITS = np.array([0.6, 0.2, 0.9])
OPTIMUM = [0.4, 0.2, -0.2, 1.0]  # the projection of TARGET


def functions(x, noise=0.0):
    values = np.append(np.sum((x - TARGET) ** 2), NORMALS @ x - LIMITS)
    return Functions(values, np.vstack([2 * (x - TARGET) + noise, NORMALS]))


def test_sgd_with_a_penalty_takes_the_printed_step():
    x = np.array([0.5, 0.3, 0, 0])
    expected = x - 0.01 * (2 * (x - TARGET) + 10 * 2 * 0.2 * NORMALS[0])
    found = Descent(MPI.COMM_SELF, DescentState(), penalty=10).update(x, functions(x), 0.01, None)
    np.testing.assert_allclose(found, expected)


def test_adam_follows_kingma_and_ba():
    adam, x = Adam(MPI.COMM_SELF, DescentState(), penalty=1), np.zeros(1)
    for gradient in (1.0, 3.0):
        x = adam.update(x, Functions(np.zeros(1), np.array([[gradient]])), 0.1, None)
    mean, square = (0.09 + 0.3) / 0.19, (0.000999 + 0.009) / 0.001999
    assert x[0] == pytest.approx(-0.1 - 0.1 * mean / square**0.5)


@pytest.mark.parametrize("method", [Descent, Adam])
def test_multipliers_find_the_constrained_optimum_through_noise(method):
    optimizer, x, random = (
        method(MPI.COMM_SELF, DescentState()),
        np.zeros(4),
        np.random.default_rng(0),
    )
    for step in np.geomspace(0.05, 0.001, 1500):
        x = optimizer.update(x, functions(x, random.normal(0, 0.1, 4)), step, None)
    np.testing.assert_allclose(x, OPTIMUM, atol=0.015)
