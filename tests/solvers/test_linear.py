import numpy as np
import pytest
from cases import FIBERS, beam, cantilever, study_of

import fxto
from fxto.design.parametrization import Variables
from fxto.solvers import linear
from fxto.solvers.band import Band, Skyline
from fxto.study.sampling import Purpose


def energy(dim=2, **settings):
    return fxto.evaluate(beam(dim, solver=settings), samples=2)["strain_energy"]["mean"]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("nitsche", ["symmetric", "unsymmetric"])
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_each_method_agrees_with_plain_lu(dim, nitsche, method, caplog):
    exact = energy(dim, nitsche=nitsche, petsc={"ksp_type": "preonly"})
    assert energy(dim, nitsche=nitsche, method=method) == pytest.approx(exact, rel=1e-6)
    assert not caplog.records


def test_large_systems_turn_to_multigrid(monkeypatch):
    monkeypatch.setitem(linear.DIRECT_LIMIT, 3, 100)
    study, theta = study_of(cantilever("tetrahedron", material=FIBERS))
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        assert analysis.solver._preconditioner.ksp.getPC().getType() == "gamg"


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle", "hexahedron"])
def test_the_factors_of_a_band_solve_as_those_of_mumps_do(cell_type):
    study, theta = study_of(cantilever(cell_type, design={"holes": {"count": (2, 1)}}))
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        solver, shape = analysis.solver, (6, analysis.system.space.owned, study.subdomain.dim)
        loads = np.random.default_rng(0).normal(size=shape)
        assert isinstance(solver._preconditioner, Band)
        expected = solver._shared_krylov().precondition(loads)
        found = solver._preconditioner.precondition(loads)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("petsc", [{"ksp_type": "cg", "ksp_max_it": 1}, {"pc_type": "none"}])
def test_a_failed_solve_is_retried_and_reported(petsc, caplog):
    assert energy(petsc={"pc_type": "none", **petsc}) == pytest.approx(energy(), rel=1e-6)
    assert "retrying with MUMPS LU" in caplog.text


def test_a_solve_that_cannot_succeed_stops_with_the_reason():
    study, theta = study_of(beam())
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        blocks = analysis.solver.matrices.blocks(study.sampler.draw(Purpose.STEP, 0, 0).layout)
        load = np.full((1, analysis.system.space.owned, 2), np.nan)
        with pytest.raises(fxto.RunError, match=r"not finite.*and so did MUMPS LU"):
            analysis.solver.solve([blocks], load)


def test_an_option_that_petsc_refuses_is_bad_input():
    with pytest.raises(fxto.InputError, match=r"solver\.petsc: .*magic"):
        energy(petsc={"pc_type": "magic"})


@pytest.mark.parametrize(
    ("petsc", "unused"),
    [
        ({"pc_typ": "jacobi", "mat_mumps_icntl_14": 80}, "pc_typ"),
        ({"-ksp_type": "cg", "-ksp_gmres_restart": 9}, "-ksp_gmres_restart"),
        ({"pc_type": "bjacobi", "sub_pc_type": "cholesky"}, None),
    ],
)
def test_an_option_that_petsc_passes_over_is_named_once(petsc, unused, caplog):
    energy(petsc=petsc)
    expected = [f"solver.petsc: PETSc did not use {unused}"] if unused else []
    assert [message.partition(";")[0] for message in caplog.messages] == expected


@pytest.mark.parametrize("stiffness", [-1, 0, 1], ids=["negative", "rounding", "positive"])
@pytest.mark.parametrize(
    "settings", [{}, {"nitsche": "unsymmetric"}, {"petsc": {"ksp_type": "preonly"}}]
)
def test_a_singular_matrix_gives_no_numbers(settings, stiffness):
    """Without its supports the beam is free, but for what rounding leaves, of either sign."""
    study, theta = study_of(cantilever(solver=settings | {"nitsche_penalty": 1e-300}))
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        matrices, mean = analysis.solver.matrices, study.model.materials.mean()
        blocks = matrices.surrogate(fill=0) + stiffness * 1e-16 * matrices.blocks(mean)
        load = np.ones((1, analysis.system.space.owned, 2))
        with pytest.raises(fxto.RunError, match="may be a mechanism"):
            analysis.solver.solve([blocks], load)


def test_a_preconditioner_alone_is_not_taken_for_a_solution(caplog):
    found = energy(petsc={"ksp_type": "preonly", "pc_type": "jacobi"})
    assert found == pytest.approx(energy(), rel=1e-6)
    assert "the residual is" in caplog.text


def test_a_very_slender_beam_is_not_taken_for_a_mechanism(caplog):
    slender = {"mesh": {"box": (2, 0.01), "cells": (400, 4)}}
    for solver in ({}, {"petsc": {"ksp_type": "preonly"}}):
        found = fxto.evaluate(cantilever(solver=solver, **slender))["strain_energy"]["mean"]
        assert found == pytest.approx(4 * 200**3, rel=0.15)  # F² L³ / 3 E I; the cells lock a bit
    assert not caplog.records


def test_a_skyline_solves_as_its_band_does_in_single_precision():
    study, theta = study_of(cantilever("hexahedron", design={"holes": {"count": (2, 1)}}))
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        band = analysis.solver._preconditioner
    load = np.random.default_rng(0).normal(size=(len(band.place), 3))
    expected = band.precondition(load[None])[0]
    found = Skyline(band).solve(load)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
