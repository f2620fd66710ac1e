import itertools

import numpy as np
import pytest
import ufl
from cases import (
    CELL_TYPES,
    FIBERS,
    beam,
    cantilever,
    irregular_mesh,
    stored_mesh,
    study_of,
    write_library,
)

import fxto
from fxto.design.parametrization import Variables
from fxto.loop.goals import Goals, GoalState
from fxto.physics.materials import Sample
from fxto.physics.system import System
from fxto.responses import equilibria
from fxto.study.sampling import Purpose
from fxto.verify.taylor import taylor_test


@fxto.response
def mixed(f):
    return f.x[0] * f.stress[0, 1] ** 2 * f.dx + ufl.dot(f.u, f.n) ** 2 * f.ds


def demanding(cell_type, nitsche, folder):
    """Every response, two load cases, a body load, and a void across supports that move."""
    mesh = irregular_mesh(cell_type)
    dim = mesh.dim
    return cantilever(
        mesh=stored_mesh(folder, mesh),
        material=FIBERS | {"density": 2},
        support=[
            {"where": {"x": 0}, "value": (0.1, -0.2, 0.3)[:dim]},
            {"where": {"x": [0.5, 1.5], "y": 0}, "fix": "y"},
        ],
        load=[
            {"where": {"x": 2}, "force": (0, -1, 0.2)[:dim], "case": "down", "angle": [-10, 30]},
            {"where": {"x": 2}, "pressure": 3, "case": "in"},
            {"acceleration": (0.5, -1, 0)[:dim], "magnitude": [1, 2]},
        ],
        case_weights={"in": 0.3},
        part={"where": {"x": [1.75, 2]}, "E": 7, "nu": 0.2, "density": 5},
        design={
            "void": [
                {"center": c, "radius": 0.31, "axis": "z"}
                for c in [(0, 0.5, 0)[:dim], (1, 0, 0)[:dim]]
            ],
            "prefer_solid": {"x": [0.5, 1]},
            "filter_radius": 1.3,
            "min_thickness": 0,
        },
        objective={
            **dict.fromkeys(("mass", "perimeter", "regularization", "bolt_penalty", "mixed"), 1),
            "stress": {"exponent": 6},
            "sag": {"response": "displacement", "where": {"x": 2}, "direction": "-y"},
            "sway": {"response": "displacement", "where": {"x": [1.5, 2]}, "case": "in"},
        },
        solver={"nitsche": nitsche},
    )


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("nitsche", ["symmetric", "unsymmetric"])
def test_every_gradient_passes_a_taylor_test_with_cuts_across_supports(
    cell_type, nitsche, tmp_path
):
    study, theta = study_of(demanding(cell_type, nitsche, tmp_path))
    assert System(study.model, study.shape(Variables(theta)).cut).supported.cut.crossed.any()
    results = taylor_test(study, theta)
    assert len(results) == 10
    for name, result in results.items():
        assert 1.9 <= result["rate"] < 2.2, name
        assert result["error"] < 1e-4, name


@pytest.mark.parametrize("dim", [2, 3])
def test_the_self_adjoint_short_cut_passes_a_taylor_test(dim):
    design = {"void": {"center": (0, 0.5, 0)[:dim], "radius": 0.3}}
    study, theta = study_of(beam(dim, design=design))
    assert study.responses["strain_energy"].self_adjoint
    assert 1.9 <= taylor_test(study, theta)["strain_energy"]["rate"] < 2.1


def test_the_taylor_test_fails_a_gradient_that_is_one_percent_off(monkeypatch):
    exact = equilibria.residual_gradient
    monkeypatch.setattr(equilibria, "residual_gradient", lambda *given: 1.01 * exact(*given))
    assert not taylor_test(*study_of(beam()))["strain_energy"]["passed"]


def test_the_sampled_mean_gradient_matches_the_enumerated_one(tmp_path):
    material = write_library(tmp_path / "two.npz", (1, 5))
    study = study_of(cantilever(cells=(3, 2), material=material))[0]
    shape = study.shape_of(
        study.subdomain.points[:, 1] + 0.9 * study.subdomain.points[:, 0] % 1.7 * 0.2 - 0.9
    )
    layouts = [
        study.model.materials.layout(np.array(e)) for e in itertools.product((0, 1), repeat=6)
    ]

    def gradients(draw, count):
        return study.evaluate(shape, draw, count, 1e-8, gradients=True).gradients["strain_energy"]

    exact = gradients(lambda i: Sample(layouts[i], study.sampler.mean().turns), 64).mean(axis=0)
    drawn = gradients(lambda i: study.sampler.draw(Purpose.STEP, i // 4, i % 4, block=4), 4000)
    batches = drawn.reshape(1000, 4, -1).mean(axis=1)
    stderr = batches.std(axis=0) / np.sqrt(1000)
    assert np.all(np.abs(batches.mean(axis=0) - exact) <= 4 * stderr)
    assert np.linalg.norm(stderr) < 0.01 * np.linalg.norm(exact)
    for_mean_tensor = gradients(lambda i: study.sampler.mean(), 1)[0]
    assert np.linalg.norm(for_mean_tensor - exact) > 0.2 * np.linalg.norm(exact)


def test_the_gradient_of_mean_plus_std_matches_finite_differences():
    term = {"statistic": "mean_std", "k": 3}
    study, theta = study_of(beam(objective={"strain_energy": term, "regularization": 0}))
    goals, direction = Goals(study, GoalState()), np.random.default_rng(0).random(len(theta))

    def batch(step):
        shape = study.shape(Variables(0.9 * theta + step * direction))
        return study.evaluate(
            shape, lambda i: study.sampler.draw(Purpose.STEP, 0, i), 6, 1e-11, True
        )

    outcome = goals.outcome(Variables(0.9 * theta), batch(0), 0.05, 0.0)
    slope = outcome.functions.gradients[0] @ direction
    ahead, behind = (goals.objective(batch(step).values) for step in (1e-6, -1e-6))
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)
