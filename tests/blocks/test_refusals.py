from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from cut_problems import ball, dolfinx_box
from dolfinx import fem
from ufl import dot, grad

import fxto
from fxto import blocks

GRID = fxto.Mesh(box=(1, 1), cells=(4, 4))


@pytest.fixture
def s():
    level_set, theta = ball("triangle", 6)
    V = blocks.Space(level_set)
    u, v = ufl.Coefficient(V), ufl.TestFunction(V)
    return SimpleNamespace(level_set=level_set, cut=level_set.cut(theta), V=V, u=u, v=v)


def foreign_function():
    return fem.Function(fem.functionspace(dolfinx_box("triangle", 1), ("P", 1)))


CASES = {
    "give a DOLFINx mesh": lambda s: blocks.LevelSet("part.step"),
    "filter_radius": lambda s: blocks.LevelSet(GRID, filter_radius=-1),
    "keep_solid.*did you mean 'center'": lambda s: blocks.LevelSet(GRID, keep_solid={"centre": 1}),
    "keep_void: touches": lambda s: blocks.LevelSet(GRID, keep_solid={"x": 0}, keep_void={"y": 0}),
    "start: the function returned": lambda s: s.level_set.start(lambda x: x),
    "begin with those of LevelSet.start": lambda s: s.level_set.cut(np.zeros(3)),
    "from 1 to 4": lambda s: blocks.Space(s.level_set, 5),
    "give a tuple": lambda s: blocks.Space(s.level_set, 1, 2),
    "selects nothing; it must mark": lambda s: s.V.ds(lambda x: x[0] > 2),
    "selects nothing on the boundary": lambda s: s.V.ds({"x": 2}),
    "make it a scalar": lambda s: grad(s.u) * s.V.dx,
    "the solid has no normal": lambda s: s.V.n[0] * s.V.dx,
    "one of UFL's own measures": lambda s: s.cut.assemble(s.v * ufl.dx),
    "a function of another space": lambda s: s.cut.assemble(foreign_function() * s.V.dx),
    "Spaces of one degree": lambda s: s.cut.assemble(s.v * blocks.Space(s.level_set, 2).dx),
    "another LevelSet": lambda s: blocks.LevelSet(GRID).cut(np.ones(25)).assemble(1 * s.V.dx),
    "has no values on this cut": lambda s: s.cut.assemble(s.u * s.V.dx),
    "give no test or trial function": lambda s: s.cut.differentiate(s.v * s.V.dx),
    "must occur in the form": lambda s: s.cut.solve(s.v * s.V.dx, s.u),
    "make it with ufl.Coefficient": lambda s: s.cut.solve(s.v * s.V.dx, s.v),
    "PETSc says": lambda s: s.cut.solve(
        (s.u - 1) * s.v * s.V.dx, s.u, petsc_options={"pc_type": "none_such"}
    ),
    "give an array": lambda s: blocks.RandomField(s.V, 1.5),
    "entries that are not finite": lambda s: blocks.RandomField(s.V, [1, np.nan]),
    "step: is -1": lambda s: blocks.RandomField(s.V, [1, 2]).draw(-1),
    "only .vtu": lambda s: s.cut.save("solid.stl"),
}


@pytest.mark.parametrize("cause", CASES)
def test_bad_input_names_its_mend(s, cause):
    with pytest.raises(fxto.InputError, match=cause):
        CASES[cause](s)


def test_an_island_needs_a_boundary_condition_only_if_it_is_loaded(s):
    theta = s.level_set.start(lambda x: 0.12 - abs(x[0] - 0.5))
    cut, (V, u, v) = s.level_set.cut(theta), (s.V, s.u, s.v)
    F = dot(grad(u), grad(v)) * V.dx + (u - 1) * v * V.ds({"x": 0}) + V.ghost_penalty(u, v)
    cut.solve(F, u)
    assert cut.assemble(u * V.dx) == pytest.approx(cut.assemble(1 * V.dx({"x": (0, 0.5)})))
    with pytest.raises(fxto.RunError, match="still joined to a boundary condition"):
        cut.solve(F - v * V.dx, u)
    with pytest.raises(fxto.InputError, match="has no values"):
        cut.assemble(u * V.dx)


def test_a_nan_and_an_empty_design_end_in_an_error(s):
    with pytest.raises(fxto.RunError, match="not finite"):
        s.cut.assemble(ufl.sqrt(s.V.x[0] - 0.3) * s.V.dx)
    empty = s.level_set.cut(np.ones(49))
    assert empty.differentiate(1 * s.V.dx + 1 * s.V.dgamma).value == 0
    with pytest.raises(fxto.RunError, match="no solid is left"):
        empty.solve((s.u - 1) * s.v * s.V.dx, s.u)


@pytest.mark.full
def test_an_equation_without_a_solution_ends_in_an_error(s):
    s.cut.assign(s.u, lambda x: np.full(x.shape[1], 0.7))
    with pytest.raises(fxto.RunError, match="Newton's method did not converge"):
        s.cut.solve((s.u**2 + 1) * s.v * s.V.dx + s.V.ghost_penalty(s.u, s.v), s.u)
