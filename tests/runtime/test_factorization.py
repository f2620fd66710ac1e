"""A PETSc without MUMPS is mocked: it says so, and a solver that holds MUMPS is a failure."""

SCRIPT = """
import logging
from unittest import mock
import numpy as np
from cases import FIBERS, MPI, cantilever
from petsc4py import PETSc
import fxto
from fxto.micro import dolfinx_solver, fft_solver
from fxto.solvers import petsc

comm = MPI.COMM_WORLD

def assert_own(ksp):
    ksp.solve(*ksp.getOperators()[0].createVecs())  # some parts are set up only now
    viewer = PETSc.Viewer().createASCII("view.txt", comm=comm)
    ksp.view(viewer)
    viewer.destroy()
    if comm.rank == 0:
        with open("view.txt") as file:
            text = file.read().lower()
        assert "factorization: petsc" in text and "mumps" not in text, text
    return ksp

def energy(**solver):
    problem = cantilever(cells=(8, 4), material=FIBERS, solver=solver, run={"groups": 1})
    return fxto.evaluate(problem, samples=2)["strain_energy"]["mean"]

expected = {nitsche: energy(nitsche=nitsche) for nitsche in ("symmetric", "unsymmetric")}
destroy, solver = petsc.Krylov.destroy, dolfinx_solver.PeriodicProblem._solver
without = mock.Mock(**{"Sys.hasExternalPackage.return_value": False})
with (
    mock.patch("fxto.runtime.factorization.PETSc", without),
    mock.patch.object(petsc.Krylov, "destroy", lambda k: (assert_own(k.ksp), destroy(k))),
    mock.patch.object(
        dolfinx_solver.PeriodicProblem, "_solver", lambda *a, **k: assert_own(solver(*a, **k))
    ),
    mock.patch.object(logging.getLogger("fxto"), "warning") as warning,
):
    for nitsche, exact in expected.items():
        for method in "direct", "iterative":
            assert np.isclose(energy(nitsche=nitsche, method=method), exact, rtol=1e-6)
    assert not warning.called
    found = energy(method="iterative", petsc={"ksp_max_it": 0})
    assert np.isclose(found, expected["symmetric"], rtol=1e-6)
    assert comm.rank or "PETSc's LU" in warning.call_args.args

    image, lame = np.eye(6, 5, dtype=np.uint8), np.array([[1.0, 1.0], [20.0, 9.0]])
    cell = dolfinx_solver.PeriodicProblem(image.shape, comm).homogenize(image, lame, 1e-9, True)
    assert np.allclose(cell, fft_solver.homogenize(image, lame, 1e-12), rtol=0, atol=1e-8)
"""


def test_every_solver_works_without_mumps_on_one_rank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(SCRIPT, {})


def test_every_solver_works_without_mumps_on_two_ranks(on_ranks, tmp_path):
    on_ranks(2, SCRIPT, cwd=tmp_path)
