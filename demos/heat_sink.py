"""A heat sink of random conductivity: other physics, stated in UFL with fxto's blocks

Eleven chips on a board give off heat, which a metal plate carries to a cold wall:

    −∇·k∇T = q in the plate,    T = 0 on the wall,    k ∂T/∂n = 0 on its other edges.

The plate may cover 20% of the board. Its shape minimizes the chips' expected temperature.
Run this with `python heat_sink.py`, or under `mpirun`, and open heat_sink.vtu in ParaView.
"""

from mpi4py import MPI  # isort: skip (with the wheel, this must come before dolfinx)

import numpy as np
import ufl
from dolfinx import mesh
from ufl import dot, grad

import fxto
from fxto import blocks

CELLS, STEPS, SAMPLES, AREA = 100, 150, 2, 0.2
CENTRES = [(x, 0.9) for x in (0.3, 0.5, 0.7)]
CENTRES += [(x, y) for x in (0.1, 0.9) for y in (0.3, 0.5, 0.7, 0.9)]


def chips(x):
    return np.any([(abs(x[0] - a) < 0.021) & (abs(x[1] - b) < 0.021) for a, b in CENTRES], axis=0)


def wall(x):
    return np.isclose(x[1], 0) & (abs(x[0] - 0.5) < 0.101)


def conduction(V, k, T, v):
    """The weak form on the solid, with Nitsche's method for T = 0 on the wall."""
    nitsche = 1000 / V.h * T * v - dot(grad(T), V.n) * v - dot(grad(v), V.n) * T
    a = k * dot(grad(T), grad(v)) * V.dx + k * nitsche * V.ds(wall)
    return a + 0.01 * V.ghost_penalty(T, v)


comm = MPI.COMM_WORLD
board = mesh.create_unit_square(comm, CELLS, CELLS, mesh.CellType.quadrilateral)
level_set = blocks.LevelSet(board, filter_radius=2, keep_solid=chips)
V = blocks.Space(level_set, degree=1)
T, v = ufl.Coefficient(V), ufl.TestFunction(V)

# The conductivity is log-normal, and alike within about 0.1. Each chip gives off a unit of heat.
library = np.random.default_rng(0).lognormal(sigma=0.3, size=200)
k = blocks.RandomField(V, library, correlation_length=0.1)
q = 1 / 0.04**2
F = conduction(V, k, T, v) - q * v * V.dx(chips)


def temperature(cut, step):
    """The chips' mean temperature, averaged over a few layouts of k, with its gradient."""
    total = 0
    for sample in range(SAMPLES):
        k.draw(step, sample)
        cut.solve(F, T)
        total += cut.differentiate(q * T * V.dx(chips)) / len(CENTRES)
    return total / SAMPLES


theta = level_set.start(fxto.Holes(count=(10, 10)))
check = blocks.check_gradient(lambda theta: temperature(level_set.cut(theta), 0), theta, comm)
if comm.rank == 0:
    print(f"Taylor rate {check.rate:.2f}")

optimizer = blocks.Adam(comm)
for step in range(STEPS):
    cut = level_set.cut(theta)
    mean, area = temperature(cut, step), cut.differentiate(1 * V.dx)
    # A price on the perimeter makes thin paths merge into branches.
    perimeter = cut.differentiate(1 * V.dgamma)
    objective = mean / mean.value + 0.05 * perimeter + cut.regularization()
    limit = max(AREA, 0.97 * area.value)  # a rush to the limit would cut chips off
    theta = optimizer.update(theta, objective, [area / limit - 1], step=0.05)
    if comm.rank == 0:
        print(f"step {step}: temperature {mean.value:.4f}, area {area.value:.4f}")

cut.save("heat_sink.vtu", temperature=T, conductivity=k)
