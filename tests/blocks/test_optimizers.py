import numpy as np
import pytest
from cut_problems import ball
from mpi4py import MPI

import fxto
from fxto import blocks

TARGET = np.array([0.9, 0.5, -0.2, 2.5])


def functions(x):
    """The nearest point to TARGET with Σx ≤ 1, which is TARGET − 0.4 clipped to the box."""
    distance = blocks.Response(np.sum((x - TARGET) ** 2), 2 * (x - TARGET))
    return distance, [blocks.Response(x.sum(), np.ones(4)) - 1]


@pytest.mark.parametrize("method", ["adam", "gcmma", "gcmma with inner iterations"])
def test_an_optimizer_finds_the_projection_onto_a_half_space(method):
    x, more, comm = np.zeros(4), {}, MPI.COMM_SELF
    optimizer = blocks.Adam(comm) if method == "adam" else blocks.GCMMA(comm)
    if "inner" in method:
        optimizer = blocks.GCMMA(comm, inner_iterations=5)
        more["evaluate"] = lambda x: [functions(x)[0].value, x.sum() - 1]
    for step in range(150):
        x = optimizer.update(x, *functions(x), step=0.1 * 0.98**step, **more)
    assert x == pytest.approx([0.5, 0.1, -0.6, 1], abs=5e-3)


def test_gcmma_finds_the_shortest_curve_around_an_area():
    level_set, _ = ball("quadrilateral", 12)
    V, optimizer = blocks.Space(level_set), blocks.GCMMA(level_set.comm)
    theta = level_set.start(lambda x: np.maximum(x[0] - 0.7, x[1] - 0.4))
    for _ in range(100):
        cut = level_set.cut(theta)
        length, area = cut.differentiate(1 * V.dgamma), cut.differentiate(1 * V.dx)
        objective = length + 0.1 * cut.regularization()  # or φ grows flat, and the curve jumps
        theta = optimizer.update(theta, objective, [1 - area / 0.2], step=0.03)
    assert area.value == pytest.approx(0.2, rel=5e-3)
    assert length.value == pytest.approx(np.sqrt(np.pi * 0.2), rel=0.01)  # a quarter circle


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"theta": np.full(4, 2.0)}, "between −1 and 1"),
        ({"theta": np.full(4, np.nan)}, "not finite"),
        ({"objective": 3.0}, "objective: must be a Response"),
        ({"objective": blocks.Response(np.nan, np.ones(4))}, "objective: its value"),
        ({"constraints": [blocks.Response(1, np.ones(3))]}, "constraints.0: must be a Response"),
        ({"constraints": blocks.Response(1, np.ones(4))}, "give a list"),
        ({"constraints": []}, "use a new optimizer"),
        ({"step": 0}, "give a positive number"),
    ],
)
def test_an_optimizer_refuses_what_it_cannot_use(change, cause):
    optimizer, (objective, constraints) = blocks.Adam(MPI.COMM_SELF), functions(np.zeros(4))
    good = {"theta": np.zeros(4), "objective": objective, "constraints": constraints}
    optimizer.update(**good)
    with pytest.raises(fxto.InputError, match=cause):
        optimizer.update(**good | change)
