import numpy as np
import pytest
import pyvista
import ufl
from cut_problems import RADIUS, ball
from marks import in_full

from fxto import blocks


@pytest.mark.parametrize(
    ("cell_type", "cells", "degree"),
    [("triangle", 6, 1), ("triangle", 6, 3), in_full("hexahedron", 3, 2)],
)
def test_a_field_goes_out_with_its_values(cell_type, cells, degree, tmp_path):
    level_set, theta = ball(cell_type, cells)
    dim, cut = level_set.points.shape[1], level_set.cut(theta)
    u = ufl.Coefficient(V := blocks.Space(level_set, degree, (dim,)))

    def exact(x):
        return (1 + x[:dim] - x[0] / 2) ** degree

    cut.assign(u, exact)
    function = cut.to_dolfinx(u)
    x = function.function_space.tabulate_dof_coordinates()
    values, inside = function.x.array.reshape(-1, dim), np.linalg.norm(x, axis=1) < RADIUS
    assert values[inside] == pytest.approx(exact(x[inside].T).T)
    assert not values[x.sum(axis=1).argmax()].any()

    cut.save(tmp_path / "solid.vtu", u=u)
    solid = pyvista.read(tmp_path / "solid.vtu")
    assert solid["u"][:, :dim] == pytest.approx(exact(solid.points.T).T, rel=1e-5)
    assert (solid.area if dim == 2 else solid.volume) == pytest.approx(cut.assemble(1 * V.dx))


def test_the_level_set_goes_out_on_the_given_mesh():
    level_set, theta = ball("quadrilateral", 12)
    phi = level_set.cut(theta).to_dolfinx()
    distance = np.linalg.norm(phi.function_space.tabulate_dof_coordinates(), axis=1) - RADIUS
    assert phi.x.array == pytest.approx(distance.clip(-2.5 / 12, 2.5 / 12))
