"""Plot error against time for cut cells of both orders, beside body-fitted elements in DOLFINx.

    python benchmarks/orders.py [--picture docs/images/orders.png]

The case is an eighth of a cube with a spherical cavity, pulled along z. The reference is the
body-fitted analysis on a mesh that is graded towards the cavity. A time covers the mesh, the solve
and the peak, on one core, after a run that compiles. The figures are printed as JSON.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpi4py import MPI  # it loads the library that DOLFINx needs

# isort: split
import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from matplotlib.figure import Figure
from petsc4py import PETSc

import fxto
from fxto.cutfem.samples import sample_points
from fxto.physics.rigid_motions import rigid_modes
from fxto.responses.adjoint import open_analysis
from fxto.responses.surface_stress import Gauges, nodal_stress
from fxto.study.accuracy.second_order import second_order_systems
from fxto.study.progress import silent
from fxto.study.resolve import make_domain
from fxto.study.study import make_library, make_study

RADIUS, NU, TOLERANCE = 0.41, 0.3, 1e-5
Result = tuple[float, float]  # Ψ and the peak of von Mises's stress


def cut_cells(degree: int, count: int) -> Result:
    problem = fxto.Problem(
        mesh={"box": (1, 1, 1), "cells": (count,) * 3},
        material={"model": "isotropic", "E": 1, "nu": NU},
        support=[{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
        load={"where": {"z": 1}, "traction": (0, 0, 1)},
        constraint={"response": "peak_stress", "max": 10},
        design={"filter_radius": 0, "min_thickness": 0},
        solver={"method": "iterative"},
        verify={"stress_margin": 0},
    )
    domain = make_domain(problem, MPI.COMM_SELF)
    study = make_study(domain, make_library(domain.problem, 3, MPI.COMM_SELF, silent))
    level_set = RADIUS - np.linalg.norm(study.subdomain.points, axis=1)
    if degree == 1:
        batch = study.evaluate(
            study.shape_of(level_set), lambda _: study.sampler.mean(), 1, TOLERANCE
        )
        return batch.values["strain_energy"][0], batch.values["peak_stress"][0]
    study, system = next(second_order_systems(study, study.part_of(level_set)))
    with open_analysis(system, [study.responses["strain_energy"]], TOLERANCE) as analysis:
        states = analysis.solve([study.sampler.mean()])
        energy = analysis.values(states)[0, 0]
    gauges = Gauges(system, sample_points(system.cut, system.solid.piece))
    return energy, gauges.read(nodal_stress(system, data := states[0].data), data["C"]).max()


def curved_tetrahedra(size: float, at_cavity: float) -> mesh.Mesh:
    gmsh.clear()
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addSphere(0, 0, 0, RADIUS))])
    occ.synchronize()
    gmsh.model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, _: min(
            size, at_cavity + 0.3 * abs(np.hypot(x, np.hypot(y, z)) - RADIUS)
        )
    )
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    tags, points, _ = gmsh.model.mesh.getNodes()
    nodes = gmsh.model.mesh.getElementsByType(11)[1].reshape(-1, 10)
    cells = nodes[:, [0, 1, 2, 3, 8, 9, 5, 7, 6, 4]].astype(np.int64) - 1  # in Basix's order
    element = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 2, shape=(3,)))
    return mesh.create_mesh(
        MPI.COMM_SELF, cells=cells, x=points.reshape(-1, 3)[tags.argsort()], e=element
    )


def body_fitted(count: int, grading: float = 1.0) -> Result:
    """Conjugate gradients with GAMG, and the stress averaged at the nodes."""
    body = curved_tetrahedra(1 / count, grading / count)
    space = fem.functionspace(body, ("P", 2, (3,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)

    def stress(u: ufl.Coefficient) -> ufl.Coefficient:
        return (ufl.sym(ufl.grad(u)) + NU / (1 - 2 * NU) * ufl.div(u) * ufl.Identity(3)) / (1 + NU)

    def side(axis: int, at: float) -> np.ndarray:
        return np.sort(mesh.locate_entities_boundary(body, 2, lambda x: np.isclose(x[axis], at)))

    parts = [(space.sub(axis), side(axis, 0)) for axis in range(3)]
    held = [fem.dirichletbc(0.0, fem.locate_dofs_topological(it, 2, on), it) for it, on in parts]
    matrix = assemble_matrix(fem.form(ufl.inner(stress(u), ufl.grad(v)) * ufl.dx(degree=2)), held)
    matrix.assemble()
    top = ufl.ds(body, subdomain_data=mesh.meshtags(body, 2, side(2, 1), 1), degree=2)(1)
    load, solution = assemble_vector(fem.form(v[2] * top)), fem.Function(space)
    for condition in held:
        condition.set(load.array)
    modes = np.linalg.qr(rigid_modes(space.tabulate_dof_coordinates()).reshape(-1, 6))[0]
    vectors = [matrix.createVecLeft() for _ in range(6)]
    for vector, mode in zip(vectors, modes.T, strict=True):
        vector.array[:] = mode
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=MPI.COMM_SELF))
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType("gamg")
    solver.setTolerances(rtol=TOLERANCE)
    solver.solve(load, solution.x.petsc_vec)
    assert solver.getConvergedReason() > 0

    vertices = basix.geometry(basix.CellType.tetrahedron)
    cells = np.arange(len(space.dofmap.list), dtype=np.int32)
    at_vertices = fem.Expression(stress(solution), vertices).eval(body, cells).reshape(-1, 9)
    node, sums = space.dofmap.list[:, :4].ravel(), np.zeros((len(modes) // 3, 9))
    np.add.at(sums, node, at_vertices)
    means = sums / np.maximum(np.bincount(node, minlength=len(sums)), 1)[:, None]
    square = 1.5 * np.sum(means**2, axis=1) - 0.5 * means[:, ::4].sum(axis=1) ** 2
    return load.dot(solution.x.petsc_vec), np.sqrt(square.max())


METHODS: dict[str, tuple[Callable[[int], Result], list[int]]] = {
    "cut cells, first order": (partial(cut_cells, 1), [8, 16, 32, 64]),
    "cut cells, second order": (partial(cut_cells, 2), [4, 8, 16, 32]),
    "body-fitted, second order (DOLFINx)": (body_fitted, [4, 8, 12, 20]),
}


def measure(solve: Callable[[int], Result], count: int, reference: Result) -> dict[str, float]:
    start = time.process_time()
    energy, peak = np.divide(solve(count), reference) - 1
    return {"cells": count, "seconds": time.process_time() - start, "energy": energy, "peak": peak}


def draw(rows: dict[str, list[dict[str, float]]], path: Path) -> None:
    figure = Figure((9, 3.6), layout="constrained")
    titles = {"energy": "Strain energy", "peak": "Peak stress"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for name, its in rows.items():
            axes.loglog(
                [it["seconds"] for it in its], [abs(it[key]) for it in its], "o-", label=name
            )
        axes.set(title=title, xlabel="seconds on one core", ylabel="relative error")
        axes.grid(alpha=0.3)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description="Plot error against time for both orders.")
    parser.add_argument("--picture", type=Path, default=Path("docs/images/orders.png"))
    picture = parser.parse_args().picture
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    coarser, reference = body_fitted(12, 0.2), body_fitted(18, 0.2)
    rows = {}
    for name, (solve, counts) in METHODS.items():
        solve(counts[1])
        rows[name] = [measure(solve, count, reference) for count in counts]
    draw(rows, picture)
    change = (np.divide(coarser, reference) - 1).tolist()
    print(json.dumps({"reference": reference, "its_last_change": change, **rows}, indent=2))


if __name__ == "__main__":
    main()
