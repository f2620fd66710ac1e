"""The matrix-free product and its multigrid, against the UFL forms and the direct solver."""

import itertools

import numpy as np
import pytest
from cases import FIBERS, UNIT, beam, cantilever, history, save, study_of, write_library
from grids import box, rotation, stored_grid
from marks import in_full

import fxto
from fxto.design.parametrization import Variables
from fxto.physics.forms import voigt_index
from fxto.physics.matrices import Matrices
from fxto.solvers.matrix_free import coarsest, conjugate_gradients
from fxto.solvers.matrix_free.solver import GridSolver
from fxto.solvers.matrix_free.stiffness import MatrixFree
from fxto.solvers.matrix_free.tensors import tensors_of
from fxto.study.sampling import Purpose

both_grids = pytest.mark.parametrize("immersed", [False, True])


def demanding(immersed, folder, **tables):
    """Cells that are no cubes, or a tilted envelope; a fixed part; and supports by case."""
    end, side = ({"faces": 2}, {"faces": 3}) if immersed else ({"x": 2}, {"y": 0})
    defaults = {
        "material": FIBERS,
        "support": [
            {"where": {"faces": 1} if immersed else {"x": 0}},
            {"where": side, "symmetry": True, "case": "b"},
        ],
        "load": [{"where": end, "force": (0.3, -1, 0.2), "case": case} for case in "ab"],
        "part": {"where": end if immersed else {"x": [1.8, 2]}, "E": 30, "nu": 0.2},
        "objective": {"strain_energy": 1, "stress": 1},
    }
    if immersed:
        defaults["mesh"] = stored_grid(folder, box(3, rotation(3, 1)), 0.11)
    return cantilever("hexahedron", (17, 12, 5), **defaults | tables)


def rough_shape(study, roughness=0.25):
    """Random solid, with narrow gaps and so enriched nodes, around a sound lattice."""
    points = study.subdomain.points
    noise = np.random.default_rng(0).normal(size=len(points))
    level_set = np.sin(9 * points).prod(axis=1) - 0.25 + roughness * noise
    return study.shape_of(np.minimum(level_set, study.parametrization.upper))


