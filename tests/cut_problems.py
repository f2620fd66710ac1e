"""Small problems for the public blocks, and the two scripts at other sizes."""

import re
from functools import cache

import numpy as np
import ufl
from dolfinx import mesh as dmesh
from launch import ROOT
from mpi4py import MPI
from ufl import div, dot, grad, inner

import fxto
from fxto import blocks

RADIUS = 0.63


def dolfinx_box(cell_type, cells, comm=MPI.COMM_SELF):
    """The unit square or cube, with inner vertices moved, so that no cell is like another."""
    kind = getattr(dmesh.CellType, cell_type)
    if cell_type in ("triangle", "quadrilateral"):
        box = dmesh.create_unit_square(comm, cells, cells, kind)
    else:
        box = dmesh.create_unit_cube(comm, cells, cells, cells, kind)
    if cell_type in ("triangle", "tetrahedron"):  # which stay affine
        x = box.geometry.x[:, : box.geometry.dim]
        x += 0.05 * np.prod(np.sin(np.pi * x), axis=1, keepdims=True)
    return box


@cache
def ball(cell_type, cells):
    """A level set, and the variables of the part of a ball that lies around the origin."""
    level_set = blocks.LevelSet(dolfinx_box(cell_type, cells), filter_radius=0)
    return level_set, level_set.start(lambda x: np.linalg.norm(x, axis=0) - RADIUS)


def flux(u):
    """That of heat for a scalar, and the stress for a vector."""
    if not u.ufl_shape:
        return grad(u)
    return 2 * ufl.sym(grad(u)) + div(u) * ufl.Identity(len(u))


def dirichlet_problem(V, exact):
    """A field, and the residual that `exact` solves, with Nitsche's method on the whole surface."""
    u, v = ufl.Coefficient(V), ufl.TestFunction(V)
    gap, penalty = u - exact, 500 * V.ufl_element().degree ** 2 / V.h
    nitsche = inner(penalty * gap - dot(flux(u), V.n), v) - inner(dot(flux(v), V.n), gap)
    F = (inner(flux(u), grad(v)) + inner(div(flux(exact)), v)) * V.dx
    return u, F + nitsche * V.dgamma + nitsche * V.ds + 0.01 * V.ghost_penalty(u, v)


def cooled(V, k=1):
    """A temperature and its residual, with a source within and a loss through the interface."""
    T, v = ufl.Coefficient(V), ufl.TestFunction(V)
    F = (k * dot(grad(T), grad(v)) - (1 + V.x[0]) * v) * V.dx + (2 + V.n[0]) * T * v * V.dgamma
    return T, F + T * v * V.ds + 0.01 * V.ghost_penalty(T, v)


def taylor(level_set, theta, F, u, J):
    def response(theta):
        cut = level_set.cut(theta)
        cut.solve(F, u)
        return cut.differentiate(J)

    return blocks.check_gradient(response, theta, level_set.comm)


def figures(source, degree):
    """Numbers that all blocks have a part in, and that must not depend on the ranks."""
    level_set = blocks.LevelSet(source, keep_solid={"x": 0, "y": (0, 0.2)})
    V, comm, x = blocks.Space(level_set, degree), level_set.comm, level_set.points
    k = blocks.RandomField(V, [1, 2, 4])
    (T, F), optimizer = cooled(V, k), blocks.GCMMA(comm)
    theta = level_set.start(lambda x: np.linalg.norm(x, axis=0) - 0.43)  # one rank has no solid
    for step in range(2):
        cut = level_set.cut(theta)
        k.draw(step)
        cut.solve(F, T)
        J = cut.differentiate(T * V.dgamma + k * T * V.dx + 1e-2 * V.dS) + cut.regularization()
        theta = optimizer.update(theta, J, [cut.differentiate(1 * V.dx) / 0.1 - 1])
    weights, solid = np.cos(x @ np.arange(1, 1 + x.shape[1])), cut.to_pyvista(T=T, k=k)
    matrix, functions = cut.assemble(ufl.derivative(F, T)), map(cut.to_dolfinx, (None, T, k))
    return [
        *(J.value, comm.allreduce(J.gradient @ weights), comm.allreduce(theta @ weights)),
        *(matrix.norm(), solid.n_cells, solid["T"].sum(), solid["k"].sum()),
        *(function.x.petsc_vec.norm() for function in functions),
    ]


def figures_on_a_box(cell_type, cells, degree):
    if cell_type == "grid":
        return figures(fxto.Mesh(box=(2, 1), cells=(2 * cells, cells)), degree)
    return figures(dolfinx_box(cell_type, cells, MPI.COMM_WORLD), degree)


def script(name, **changes):
    """A demo's source. Each change is a pair of a text in it, and of what takes its place."""
    text = (ROOT / "demos" / f"{name}.py").read_text(encoding="utf-8")
    for old, new in changes.values():
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def printed(text):
    """The numbers of each step that a script has printed."""
    lines = [line.split(":")[1] for line in text.splitlines() if line.startswith("step")]
    return np.array([re.findall(r"\d+\.\d+", line) for line in lines], dtype=float)
