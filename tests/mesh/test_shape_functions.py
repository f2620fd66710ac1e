import basix
import numpy as np
import pytest

from fxto.mesh.shape_functions import shape_functions, variant


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    "name", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_values_and_gradients_are_those_of_basix(name, degree):
    element = basix.create_element(
        basix.ElementFamily.P, getattr(basix.CellType, name), degree, variant(degree)
    )
    points = np.random.default_rng(0).random((20, element.points.shape[1]))
    expected, functions = element.tabulate(1, points)[..., 0], shape_functions(name, degree)
    np.testing.assert_allclose(functions.values(points), expected[0], atol=1e-10)
    np.testing.assert_allclose(
        functions.gradients(points), expected[1:].transpose(1, 2, 0), atol=1e-10
    )
