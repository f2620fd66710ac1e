"""Mori–Tanaka against another program, closed forms and invariants."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import quad

from fxto.errors import InputError
from fxto.micro.library import build_library, check_material
from fxto.micro.mori_tanaka import eshelby_tensor, orientation_average, rotation
from fxto.micro.tensors import isotropic_stiffness, reduce_to_plane, unit_strains
from fxto.problem.materials import ChoppedFiber

# homopy 1.1.0, for E = 1 and 0.01, nu = 0.3. (fraction, aspect): C11, C12, C22, C23, C44, C55.
HOMOPY = {
    (0.2, 10): [
        0.0590437898463,
        0.00791438422056,
        0.0182749622736,
        0.00761491332781,
        0.00533002447287,
        0.00576705902199,
    ],
    (0.2, 100): [
        0.197812053317,
        0.0077755900517,
        0.018236100022,
        0.00760933254,
        0.00531338374102,
        0.00572306471342,
    ],
    (0.1, 2): [
        0.0175241627123,
        0.00668280101645,
        0.0157915988849,
        0.0066153338686,
        0.00458813250816,
        0.00476681505012,
    ],
    (0.2, 1): [
        0.0193824185134,
        0.00775596378729,
        0.0193824185134,
        0.00775596378729,
        0.00581322736304,
        0.00581322736304,
    ],
}
MANDEL = np.sqrt(np.outer([1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2]))
ANY_DIRECTION = {"in_plane_angle": (0, 180), "out_of_plane_angle": (0, 180)}


def material(**keys):
    phases = {"fiber": {"E": 1.0, "nu": 0.3}, "matrix": {"E": 0.01, "nu": 0.3}}
    return ChoppedFiber(
        **{**phases, "volume_fraction": 0.2, "aspect_ratio": 10, "count": 1, **keys}
    )


def library(dim=3, seed=0, **keys):
    return build_library(material(**keys), dim, seed, MPI.COMM_SELF)


@pytest.mark.parametrize(("fraction", "aspect"), HOMOPY)
def test_aligned_fibres_match_homopy(fraction, aspect):
    c11, c12, c22, c23, c44, c55 = HOMOPY[fraction, aspect]
    exact = np.diag([0, 0, 0, c44, c55, c55])
    exact[:3, :3] = [[c11, c12, c12], [c12, c22, c23], [c12, c23, c22]]
    found = library(volume_fraction=fraction, aspect_ratio=aspect)[0]
    np.testing.assert_allclose(found, exact, rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("aspect", [0.02, 0.5, 0.91, 0.92, 1 - 1e-9, 1, 1 + 1e-5, 1.11, 1.12, 40])
def test_eshelbys_tensor_matches_quadrature_of_its_integrals(aspect):
    nu, squares = 0.2, np.array([aspect**2, 1, 1])

    def integral(*axes):
        def integrand(log):
            shifted = squares + np.exp(log)
            return np.exp(log) / shifted[list(axes)].prod() / np.sqrt(shifted.prod())

        return aspect / 2 * quad(integrand, -50, 50, epsabs=0, epsrel=1e-13, limit=200)[0]

    exact = np.zeros((6, 6))
    for i, j in np.ndindex(3, 3):
        # With i = j the integral is taken by its limit, which Eshelby's formula triples.
        factors = (3, 1) if i == j else (1, -1)
        exact[i, j] = np.dot(factors, [squares[j] * integral(i, j), (1 - 2 * nu) * integral(i)])
        if i != j:
            exact[6 - i - j, 6 - i - j] = (squares[i] + squares[j]) * integral(i, j)
            exact[6 - i - j, 6 - i - j] += (1 - 2 * nu) * (integral(i) + integral(j))
    assert np.abs(eshelby_tensor(aspect, nu) - exact / (2 - 2 * nu)).max() < 1e-12


def test_thin_discs_act_as_layers():
    moduli = [isotropic_stiffness(E, 0.3, 3)[0, 0] for E in (1.0, 0.01)]
    across = 1 / (0.2 / moduli[0] + 0.8 / moduli[1])
    assert library(aspect_ratio=1e-6)[0, 0, 0] == pytest.approx(across, rel=1e-3)


def test_endless_fibres_follow_the_rule_of_mixtures():
    compliance = np.linalg.inv(library(aspect_ratio=1e6)[0])
    assert 1 / compliance[0, 0] == pytest.approx(0.2 * 1.0 + 0.8 * 0.01)


def test_rotated_tensors_keep_their_eigenvalues():
    spectra = np.linalg.eigvalsh(library(count=20, **ANY_DIRECTION) * MANDEL)
    assert np.allclose(spectra, np.linalg.eigvalsh(library() * MANDEL), rtol=1e-12, atol=0)


def test_the_fibre_points_where_its_angles_say():
    i, o = np.radians([30, 50])
    fibre = np.array([np.cos(i) * np.cos(o), np.sin(i) * np.cos(o), np.sin(o)])
    strain = unit_strains(3) @ fibre @ fibre * [1, 1, 1, 2, 2, 2]
    turned = library(in_plane_angle=30, out_of_plane_angle=50)[0]
    assert strain @ turned @ strain == pytest.approx(library()[0, 0, 0], rel=1e-12)


def test_the_orientation_average_matches_gauss_quadrature():
    points, weights = np.polynomial.legendre.leggauss(20)
    turns = np.array([[rotation(0.9 + 0.7 * i, 0.5 + 1.5 * o) for o in points] for i in points])
    exact = np.einsum("i,o,ioac,iobd->abcd", weights / 2, weights / 2, turns, turns)
    np.testing.assert_allclose(orientation_average((0.2, 1.6), (-1.0, 2.0)), exact, atol=1e-13)


def test_an_average_over_one_direction_is_the_aligned_tensor():
    angles = {"in_plane_angle": 20, "out_of_plane_angle": -70}
    assert np.allclose(library(orientation="averaged", **angles), library(**angles), atol=1e-14)


def test_fibres_spread_over_a_plane_are_isotropic_in_it():
    c = library(orientation="averaged", in_plane_angle=(0, 180), fiber={"E": 1, "nu": 0.1})[0]
    assert c[0, 0] == pytest.approx(c[1, 1])
    assert c[5, 5] == pytest.approx((c[0, 0] - c[0, 1]) / 2)
    assert c[0, 0] > c[2, 2]


@pytest.mark.parametrize("aspect", [0.01, 1, 100])
def test_averaged_tensors_lie_between_the_reuss_and_voigt_bounds(aspect):
    angles = {"in_plane_angle": (10, 80), "out_of_plane_angle": (0, 30)}
    found = library(orientation="averaged", aspect_ratio=aspect, **angles)[0]
    unit = isotropic_stiffness(1.0, 0.3, 3)
    assert np.linalg.eigvalsh(unit * (0.2 + 0.8 * 0.01) - found).min() > 0
    assert np.linalg.eigvalsh(found - unit / (0.2 + 0.8 / 0.01)).min() > 0


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_a_2d_library_is_the_reduced_3d_one(plane):
    exact = reduce_to_plane(library(count=3, **ANY_DIRECTION), plane)
    assert np.allclose(library(2, count=3, plane=plane, **ANY_DIRECTION), exact)


def test_a_range_is_drawn_uniformly():
    endless = library(aspect_ratio=1e6, volume_fraction=(0.1, 0.5), count=400)
    fractions = (1 / np.linalg.inv(endless)[:, 0, 0] - 0.01) / 0.99
    assert np.abs(np.sort(fractions) - np.linspace(0.1, 0.5, 400)).max() < 0.4 * 2 / 400**0.5


def test_a_draw_depends_on_the_seed_and_not_on_the_count():
    five = library(count=5, **ANY_DIRECTION)
    assert np.array_equal(library(count=2, **ANY_DIRECTION), five[:2])
    assert not np.allclose(library(seed=1, count=5, **ANY_DIRECTION), five)


def test_an_absurd_aspect_ratio_is_refused():
    with pytest.raises(InputError, match=r"material\.aspect_ratio"):
        check_material(material(aspect_ratio=1e-300), 3)
