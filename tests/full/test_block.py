"""The true scatter of a block of 160 × 80 tiles, in plain DOLFINx."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from launch import ROOT
from mpi4py import MPI
from petsc4py import PETSc

pytestmark = pytest.mark.full


def energy_for(tensors, degree):
    """A function that gives Ψ for the present values of `tensors`."""
    block = tensors.function_space.mesh
    space = fem.functionspace(block, ("Q", degree, (2,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    e, f = (ufl.as_vector([w[0].dx(0), w[1].dx(1), w[0].dx(1) + w[1].dx(0)]) for w in (u, v))
    stiffness = fem.form(ufl.dot(tensors * e, f) * ufl.dx)
    at_end = ufl.conditional(ufl.SpatialCoordinate(block)[0] > 2 - 1e-9, 1, 0)
    load = assemble_vector(fem.form(-at_end * v[1] * ufl.ds))
    held = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
    clamp, x = [fem.dirichletbc(np.zeros(2), held, space)], load.duplicate()
    matrix, solver = assemble_matrix(stiffness, clamp), PETSc.PC().create(MPI.COMM_SELF)
    solver.setType("cholesky")
    solver.setFactorSolverType("mumps")

    def energy():
        matrix.assemble()
        matrix.zeroEntries()
        assemble_matrix(matrix, stiffness, clamp).assemble()
        solver.setOperators(matrix)
        solver.apply(load, x)
        return load.dot(x)

    return energy


def test_the_finer_tiles_scatter_as_the_other_tests_assume():
    """600 layouts on first-order cells, corrected by 60 of them on second-order ones."""
    library = np.load(ROOT / "tests/inputs/library_IIb.npz")["stiffness"]
    block = mesh.create_rectangle(
        MPI.COMM_SELF, [[0, 0], [2, 1]], [160, 80], mesh.CellType.quadrilateral
    )
    tensors = fem.Function(fem.functionspace(block, ("DQ", 0, (3, 3))))
    linear, quadratic = energy_for(tensors, 1), energy_for(tensors, 2)
    random, many, few = np.random.default_rng(1), [], []
    for layout in range(600):
        tensors.x.array[:] = library[random.integers(len(library), size=160 * 80)].ravel()
        many.append(linear())
        if layout < 60:
            few.append(quadratic())
    spread = np.std(many) * np.std(few) / np.std(many[:60]) / np.mean(few)
    assert spread == pytest.approx(0.0128, rel=0.02)
