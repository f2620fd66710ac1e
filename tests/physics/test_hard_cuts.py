"""Narrow gaps, slivers, islands and random level sets."""

import numpy as np
import pytest
from cases import CELL_TYPES, FIBERS, UNIT, cantilever, dense_matrix, solve, study_of

from fxto.study.attachment import cohesion_of
from fxto.study.sampling import Purpose

every_cell = pytest.mark.parametrize("cell_type", CELL_TYPES)


@every_cell
def test_a_gap_narrower_than_a_cell_carries_no_load(cell_type):
    dim = CELL_TYPES[cell_type][0]
    load = {"where": {"x": 2, "y": [0.8, 1]}, "force": (0, -1, 0)[:dim]}
    study = study_of(cantilever(cell_type, (10, 10, 2)[:dim], load=load))[0]
    y = study.subdomain.points[:, 1]
    gap = 0.002 - np.abs(y - 0.5)
    analysis, (state,), both = solve(study, gap)
    pieces = analysis.system.pieces
    lower = pieces.unknowns[pieces.corners[:, :, 1].mean(axis=1) < 0.5]
    assert np.abs(state.data["u"][lower]).max() < 1e-12
    assert both == pytest.approx(solve(study, np.where(y < 0.45, 1, gap))[2], rel=1e-9)


@every_cell
@pytest.mark.parametrize("nitsche", ["symmetric", "unsymmetric"])
@pytest.mark.parametrize("slope", [(0, 1, 0), (1, 1, 0), (-1, 1, 0), (1, 2, 1), (-2, 1, -1)])
def test_slivers_leave_the_matrix_well_conditioned_and_definite(cell_type, nitsche, slope):
    """The cuts pass ever closer to nodes, and cross the clamped face."""
    dim = CELL_TYPES[cell_type][0]
    mesh = {"box": (2, 1, 0.5)[:dim], "cells": (8, 4, 2)[:dim]}
    mesh["shape"] = "simplex" if CELL_TYPES[cell_type][1] else "box"
    study = study_of(cantilever(cell_type, mesh=mesh, solver={"nitsche": nitsche}))[0]
    distance = (study.subdomain.points - (0, 0.5, 0.25)[:dim]) @ slope[:dim] / 0.25
    matrices = [dense_matrix(study, distance - cut) for cut in (0.5, 1e-2, 1e-4, 1e-7, 1e-10)]
    conditions = [np.linalg.cond(matrix) for matrix in matrices]
    assert max(conditions) < 100 * conditions[0]
    assert conditions[-1] == pytest.approx(conditions[-2], rel=1e-2)
    if nitsche == "symmetric":
        assert all(np.allclose(matrix, matrix.T) for matrix in matrices)
        assert min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices) > 0


@every_cell
@pytest.mark.parametrize("speck", [False, True])
def test_a_floating_island_leaves_the_energy_alone(cell_type, speck):
    dim = CELL_TYPES[cell_type][0]
    loads = [
        {"where": {"x": 2, "y": [0, 0.2]}, "force": (0, -1, 0)[:dim]},
        {"acceleration": (0, -1, 0)[:dim]},
    ]
    problem = cantilever(cell_type, (20, 10, 2)[:dim], load=loads, material=UNIT | {"density": 1})
    study = study_of(problem)[0]
    points = study.subdomain.points
    bar = points[:, 1] - 0.43
    # The speck lies on the clamped face, and is too small to be held by it.
    centre, radius = ((0, 0.8, 0), 1e-9) if speck else ((1, 0.8, 0.25), 0.17)
    island = np.linalg.norm(points - centre[:dim], axis=1) - radius
    analysis, _, energy = solve(study, np.where(points[:, 1] > 0.55, island, bar))
    assert analysis.system.loose.any()
    assert not cohesion_of(analysis.system).load_cut_off
    assert energy == pytest.approx(solve(study, bar)[2], rel=1e-9)


def test_a_body_on_rollers_alone_counts_as_loose():
    supports = [{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}]
    study = study_of(cantilever(support=supports))[0]
    analysis, _, _ = solve(study, 0.07 - np.abs(study.subdomain.points[:, 1] - 0.5))
    system = analysis.system
    assert np.array_equal(system.loose, system.pieces.corners[:, :, 1].mean(axis=1) > 0.5)
    assert cohesion_of(system).load_cut_off


@every_cell
def test_a_boundary_through_nodes_gives_the_fitted_result(cell_type):
    dim = CELL_TYPES[cell_type][0]
    tables = {"load": {"body_force": (1, -1, 0)[:dim]}, "solver": {"ghost_penalty": 0}}
    study = study_of(cantilever(cell_type, (8, 4, 2)[:dim], **tables))[0]
    mesh = study.problem.mesh.model_dump() | {"box": (1, 1, 0.5)[:dim], "cells": (4, 4, 2)[:dim]}
    fitted = study_of(cantilever(cell_type, mesh=mesh, **tables))[0]
    expected = solve(fitted, -np.ones(len(fitted.subdomain.points)))[2]
    assert solve(study, study.subdomain.points[:, 0] - 1)[2] == pytest.approx(expected, rel=1e-8)


@every_cell
@pytest.mark.parametrize("seed", range(6))
def test_random_level_sets_are_solvable(cell_type, seed):
    dim, random = CELL_TYPES[cell_type][0], np.random.default_rng(seed)
    problem = cantilever(cell_type, material=FIBERS, load={"body_force": (0, -1, 0)[:dim]})
    study = study_of(problem)[0]
    n = len(study.subdomain.points)
    level_set = (random.normal(size=n) - 0.3) * 10.0 ** random.choice([0, 0, 0, -3, -9], n)
    level_set[random.random(n) < 0.05] = 0
    with study.analysis(study.shape_of(level_set), 1e-10) as analysis:
        (state,) = analysis.solve([study.sampler.draw(Purpose.STEP, 0, seed)])
        load = analysis.system.load(state.data)
        residual = analysis.solver.matrices.apply(state.operator, state.data["u"]) - load
    assert np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(load)
