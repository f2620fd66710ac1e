"""Elasticity on an envelope that is laid over a grid."""

import numpy as np
import pytest
import ufl
from cases import (
    FIBERS,
    QUICK_CHECK,
    UNIT,
    cantilever,
    dense_matrix,
    energy,
    history,
    save,
    script,
    solve,
    study_of,
    write_library,
)
from grids import SIDES, box, rotation, stored_grid, together
from marks import in_full

import fxto
from fxto.design.parametrization import Variables
from fxto.verify.taylor import taylor_test

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


@fxto.response
def outflow(f):
    return ufl.dot(f.u, f.n) * f.ds + f.x[0] * f.stress[0, 1] ** 2 * f.dx


def tilted(folder, dim, seed=1, size=0.2, **tables):
    """The cantilever, turned against its grid."""
    turn = rotation(dim, seed)
    defaults = {
        "mesh": stored_grid(folder, box(dim, turn), size),
        "material": UNIT,
        "support": {"where": {"faces": 1}},
        "load": {"where": {"faces": 2}, "force": -turn[:, 1]},
    }
    return fxto.Problem(**defaults | tables)


def rollers(dim):
    return {"where": {"faces": [1, 3, 5][:dim]}, "symmetry": True}


@both_dimensions
@pytest.mark.parametrize("nitsche", ["symmetric", "unsymmetric"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_tilted_envelope_passes_the_patch_test(dim, nitsche, seed, tmp_path):
    turn = rotation(dim, seed)
    loads = [
        {"where": {"faces": 2}, "traction": 3 * turn[:, 0], "case": "pull"},
        {"where": {"faces": 4}, "pressure": 2, "case": "press"},
    ]
    problem = tilted(
        tmp_path, dim, seed, support=rollers(dim), load=loads, solver={"nitsche": nitsche}
    )
    study = study_of(problem)[0]
    analysis, states, found = solve(study, -np.ones(len(study.subdomain.points)))
    local = study.subdomain.points[analysis.system.space.node] @ turn
    for state, strain in zip(states, [(3, -0.9, -0.9), (0.6, -2, 0.6)], strict=True):
        np.testing.assert_allclose(state.data["u"], local * strain[:dim] @ turn.T, atol=1e-6)
    assert found == pytest.approx((9 + 4) * SIDES[:dim].prod(), rel=1e-8)


@both_dimensions
def test_a_bar_cut_from_a_tilted_envelope_passes_the_patch_test(dim, tmp_path):
    """The interface crosses the supports and the loaded face."""
    turn = rotation(dim, 3)
    load = {"where": {"faces": 2}, "traction": turn[:, 0]}
    study = study_of(tilted(tmp_path, dim, 3, support=rollers(dim), load=load))[0]
    found = solve(study, study.subdomain.points @ turn[:, 1] - 0.53)[2]
    assert found == pytest.approx(0.53 * SIDES[:dim].prod(), rel=1e-8)


@both_dimensions
def test_a_box_that_fits_its_grid_is_as_stiff_as_the_box_mesh(dim, tmp_path):
    cell_type, cells = {2: ("quadrilateral", (16, 8)), 3: ("hexahedron", (16, 8, 4))}[dim]
    expected = energy(cantilever(cell_type, cells))
    assert energy(tilted(tmp_path, dim, 0, 0.125)) == pytest.approx(expected, rel=2e-3)


@both_dimensions
@pytest.mark.parametrize("offset", [0.3, 1e-2, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_slivers_at_a_clamp_leave_the_matrix_definite(dim, offset, seed, tmp_path):
    """A second solid pins the lattice, so that the clamped face lies just beside a plane of it."""
    corner = np.array([0.5 - 0.25 * offset, 0.6, 0.1])[:dim]
    part = box(dim, rotation(dim, seed), np.array([1.0, 0.6, 0.4]), corner)
    both = together(part, box(dim, None, np.full(3, 0.25), corner=np.array([-2.0, 0, 0])[:dim]))
    problem = tilted(tmp_path, dim, support={"where": {"faces": [1, 11]}})
    study = study_of(
        problem.model_copy(update={"mesh": fxto.Mesh(**stored_grid(tmp_path, both, 0.25))})
    )[0]
    eigenvalues = np.linalg.eigvalsh(dense_matrix(study, -np.ones(len(study.subdomain.points))))
    assert eigenvalues[0] > 1e-9 * eigenvalues[-1]


@both_dimensions
def test_a_slot_of_the_envelope_carries_no_load_though_its_sides_share_nodes(dim, tmp_path):
    sides = np.array([2, 0.44, 0.5])
    bars = together(box(dim, None, sides), box(dim, None, sides, np.array([0, 0.56, 0])[:dim]))
    mesh = stored_grid(tmp_path, bars, 0.1)
    load = {"where": {"faces": 12}, "force": (0, -1, 0)[:dim]}
    study = study_of(
        fxto.Problem(mesh=mesh, material=UNIT, support={"where": {"x": 0}}, load=load)
    )[0]
    analysis, (state,), _ = solve(study, -np.ones(len(study.subdomain.points)))
    pieces = analysis.system.pieces
    lower = pieces.unknowns[pieces.corners[:, :, 1].mean(axis=1) < 0.5]
    assert np.abs(state.data["u"][lower]).max() < 1e-10
    with pytest.raises(fxto.InputError, match="2 separate bodies"):
        study_of(fxto.Problem(mesh=mesh, material=UNIT, support={"where": {"faces": 1}}, load=load))


@both_dimensions
def test_every_gradient_passes_a_taylor_test_on_a_tilted_envelope(dim, tmp_path):
    turn = rotation(dim, 1)
    voids = [{"center": turn @ c[:dim], "radius": 0.31} for c in [(1, 0, 0.1), (1.1, 1, 0.5)]]
    problem = tilted(
        tmp_path,
        dim,
        material=FIBERS | {"density": 2},
        support=[
            {"where": {"faces": 1}, "value": (0.1, -0.2, 0.3)[:dim]},
            {"where": {"faces": 3}, "symmetry": True},
        ],
        load=[{"where": {"faces": 2}, "moment": 1}, {"acceleration": (0.5, -1, 0)[:dim]}],
        design={"void": voids},
        objective={
            **dict.fromkeys(("compliance", "mass", "stress", "outflow"), 1),
            "sag": {"response": "displacement", "where": {"faces": 2}, "direction": "-y"},
        },
    )
    study, theta = study_of(problem)
    supported = study.shape(Variables(theta)).system.supported
    assert supported.cut.crossed.any()
    results = taylor_test(study, theta)
    assert len(results) == 9
    for name, result in results.items():
        assert 1.9 <= result["rate"] < 2.2, name


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(("dim", "check"), [(2, QUICK_CHECK), in_full(3, {})])
def test_one_rank_and_three_agree_on_a_tilted_envelope(dim, check, run_on, tmp_path):
    turn = rotation(dim, 1)
    problem = tilted(
        tmp_path,
        dim,
        size={2: 0.06, 3: 0.14}[dim],
        material=write_library(tmp_path / "library.npz", (1, 3), dim),
        support=[{"where": {"faces": 1}}, {"where": {"faces": 3}, "symmetry": True, "case": "b"}],
        load=[{"where": {"faces": 2}, "force": -turn[:, 1], "moment": 1, "case": c} for c in "ab"],
        design={"holes": {"spacing": 0.6}},
        optimizer={"iterations": 4, "step": 0.2, "samples": 1},
        verify={"samples": 1} | check,
    )
    fxto.run(problem, tmp_path / "one")
    run_on(3, save(problem, tmp_path / "p.toml"), "-o", tmp_path / "three")
    np.testing.assert_allclose(history(tmp_path / "three"), history(tmp_path / "one"), rtol=1e-7)


def as_step(folder, text):
    """gmsh saves the script's shapes as it reads it."""
    from fxto.formats.cad.read import read_envelope

    read_envelope(script(folder, f'{text}\nSave "{folder}/part.step";'))
    return folder / "part.step"


def test_a_hollow_sphere_converges_to_lames_solution_at_second_order(tmp_path):
    """An eighth, of radii 1 and 2, under a pressure of 1: Ψ is the inner area times u(1)."""
    path = as_step(
        tmp_path,
        "Sphere(1) = {0, 0, 0, 2, 0, Pi/2, Pi/2}; Sphere(2) = {0, 0, 0, 1};\n"
        "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}",
    )
    tables = {
        "material": UNIT,
        "support": {"where": [{"x": 0}, {"y": 0}, {"z": 0}], "symmetry": True},
        "load": {"where": {"faces": 5}, "pressure": 1},
    }
    found = [energy(fxto.Problem(mesh={"file": path, "grid": h}, **tables)) for h in (0.26, 0.13)]
    errors = 1 - np.array(found) / (np.pi / 2 * (0.4 + 1.3 * 8 / 2) / 7)
    assert np.log2(errors[0] / errors[1]) > 1.9


def test_a_tilted_shaft_twists_as_the_closed_form_says(tmp_path):
    axis = np.array([2, 1, 0.7]) / np.linalg.norm([2, 1, 0.7])
    path = as_step(tmp_path, f"Cylinder(1) = {{0, 0, 0, {', '.join(map(str, 2 * axis))}, 1}};")
    summary = fxto.evaluate(
        fxto.Problem(
            mesh={"file": path, "grid": 2 / 16},
            material=UNIT,
            support={"where": {"faces": 3}},
            load={"where": {"faces": 2}, "moment": 3 * axis},
            verify=QUICK_CHECK,
        )
    )
    assert summary["strain_energy"]["mean"] == pytest.approx(9 * 2 * 2.6 / (np.pi / 2), rel=0.02)
    (reaction,) = summary["cases"]["default"]["reactions"]
    assert [*reaction["force"], *reaction["moment"]] == pytest.approx(
        [0, 0, 0, *(-3 * axis)], abs=1e-6
    )


@pytest.mark.parametrize(
    ("sides", "gap", "words"),
    [
        ([2, 0.1, 0.5], 1, "a wall of 0.1"),
        ([2, 0.5, 0.5], 0.1, "a gap or bore of 0.1"),
        ([2, 0.5, 0.5], 1, None),
    ],
)
def test_a_grid_that_is_too_coarse_is_named(sides, gap, words, tmp_path):
    sides = np.array(sides)
    bars = together(box(3, None, sides), box(3, None, sides, np.array([0, sides[1] + gap, 0])))
    problem = cantilever(
        "hexahedron", mesh=stored_grid(tmp_path, bars, 0.11), design={"holes": {"count": (3, 1)}}
    )
    found = [warning for warning in fxto.check(problem)["warnings"] if "too coarse" in warning]
    assert (words in found[0]) if words else not found


def test_a_loaded_face_narrower_than_a_cell_is_named(tmp_path):
    problem = cantilever(mesh=stored_grid(tmp_path, box(2, None, np.array([2, 0.05])), 0.1))
    assert "too coarse for load.0" in " ".join(fxto.check(problem)["warnings"])
