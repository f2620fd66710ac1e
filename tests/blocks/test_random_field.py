import numpy as np
import pytest
from mpi4py import MPI

import fxto
from fxto import blocks
from fxto.study.resolve import make_domain
from fxto.study.sampling import Purpose
from fxto.study.study import make_study

GRID = fxto.Mesh(box=(1, 1), cells=(40, 40))


@pytest.fixture(scope="module")
def level_set():
    return blocks.LevelSet(GRID)


def by_cell(level_set, field):
    """(40, 40, components), as the field goes out to DOLFINx."""
    function = level_set.cut(np.full(41**2, -1)).to_dolfinx(field)
    x = np.floor(40 * function.function_space.tabulate_dof_coordinates()).astype(int)
    return function.x.array.reshape(1600, -1)[np.argsort(40 * x[:, 0] + x[:, 1])].reshape(
        40, 40, -1
    )


def test_entries_are_equally_likely_and_pairs_are_antithetic(level_set):
    k = blocks.RandomField(blocks.Space(level_set), [3, 1, 4, 2])
    assert (by_cell(level_set, k) == 2.5).all()
    drawn = [k.draw(*numbers) or by_cell(level_set, k) for numbers in ((0, 0), (0, 1), (1, 0))]
    assert np.unique(drawn[0], return_counts=True)[1] == pytest.approx([400] * 4, abs=60)
    assert (drawn[0] + drawn[1] == 5).all()
    assert np.mean(drawn[0] == drawn[2]) == pytest.approx(1 / 4, abs=0.04)


def test_a_correlated_field_has_the_stated_correlation(level_set):
    from scipy.stats import norm

    library = norm.ppf((np.arange(500) + 0.5) / 500)
    k = blocks.RandomField(blocks.Space(level_set), library, correlation_length=0.1)
    drawn = np.array([k.draw(step) or by_cell(level_set, k) for step in range(30)])
    assert np.mean(drawn[:, 4:] * drawn[:, :-4]) == pytest.approx(np.exp(-1), abs=0.06)


@pytest.mark.parametrize("more", [{}, {"correlation_length": 0.2, "tile_size": 0.05}])
def test_a_material_has_the_layouts_of_a_run(level_set, more):
    material = fxto.Orthotropic(E1=2, E2=1, G12=0.5, nu12=0.3, scatter=0.2, count=20, **more)
    held = {"support": {"where": {"x": 0}}, "load": {"where": {"x": 1}, "force": (0, 1)}}
    problem = fxto.Problem(mesh=GRID, material=material, seed=3, **held)
    library = fxto.homogenize(problem)
    study = make_study(make_domain(problem, MPI.COMM_WORLD), library)
    C = blocks.RandomField(blocks.Space(level_set), material, seed=3)
    assert C.library[:, 1, 0, 0, 1] == pytest.approx(library[:, 2, 2])
    assert C.library[:, 0, 0, 1, 1] == pytest.approx(library[:, 0, 1])
    for sample in (0, 3):
        C.draw(5, sample)
        entry = study.sampler.draw(Purpose.STEP, 5, sample, block=4).layout.entry
        assert by_cell(level_set, C)[..., 0].ravel() == pytest.approx(library[entry, 0, 0])
