"""A heat sink of random conductivity: other physics, stated in UFL with fxto's blocks

Heat enters the cross-section of an extruded heat sink from a chip, and leaves through its surface Γ
to the air. With T the temperature above that of the air,

    −∇·k∇T = 0 in the solid,    k ∂T/∂n = q on the chip,    k ∂T/∂n = −αT on Γ.

The design gives the chip the lowest mean temperature, with 20% of the domain's area.
Run it with `python heat_sink.py`, or under `mpirun`, and open heat_sink.vtu in ParaView.
"""

from mpi4py import MPI  # isort: skip (with the wheel, this must come before dolfinx)

import numpy as np
import ufl
from dolfinx import mesh
from ufl import dot, grad

from fxto import blocks

CELLS, STEPS, SAMPLES = (160, 80), 200, 2
WIDTH, COOLING, AREA = 0.2, 0.1, 0.4  # of the chip; α; of the solid


def chip(x):
    return np.isclose(x[1], 0) & (abs(x[0]) < 0.501 * WIDTH)


comm = MPI.COMM_WORLD
domain = mesh.create_rectangle(comm, [(-1, 0), (1, 1)], CELLS, mesh.CellType.quadrilateral)
level_set = blocks.LevelSet(domain, filter_radius=3, keep_solid=chip)
V = blocks.Space(level_set, degree=1)

# The conductivity is log-normal, and alike within about 0.1.
library = np.random.default_rng(0).lognormal(sigma=0.3, size=200)
k = blocks.RandomField(V, library, correlation_length=0.1)

# dx is the solid, dgamma its surface Γ, and ds its part of the mesh's boundary.
T, v = ufl.Coefficient(V), ufl.TestFunction(V)
F = k * dot(grad(T), grad(v)) * V.dx + COOLING * T * v * V.dgamma - v / WIDTH * V.ds(chip)
F += 0.01 * V.ghost_penalty(T, v)


def temperature(cut, step):
    """The chip's mean temperature, averaged over a few layouts, with its gradient."""
    total = 0
    for sample in range(SAMPLES):
        k.draw(step, sample)
        cut.solve(F, T)
        total += cut.differentiate(T / WIDTH * V.ds(chip))
    return total / SAMPLES


def report(text):
    if comm.rank == 0:
        print(text)


# Start from half a disc, in which the level set is negative.
theta = level_set.start(lambda x: np.hypot(x[0], x[1]) - 0.21)
check = blocks.check_gradient(lambda theta: temperature(level_set.cut(theta), 0), theta, comm)
report(f"Taylor rate {check.rate:.2f}")

optimizer = blocks.Adam(comm)
for step in range(STEPS):
    cut = level_set.cut(theta)
    objective, area = temperature(cut, step), cut.differentiate(1 * V.dx)
    theta = optimizer.update(theta, objective, [area / AREA - 1], step=0.1)
    report(f"step {step}: temperature {objective.value:.5f}, area {area.value:.5f}")

cut.save("heat_sink.vtu", temperature=T, conductivity=k)
