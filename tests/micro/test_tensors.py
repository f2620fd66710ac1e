"""Voigt matrices against Hooke's law."""

import numpy as np
import pytest

from fxto.micro.tensors import engineering_constants, isotropic_stiffness, reduce_to_plane


def test_plane_stress_has_the_textbook_matrix():
    exact = 2 / (1 - 0.25**2) * np.array([[1, 0.25, 0], [0.25, 1, 0], [0, 0, 0.75 / 2]])
    assert np.allclose(isotropic_stiffness(2.0, 0.25, 2), exact)


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_reducing_hookes_law_gives_its_plane_form(plane):
    reduced = reduce_to_plane(isotropic_stiffness(2.0, 0.25, 3), plane)
    assert np.allclose(reduced, isotropic_stiffness(2.0, 0.25, 2, plane))


@pytest.mark.parametrize("dim", [2, 3])
def test_an_isotropic_tensor_returns_its_constants(dim):
    constants = engineering_constants(isotropic_stiffness(2.0, 0.25, dim)[None])
    assert len(constants) == {2: 4, 3: 9}[dim]
    for name, values in constants.items():
        assert values == pytest.approx([{"E": 2.0, "G": 0.8, "n": 0.25}[name[0]]])


def test_nu12_is_the_contraction_under_a_pull_along_x():
    compliance = np.array([[1 / 8, -0.3 / 8, 0], [-0.3 / 8, 1 / 2, 0], [0, 0, 1 / 0.7]])
    constants = engineering_constants(np.linalg.inv(compliance)[None])
    found = {name: values[0] for name, values in constants.items()}
    assert found == pytest.approx({"E1": 8, "E2": 2, "G12": 0.7, "nu12": 0.3})
