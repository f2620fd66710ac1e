"""Solutions against closed forms and other programs."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from cases import (
    CELL_TYPES,
    FIBERS,
    UNIT,
    cantilever,
    irregular_mesh,
    solve,
    stored_mesh,
    study_of,
)
from mpi4py import MPI

import fxto
from fxto.cutfem.kernels import Kernel
from fxto.mesh.box import box_mesh
from fxto.mesh.mesh import Mesh
from fxto.physics.forms import forms_for
from fxto.runtime.jit import precompiled
from fxto.study.sampling import Purpose

every_cell = pytest.mark.parametrize("cell_type", CELL_TYPES)
HOLED = 52.230529388832146  # the holed cantilever: scikit-fem 12.0.2, body-fitted P4
HOLE = {"void": {"center": (1, 0.5), "radius": 0.3}, "filter_radius": 0}


def rollers(dim):
    return [{"where": {axis: 0}, "fix": axis} for axis in "xyz"[:dim]]


@every_cell
@pytest.mark.parametrize("nitsche", ["symmetric", "unsymmetric"])
def test_a_cut_bar_passes_the_patch_test(cell_type, nitsche, tmp_path):
    """Stretched by its supports, in two load cases whose body loads cancel."""
    dim = CELL_TYPES[cell_type][0]
    # A plane stays a plane in a cut box cell only if the cell is affine.
    mesh = irregular_mesh(cell_type, jitter=0.15 * CELL_TYPES[cell_type][1])
    force = np.array([1.0, 2, 3][:dim])
    loads = [
        {key: factor * sign * force, "case": case}
        for case, factor in (("a", 1), ("b", 3))
        for key, sign in (("body_force", 1), ("acceleration", -0.5))
    ]
    problem = cantilever(
        mesh=stored_mesh(tmp_path, mesh),
        material=UNIT | {"density": 2},
        support=[*rollers(dim), {"where": {"x": 2}, "fix": "x", "value": [0.2]}],
        load=loads,
        case_weights={"b": 0.5},
        solver={"nitsche": nitsche},
    )
    study = study_of(problem)[0]
    points = study.subdomain.points
    analysis, states, energy = solve(study, points[:, 1] - 0.53 - 0.4 * points[:, -1] * (dim == 3))
    exact = points[analysis.system.space.node] * [0.1, -0.03, -0.03][:dim]
    for state in states:
        np.testing.assert_allclose(state.data["u"], exact, atol=1e-8)
    assert energy == pytest.approx(1.5 * 0.1**2 * {2: 2 * 0.53, 3: 0.63}[dim], rel=1e-6)


@every_cell
def test_distorted_cells_pass_the_patch_test_under_traction_and_pressure(cell_type, tmp_path):
    mesh = irregular_mesh(cell_type)
    loads = [
        {"where": {"x": 2}, "traction": (3, 0, 0)[: mesh.dim], "case": "pull"},
        {"where": {"y": 1}, "pressure": 2, "case": "press"},
    ]
    problem = cantilever(mesh=stored_mesh(tmp_path, mesh), support=rollers(mesh.dim), load=loads)
    _, states, energy = solve(study_of(problem)[0], -np.ones(len(mesh.points)))
    for state, strain in zip(states, [(3, -0.9, -0.9), (0.6, -2, 0.6)], strict=True):
        np.testing.assert_allclose(state.data["u"], mesh.points * strain[: mesh.dim], atol=1e-8)
    assert energy == pytest.approx((9 + 4) * mesh.volumes.sum())


@every_cell
def test_a_cut_bar_under_its_weight_has_the_closed_form_energy(cell_type):
    """With ν = 0, Ψ = (ρ a)² A L³ / 3E."""
    dim = CELL_TYPES[cell_type][0]
    problem = cantilever(
        cell_type,
        (40, 5, 2)[:dim],
        material={"model": "isotropic", "E": 5, "nu": 0, "density": 2},
        load={"acceleration": (3, 0, 0)[:dim]},
    )
    study = study_of(problem)[0]
    energy = solve(study, study.subdomain.points[:, 1] - 0.53)[2]
    assert energy == pytest.approx(36 * 0.53 / (dim - 1) * 8 / 15, rel=3e-4)


def test_the_solid_cantilever_matches_bilinear_elements_of_another_program():
    found = fxto.evaluate(cantilever(cells=(40, 20)))["strain_energy"]["mean"]
    assert found == pytest.approx(37.820771572410194, rel=1e-5)  # scikit-fem 12.0.2


@pytest.mark.parametrize("nitsche", ["symmetric", "unsymmetric"])
def test_the_holed_cantilever_is_within_its_reference(nitsche):
    summary = fxto.evaluate(cantilever(cells=(160, 80), design=HOLE, solver={"nitsche": nitsche}))
    assert summary["strain_energy"]["mean"] == pytest.approx(HOLED, rel=1.5e-3)
    assert summary["volume"] == pytest.approx(1 - np.pi * 0.09 / 2, rel=1e-4)


def test_the_holed_cantilever_converges_on_unstructured_triangles(tmp_path):
    script = tmp_path / "plate.geo"
    script.write_text('SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\n')
    problems = [
        cantilever(mesh={"file": script, "size": h}, design=HOLE) for h in (0.04, 0.02, 0.01)
    ]
    errors = np.array([1 - fxto.evaluate(p)["strain_energy"]["mean"] / HOLED for p in problems])
    assert np.all(errors[:-1] / errors[1:] > 3)
    assert 0 < errors[-1] < 1.5e-3


def sphere_error(folder, n, simplices):
    """The L2 error in a sector of a sphere, radii 1 and 1.7 (the cut), under inner pressure 1."""
    grid = box_mesh((1, 0.5, 0.5), (2 * n, n, n), simplices)
    depth, s, t = grid.points.T
    rays = np.column_stack([np.ones_like(s), s, t])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    radius, boundary = 1 + depth * (0.8 + 0.7 * s + 0.4 * t), grid.boundary
    groups = {
        "inside": boundary.nodes[boundary.normal[:, 0] < -0.5],
        "sides": boundary.nodes[np.abs(boundary.normal[:, 0]) < 0.5],
    }
    mesh = Mesh(grid.cell_type, radius[:, None] * rays, grid.cells, facet_groups=groups)
    problem = cantilever(
        mesh=stored_mesh(folder, mesh),
        support={"where": "sides", "symmetry": True},
        load={"where": "inside", "pressure": 1},
    )
    analysis, (state,), _ = solve(study_of(problem)[0], radius - 1.7)
    f = forms_for(mesh.cell_type)
    r = ufl.sqrt(ufl.dot(f.x, f.x))
    lame = f.x * (0.4 + 1.3 * 1.7**3 / (2 * r**3)) / (1.7**3 - 1)
    square = Kernel(f, ufl.inner(f.u - lame, f.u - lame) * f.dx)
    return analysis.system.solid.integral(square, state.data) ** 0.5


@pytest.mark.parametrize("simplices", [False, True])
def test_a_cut_hollow_sphere_converges_at_second_order(simplices, tmp_path):
    errors = np.array([sphere_error(tmp_path, n, simplices) for n in (8, 16)])
    assert np.log2(errors[0] / errors[1]) > 1.9


@every_cell
def test_the_fast_assembly_equals_the_ufl_form_of_elasticity(cell_type, tmp_path):
    for mesh in (irregular_mesh(cell_type), irregular_mesh(cell_type, jitter=0), None):
        table = {"mesh": stored_mesh(tmp_path, mesh)} if mesh else {}
        problem = cantilever(cell_type, material=FIBERS, solver={"ghost_penalty": 0}, **table)
        study, f = study_of(problem)[0], forms_for(cell_type)
        points, layout = study.subdomain.points, study.sampler.draw(Purpose.STEP, 0, 0).layout
        shape = study.shape_of(points[:, 1] + 0.2 * points[:, 0] ** 2 - 0.77)
        with study.analysis(shape, 1e-6) as analysis:
            system, matrices = analysis.system, analysis.solver.matrices
            u = np.random.default_rng(0).normal(size=(system.space.owned, f.dim))
            u[points[system.space.node, 0] < 0.4] = 0  # clear of Nitsche's terms
            action = Kernel(f, f.elasticity(f.u, ufl.TestFunction(f.vectors)))
            expected = system.pieces.vector(action, {"u": u, "C": layout})
            np.testing.assert_allclose(
                matrices.apply(matrices.blocks(layout), u), expected, atol=1e-11
            )


@every_cell
def test_the_ghost_penalty_equals_dolfinx_own_assembly(cell_type, tmp_path):
    mesh = irregular_mesh(cell_type)
    element = basix.ufl.element("P", cell_type, 1, shape=(mesh.dim,))
    theirs = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells=mesh.cells, x=mesh.points, e=ufl.Mesh(element)
    )
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(theirs, ("P", 1)))
    u.interpolate(lambda x: np.sin(3 * x[0] + x[1]) * np.cos(x[2] + x[1]))
    jump = ufl.jump(ufl.grad(u), ufl.FacetNormal(theirs))
    energy = jump**2 * ufl.dS(degree=2)
    form = dolfinx.fem.form(energy, **precompiled(energy))

    subdomain = study_of(cantilever(cell_type, mesh=stored_mesh(tmp_path, mesh)))[0].subdomain
    joints, f = subdomain.interior, forms_for(cell_type)
    order = joints.order(np.arange(len(joints.cells)))
    nodes = subdomain.cells[joints.cells[:, :, None], order].reshape(len(order), -1)
    kernel = Kernel(f, f.ghost_penalty(ufl.TrialFunction(f.scalars), ufl.TestFunction(f.scalars)))
    matrices = kernel(subdomain.points[nodes], {"h": np.ones(joints.cells.shape)})
    x, y, z = np.pad(subdomain.points, ((0, 0), (0, 3 - mesh.dim))).T
    values = (np.sin(3 * x + y) * np.cos(z + y))[nodes]
    ours = np.einsum("ja,jab,jb", values, matrices, values)
    assert ours == pytest.approx(dolfinx.fem.assemble_scalar(form), rel=1e-9)
