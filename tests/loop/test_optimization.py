"""Whole runs, small enough for every test run."""

import numpy as np
import pytest
from cases import FIBERS, UNIT, beam, cantilever, energy, history, study_of, write_library
from marks import gcmma_falls_short, in_full

import fxto
from fxto.design.parametrization import Variables
from fxto.design.stored import read_design
from fxto.loop.step import take_step
from fxto.study.attachment import cohesion_of
from fxto.study.guard import examine

pytestmark = pytest.mark.usefixtures("no_pictures")
both_methods = pytest.mark.parametrize("method", ["adam", "gcmma"])


@pytest.mark.parametrize(
    "optimizer",
    [
        {"method": "adam"},
        {"method": "adam", "penalty": 200, "iterations": 400},
        {"method": "sgd", "step": 0.2},
        {"method": "mma"},
        {"method": "gcmma"},
        {"method": "gcmma", "inner_iterations": 3},
    ],
    ids=str,
)
def test_each_optimizer_stiffens_the_part_and_meets_the_volume(optimizer, tmp_path):
    problem = beam(optimizer={"iterations": 100, **optimizer}, material=UNIT)
    summary = fxto.run(problem, tmp_path)
    assert summary["volume"] == pytest.approx(0.5, abs=5e-3 if "penalty" in optimizer else 1e-3)
    # The full solid has Ψ = 38, so half the material spread evenly would give 76.
    assert summary["strain_energy"]["mean"] < 76


@pytest.mark.parametrize(
    ("method", "statistic"),
    [
        ("gcmma", {}),
        ("adam", {"statistic": "mean_std", "k": 2}),
        ("gcmma", {"statistic": "cvar", "level": 0.9}),
        in_full("adam", {}),
        in_full("gcmma", {"statistic": "mean_std", "k": 2}),
        in_full("adam", {"statistic": "cvar", "level": 0.9}),
    ],
)
def test_a_noisy_limit_holds_in_the_end(method, statistic, tmp_path):
    material = write_library(tmp_path / "moduli.npz", np.geomspace(0.5, 2, 20))
    problem = beam(
        method=method,
        iterations=120,
        material=material | {"correlation_length": 0.2},
        objective={"volume": 1},
        constraint={"response": "strain_energy", "max": 90, **statistic},
        verify={"samples": 1000},
    )
    (limit,) = fxto.run(problem, tmp_path / "out")["constraints"]
    assert limit["value"] == pytest.approx(90, rel=0.03)
    assert limit["interval"][0] < limit["value"] < limit["interval"][1]


@gcmma_falls_short("it ends 0.4% beyond its limit on the displacement")
def test_several_constraints_hold_together(method, tmp_path):
    tip = {"x": 2, "y": [0.4, 0.6]}
    loads = [
        {"where": tip, "force": (0, -1), "case": "down"},
        {"where": tip, "force": (1, 0), "case": "pull"},
    ]
    limits = [
        {"response": "displacement", "where": tip, "direction": "y", "case": "down", "min": -80},
        {"response": "strain_energy", "case": "pull", "equals": 6},
    ]
    tables = {"material": UNIT, "load": loads, "objective": {"volume": 1}, "constraint": limits}
    tables["design"] = {"holes": {"count": (4, 2), "radius": 0.17}, "smooth": False}  # as it ends
    summary = fxto.run(beam(method=method, iterations=200, **tables), tmp_path)
    assert [c["value"] for c in summary["constraints"]] == pytest.approx([-80, 6], rel=5e-3)
    assert not summary["warnings"]


@both_methods
def test_the_bolt_penalty_as_an_equality_clears_its_zone(method, tmp_path):
    zone = {"center": (1, 0.85), "radius": 0.12}
    problem = beam(
        method=method,
        iterations=150,
        material=UNIT,
        design={"holes": {"count": (4, 2)}, "prefer_void": zone},
        constraint=[{"response": "volume", "max": 0.5}, {"response": "bolt_penalty", "equals": 0}],
    )
    assert not fxto.run(problem, tmp_path)["warnings"]
    design = read_design(tmp_path)
    assert design.level_set[np.linalg.norm(design.mesh.points - (1, 0.85), axis=1) < 0.12].min() > 0


