"""The random field has the statistics that it is meant to have."""

import numpy as np
import pytest

from fxto.errors import InputError
from fxto.micro.library import check_material
from fxto.micro.random_field import RandomCells
from fxto.micro.two_phase import microstructure
from fxto.problem.materials import TwoPhase


def sample_cells(material, dim, seed, count):
    cells = microstructure(material, dim, seed).cells
    return [cells.cell(number) for number in range(min(count, cells.count))]


def material(**keys):
    phases = {"stiff": {"E": 10, "nu": 0.3}, "soft": {"E": 1, "nu": 0.3}}
    return TwoPhase(**{**phases, "period": 12.566, "max_wavenumber": 25, **keys})


def correlations(cells, lags):
    fields = np.array([cells.field(number) for number in range(cells.count)])
    return np.array([np.mean(fields * np.roll(fields, lag, axis=1)) for lag in lags])


@pytest.mark.parametrize(("dim", "count"), [(2, 300), (3, 30)])
def test_the_correlation_is_gaussian(dim, count):
    cells = RandomCells(dim, 0, count, 16.0, 25.0, 40, 0.5)
    lags = np.arange(6)
    assert correlations(cells, lags) == pytest.approx(np.exp(-((0.4 * lags) ** 2)), abs=0.025)


def test_a_slice_has_the_correlation_of_its_cube_when_the_spectrum_is_cut_short():
    waves = np.indices((9, 9, 9)).reshape(3, -1) - 4
    squares = (waves**2).sum(axis=0)
    spectrum = np.exp(-squares / 4) * (squares > 0) * (squares < 2.1**2)
    exact = [spectrum @ np.cos(waves[0] * lag * np.pi / 6) / spectrum.sum() for lag in range(7)]
    cells = RandomCells(2, 0, 3000, 2 * np.pi, 2.1, 12, 0.5)
    assert correlations(cells, range(7)) == pytest.approx(exact, abs=0.025)


@pytest.mark.parametrize(("fraction", "mean"), [(None, 0.5), (0.2, 0.2), (0.9, 0.9)])
def test_the_cut_gives_the_stiff_fraction_on_average(fraction, mean):
    cells = sample_cells(material(volume_fraction=fraction, resolution=32), 2, 0, 200)
    assert np.mean(cells) == pytest.approx(mean, abs=0.015)


def test_the_default_resolution_is_twice_the_number_of_waves():
    (cell,) = sample_cells(material(), 2, 0, 1)
    assert (cell.shape, cell.dtype) == ((100, 100), np.uint8)


def test_a_cell_depends_on_its_seed_and_number_alone():
    first, second = sample_cells(material(), 2, 0, 2)
    assert np.array_equal(sample_cells(material(count=2), 2, 0, 5), [first, second])
    assert not np.array_equal(first, second)
    assert not np.array_equal(second, sample_cells(material(), 2, 1, 1)[0])


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"resolution": 513}, "resolution"),
        ({"max_wavenumber": 1e308}, "max_wavenumber"),
        ({"max_wavenumber": 0.4}, "max_wavenumber"),
        ({"period": 1e-3, "max_wavenumber": 1e5}, "period"),
        ({"soft": {"E": 1e-12, "nu": 0.3}}, "soft.E"),
    ],
)
def test_fields_that_cannot_be_built_are_refused(keys, key):
    with pytest.raises(InputError, match=f"^material.{key}: "):
        check_material(material(**keys), 3)
