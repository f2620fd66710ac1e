import numpy as np
import pytest
from cases import FIBERS, beam, cantilever, study_of

import fxto
from fxto.design.parametrization import Variables
from fxto.solvers import linear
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
    study, theta = study_of(cantilever("hexahedron", material=FIBERS))
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        assert analysis.solver._preconditioner().ksp.getPC().getType() == "gamg"


@pytest.mark.parametrize("petsc", [{"ksp_type": "cg", "ksp_max_it": 1}, {"pc_type": "none"}])
def test_a_failed_solve_is_retried_and_reported(petsc, caplog):
    assert energy(petsc={"pc_type": "none", **petsc}) == pytest.approx(energy(), rel=1e-6)
    assert "retrying with MUMPS LU" in caplog.text


def test_a_solve_that_cannot_succeed_stops_with_the_reason():
    study, theta = study_of(beam())
    with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
        blocks = analysis.solver.matrices.blocks(study.sampler.draw(Purpose.STEP, 0, 0).layout)
        load = np.full((1, analysis.system.enrichment.owned, 2), np.nan)
        with pytest.raises(fxto.RunError, match=r"not finite.*and so did MUMPS LU"):
            analysis.solver.solve([blocks], load)


def test_an_option_that_petsc_refuses_is_bad_input():
    with pytest.raises(fxto.InputError, match=r"solver\.petsc: .*magic"):
        energy(petsc={"pc_type": "magic"})