@pytest.mark.parametrize(
    ("method", "dim"),
    [("adam", 2), ("gcmma", 2), ("adam", 3), in_full("gcmma", 3)],
)
def test_millimetres_and_metres_give_the_same_design(method, dim, tmp_path):
    def run(metre, pascal):
        newton = pascal * metre ** (dim - 1)  # in 2D, per unit of thickness
        phases = {p: {"E": E * pascal, "nu": 0.3} for p, E in (("fiber", 7e10), ("matrix", 3e9))}
        box = [side * metre for side in (0.2, 0.1, 0.05)[:dim]]
        problem = beam(
            dim,
            method,
            mesh={"box": box, "cells": (24, 12, 3)[:dim]},
            material=FIBERS | phases | {"density": 1e3 * pascal / metre**2},
            load=[
                {"where": {"x": box[0], "y": [0, box[1] / 4]}, "force": (0, -50 * newton, 0)[:dim]},
                {"acceleration": (0, -9.81 * metre, 0)[:dim]},
            ],
            design={},
            objective={"strain_energy": 0.7, "stress": 0.2, "mass": 0.1},
        )
        fxto.run(problem, tmp_path / str(metre))
        return history(tmp_path / str(metre))[:, 1], read_design(tmp_path / str(metre)).theta

    (objective, theta), (objective_mm, theta_mm) = run(1, 1), run(1e3, 1e-6)
    np.testing.assert_allclose(objective, objective_mm, rtol=1e-6)
    np.testing.assert_allclose(theta, theta_mm, atol=1e-6)


def test_a_stalled_run_settles_and_ends_early(tmp_path):
    problem = beam(
        material=UNIT, optimizer={"method": "gcmma", "iterations": 400, "tolerance": 0.01}
    )
    summary = fxto.run(problem, tmp_path)
    assert 140 <= summary["iterations"] < 300 and summary["converged"]
    assert history(tmp_path)[-1, -1] == pytest.approx(0.05 / 25)  # the step


@pytest.mark.parametrize(("steps", "converged"), [(5, None), (80, False)])
def test_a_run_that_is_cut_short_does_not_claim_to_have_converged(steps, converged, tmp_path):
    summary = fxto.run(beam(material=UNIT, iterations=steps), tmp_path)
    assert summary["converged"] is converged


@pytest.mark.parametrize(("share", "warns"), [(0.9, True), (1.1, False)])
def test_a_limit_beyond_the_full_solid_is_named_before_the_first_step(
    share, warns, tmp_path, caplog
):
    solid = energy(beam(material=UNIT, design={}))
    limit = {"response": "strain_energy", "max": share * solid}
    problem = beam(material=UNIT, iterations=0, objective={"volume": 1}, constraint=limit)
    fxto.run(problem, tmp_path)
    warning = f"constraint.0.max: even the full solid has a strain_energy of about {solid:.3g}"
    assert (warning in caplog.text) == warns


def test_an_unmet_constraint_and_a_cut_off_load_are_reported(tmp_path):
    problem = beam(
        iterations=1,
        design={"keep_void": {"x": [0.9, 1.1]}},
        constraint={"response": "volume", "max": 0.1},
    )
    summary = fxto.run(problem, tmp_path)
    assert summary["load_cut_off"]
    assert "cut off" in summary["warnings"][0]
    assert "constraint not met: volume" in summary["warnings"][1]


def test_a_step_is_held_back_only_where_it_would_cut_the_load_off():
    study, theta = study_of(cantilever(design={"filter_radius": 0}))
    x, y = study.subdomain.points.T
    hole = np.hypot(x - 0.5, y - 0.5) < 0.15
    now, new = Variables(theta), Variables(np.where(np.isclose(x, 1) | hole, 1.0, theta))
    _, taken, _ = take_step(study, now, examine(study, study.shape(now))[0], new, frozen=False)
    assert not cohesion_of(taken.system).load_cut_off
    assert np.array_equal(taken.cut.level_set > 0, hole)


def test_comparing_on_common_layouts_resolves_a_difference_below_the_scatter(tmp_path):
    a = fxto.run(beam(iterations=30, verify={"samples": 40}), tmp_path / "a")["strain_energy"]
    b = fxto.run(beam(iterations=31, verify={"samples": 40}), tmp_path / "b")["strain_energy"]
    found = fxto.compare(tmp_path / "a", tmp_path / "b")["responses"]["strain_energy"]
    assert found["difference"] == pytest.approx(b["mean"] - a["mean"], rel=1e-5)
    assert 0 < found["stderr"] < a["stderr"] / 3


def test_designing_for_the_mean_tensor_underestimates_the_energy(tmp_path):
    material = write_library(tmp_path / "moduli.npz", (1, 10))
    problem = beam(material=material, optimizer={"iterations": 50, "design_for": "mean"})
    verified = fxto.run(problem, tmp_path / "out")["strain_energy"]["mean"]
    assert history(tmp_path / "out")[-1, 2] < 0.8 * verified
