"""The paper's algorithm on the half beam, written out with fxto's blocks"""

import ufl
from ufl import dot, grad, inner

import fxto
from fxto import blocks

PAD, ROLLER = {"x": (0, 0.05), "y": 1}, {"x": (2.95, 3), "y": 0}
level_set = blocks.LevelSet(fxto.Mesh(box=(3, 1), cells=(120, 40)), keep_solid=[PAD, ROLLER])
V = blocks.Space(level_set, degree=1, shape=(2,))
u, v, n = ufl.Coefficient(V), ufl.TestFunction(V), V.n

# A library of 200 homogenized microstructures. A layout gives each cell one of their tensors.
phases = {"stiff": {"E": 10, "nu": 0.3}, "soft": {"E": 1, "nu": 0.3}}
C = blocks.RandomField(V, fxto.TwoPhase(**phases, period=12.566, max_wavenumber=25, count=200))


def stress(u):
    i, j, k, m = ufl.indices(4)
    return ufl.as_tensor(C[i, j, k, m] * grad(u)[k, m], (i, j))


# A unit force acts on the pad. Nitsche's method holds u·n = 0 at the roller and the symmetry plane.
nitsche = dot(4000 / V.h * u - stress(u) * n, n) * dot(v, n) - dot(stress(v) * n, n) * dot(u, n)
F = inner(stress(u), grad(v)) * V.dx + 0.04 * V.ghost_penalty(u, v)
F += nitsche * V.ds([ROLLER, {"x": 0}]) + 20 * v[1] * V.ds(PAD)

theta = level_set.start(fxto.Holes(count=(18, 6), radius=0.06667))
optimizer = blocks.GCMMA(level_set.comm)
for step in range(300):
    cut, energy = level_set.cut(theta), 0
    for sample in range(4):
        C.draw(step, sample)
        cut.solve(F, u)
        energy += cut.differentiate(-20 * u[1] * V.ds(PAD)) / 4
    volume, perimeter = cut.differentiate(1 * V.dx) / 3, cut.differentiate(1 * V.dgamma) / 8
    # 365 is the energy at the start of the demo beam_Ia, which has the same objective.
    objective = 0.9 * energy / 365 + 0.025 * perimeter + 0.5 * cut.regularization()
    move = 0.05 * 0.04 ** max(step / 60 - 4, 0)  # it shrinks in the last 60 steps
    theta = optimizer.update(theta, objective, [volume / 0.4 - 1], step=move)
    if level_set.comm.rank == 0:
        print(f"step {step}: strain energy {energy.value:.4f}, volume {volume.value:.4f}")

cut.save("own_loop.vtu", displacement=u)