@both_grids
def test_the_fast_product_equals_the_ufl_forms_on_cut_enriched_and_supported_cells(
    immersed, tmp_path
):
    study = study_of(demanding(immersed, tmp_path))[0]
    system, layout = rough_shape(study).system, study.sampler.draw(Purpose.STEP, 0, 0).layout
    assert np.bincount(system.space.node).max() > 1
    assert system.supported.cut.crossed.any()
    fast, matrices = MatrixFree(system, study.model.domain.mesh.spacing), Matrices(system)
    u = fast.to_owned(np.random.default_rng(1).normal(size=(len(fast.unknown), 4)))
    for data in study.model.support_data:
        expected = matrices.apply(matrices.for_supports(data).blocks(layout), u)
        found = fast.to_owned(
            fast.apply(fast.terms([layout], fast.supports(data)), fast.from_owned(u))
        )
        np.testing.assert_allclose(found, expected, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("count", [1, 4])
def test_the_smoothers_blocks_are_those_of_the_product(count, tmp_path):
    study = study_of(demanding(False, tmp_path))[0]
    fast = MatrixFree(rough_shape(study).system, study.model.brick)
    layouts = [study.sampler.draw(Purpose.STEP, 0, n).layout for n in range(count)]
    tensors = tensors_of(layouts, fast.cell[fast.bricks.order], np.float64)
    shape = (len(fast.unknown), *[4] * (count > 1), 4)
    fast.bricks.add_diagonal(tensors, along := np.zeros(shape), across := np.zeros(shape))
    blocks = np.concatenate([along[..., :3], across[..., :3]], axis=-1)[..., voigt_index(3)]
    for row, i in itertools.product(range(0, len(along), 97), range(3)):
        x, y = np.zeros((2, *shape))
        x[row, ..., i] = 1
        fast.bricks.add_product(tensors, x, y)
        np.testing.assert_allclose(blocks[row, ..., i], y[row, ..., :3], atol=1e-13)


@both_grids
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_values_and_gradients_agree_with_the_direct_solver(immersed, tolerance, tmp_path, caplog):
    batches = {}
    for method, accuracy in (("direct", 1e-11), ("iterative", tolerance)):
        solver = {"method": method, "tolerance": accuracy}
        study = study_of(demanding(immersed, tmp_path, solver=solver))[0]
        sample = study.sampler.draw(Purpose.STEP, 0, 0)
        batches[method] = study.evaluate(
            rough_shape(study), [sample].__getitem__, 1, accuracy, True
        )
    found, exact = batches["iterative"], batches["direct"]
    assert found.values["strain_energy"] == pytest.approx(
        exact.values["strain_energy"], rel=max(3 * tolerance**2, 1e-9)
    )
    for name in ("strain_energy", "stress"):
        error = np.linalg.norm(found.gradients[name] - exact.gradients[name])
        assert error < 10 * tolerance * np.linalg.norm(exact.gradients[name])
    assert not caplog.records


@both_grids
def test_a_start_from_the_last_design_saves_steps_and_is_as_accurate(immersed, tmp_path):
    tables = {"objective": {"strain_energy": 1}, "solver": {"method": "iterative"}}
    study = study_of(demanding(immersed, tmp_path, **tables))[0]
    before = rough_shape(study, 0.0)
    after = study.shape_of(before.cut.level_set - 0.005)
    assert not np.array_equal(after.cut.level_set < 0, before.cut.level_set < 0)

    def solve(shape, tolerance, earlier):
        with study.analysis(shape, tolerance) as analysis:
            analysis.warm_start.earlier = earlier
            values, gradients = analysis.evaluate([study.sampler.mean()], True)
        return values[0, 0], gradients[0, 0], analysis

    earlier = solve(before, 1e-3, {})[2].warm_start.at_nodes()
    exact, cold, warm = solve(after, 1e-9, {}), solve(after, 1e-3, {}), solve(after, 1e-3, earlier)
    assert warm[2].solver.steps < 0.85 * cold[2].solver.steps
    assert warm[0] == pytest.approx(exact[0], rel=3e-6)
    assert np.linalg.norm(warm[1] - exact[1]) < 1e-2 * np.linalg.norm(exact[1])


def test_a_steps_solve_errs_by_a_small_share_of_what_the_step_has_changed(tmp_path):
    tables = {"objective": {"strain_energy": 1}, "solver": {"method": "iterative"}}
    study = study_of(demanding(False, tmp_path, **tables))[0]
    before, earlier, mean = rough_shape(study, 0.0), {}, lambda _: study.sampler.mean()
    after = study.shape_of(before.cut.level_set - 0.05)
    old = study.evaluate(before, mean, 1, 1e-3, True, displacements=earlier)
    step = study.evaluate(after, mean, 1, 1e-3, True, displacements=dict(earlier))
    close, exact = (study.evaluate(after, mean, 1, it, True) for it in (1e-3, 1e-9))

    def error(batch):
        return np.linalg.norm(batch.gradients["strain_energy"] - exact.gradients["strain_energy"])

    assert 2 * error(close) < error(step) < 0.1 * error(old)
    assert step.values["strain_energy"] == pytest.approx(exact.values["strain_energy"], rel=3e-3)


def test_many_solves_turn_to_a_factorization_and_agree(tmp_path):
    study = study_of(demanding(False, tmp_path))[0]
    with study.analysis(rough_shape(study, 0.0), 1e-8) as analysis:
        system, state = analysis.system, analysis.solve([study.sampler.mean()])[0]
        solver = GridSolver(MatrixFree(system, study.model.brick), state.data, 1e-8)
        with solver:
            operator, load = solver.operator(state.data["C"]), system.load(state.data)
            first, steps = solver.solve_again(operator, load), solver.steps
            for _ in range(system.size // 1000):
                solver.steps = 0
                last = solver.solve_again(operator, load)
    assert steps > 0 == solver.steps  # of multigrid
    np.testing.assert_allclose(last, first, atol=1e-6 * np.abs(first).max())


def test_a_coarsest_level_that_is_too_wide_for_a_band_serves_as_well(monkeypatch, tmp_path):
    study = study_of(demanding(False, tmp_path, solver={"method": "iterative"}))[0]

    def solved():
        with study.analysis(rough_shape(study, 0.0), 1e-6) as analysis:
            values = analysis.values(analysis.solve([study.sampler.mean()]))
        return values[0, 0], analysis.solver.steps

    energy, steps = solved()
    monkeypatch.setattr(coarsest, "factorize_band", lambda *_: None)
    assert solved() == (pytest.approx(energy, rel=1e-9), pytest.approx(steps, abs=1))


def test_many_pieces_are_integrated_some_at_a_time_with_the_same_result(monkeypatch, tmp_path):
    def found():
        summary = fxto.evaluate(demanding(False, tmp_path, material=UNIT))
        return summary["strain_energy"]["mean"], summary["cases"]["a"]["peak_stress"]

    at_once = found()
    monkeypatch.setattr("fxto.cutfem.patch._AT_A_TIME", 300)
    monkeypatch.setattr("fxto.runtime.chunks._ROWS", 200)
    assert found() == pytest.approx(at_once, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_single_precision_does_not_depend_on_the_units(unit):
    def energy(factor):
        tables = {"material": UNIT | {"E": factor}, "solver": {"method": "iterative"}}
        return fxto.evaluate(cantilever("hexahedron", **tables))["strain_energy"]["mean"] * factor

    assert energy(unit) == pytest.approx(energy(1.0), rel=1e-10)


def test_the_steps_hardly_grow_with_the_grid():
    steps = []
    for cells in ((16, 8, 4), (64, 32, 16)):
        design = {"holes": {"count": (4, 2), "radius": 0.17}, "min_thickness": 0}
        problem = cantilever("hexahedron", cells, design=design, solver={"method": "iterative"})
        study, theta = study_of(problem)
        with study.analysis(study.shape(Variables(theta)), 1e-6) as analysis:
            analysis.solve([study.sampler.mean()])
        assert isinstance(analysis.solver, GridSolver)
        steps.append(analysis.solver.steps)
    assert steps[1] < 1.5 * steps[0]


def test_a_solve_that_fails_is_retried_with_a_matrix(monkeypatch, caplog):
    expected = fxto.evaluate(cantilever("hexahedron"))["strain_energy"]["mean"]
    monkeypatch.setattr(conjugate_gradients, "_MAX_STEPS", 1)
    found = fxto.evaluate(cantilever("hexahedron", solver={"method": "iterative"}))
    assert found["strain_energy"]["mean"] == pytest.approx(expected, rel=1e-8)
    assert "retrying with an assembled matrix" in caplog.text


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("immersed", [in_full(False), True])
def test_one_rank_and_three_agree(immersed, run_on, tmp_path):
    problem = demanding(
        immersed,
        tmp_path,
        material=write_library(tmp_path / "library.npz", (1, 3), dim=3),
        design={"holes": {"spacing": 0.6}},
        solver={"method": "iterative", "tolerance": 1e-9},
        optimizer={"iterations": 2, "samples": 1},
        verify={"samples": 1},
    )
    fxto.run(problem, tmp_path / "one")
    run_on(3, save(problem, tmp_path / "p.toml"), "-o", tmp_path / "three")
    np.testing.assert_allclose(history(tmp_path / "three"), history(tmp_path / "one"), rtol=1e-6)


@pytest.mark.usefixtures("no_pictures")
def test_a_resumed_run_repeats_the_uninterrupted_one_exactly(tmp_path):
    def problem(iterations):
        return beam(3, iterations=iterations, material=UNIT, solver={"method": "iterative"})

    fxto.run(problem(6), tmp_path / "whole")
    fxto.run(problem(3), tmp_path / "parts")
    fxto.run(problem(6), tmp_path / "parts", resume=True)
    assert np.array_equal(history(tmp_path / "parts"), history(tmp_path / "whole"))


def test_narrow_gaps_do_not_cost_many_steps():
    """Slits thinner than a cell part a block into five leaves, which meet at both ends."""
    solver = {"method": "iterative"}
    study = study_of(cantilever("hexahedron", (48, 24, 12), solver=solver))[0]
    x, y, _ = study.subdomain.points.T
    in_slit = (np.rint(24 * y) % 5 == 0) & (np.abs(y - 0.5) < 0.4) & (np.abs(x - 1) < 0.85)
    with study.analysis(study.shape_of(np.where(in_slit, 0.01, -0.04)), 1e-3) as analysis:
        analysis.solve([study.sampler.mean()])
    assert np.bincount(analysis.system.space.node).max() == 2
    assert analysis.solver.steps < 12
