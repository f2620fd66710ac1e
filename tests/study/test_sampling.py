from functools import partial

import numpy as np
import pytest
from cases import cantilever, study_of, write_library
from marks import in_full
from scipy import stats

import fxto
from fxto.design.parametrization import Variables
from fxto.micro import layouts
from fxto.study.sampling import Purpose


def test_independent_numbers_are_uniform_unrelated_and_tied_to_their_cell():
    first, second = (layouts.independent((0, 1, step), np.arange(20_000)) for step in (0, 1))
    assert stats.kstest(first, "uniform").pvalue > 0.01
    assert abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.03
    assert layouts.independent((0, 1, 0), np.array([777]))[0] == first[777]


@pytest.mark.parametrize("dim", [2, 3])
def test_correlated_numbers_are_uniform_and_have_the_asked_length(dim):
    distances = np.array([0, 0.05, 0.15, 0.3])
    points = 1 + np.outer(distances, np.ones(dim) / dim**0.5)
    numbers = np.array([layouts.correlated((0, i), points, 0.15) for i in range(4000)])
    assert stats.kstest(numbers[:, 0], "uniform").pvalue > 0.01
    found = np.corrcoef(stats.norm.ppf(numbers).T)[0]
    np.testing.assert_allclose(found, np.exp(-((distances / 0.15) ** 2)), atol=0.04)


@pytest.mark.parametrize("length", [0, 0.3])
def test_antithetic_samples_mirror_each_other_and_each_draws_the_library_evenly(length, tmp_path):
    material = write_library(tmp_path / "moduli.npz", (3, 1, 4, 2)) | {"correlation_length": length}
    sampler = study_of(cantilever(cells=(4, 2), material=material))[0].sampler
    entries = np.array(
        [sampler.draw(Purpose.STEP, 0, i, block=4).layout.entry for i in range(2000)]
    )
    for place in range(4):
        assert stats.chisquare(np.bincount(entries[place::4, 0])).pvalue > 0.001
    moduli = np.array([3, 1, 4, 2])[entries].reshape(1000, 2, -1)
    assert np.all(moduli.mean(axis=1) == 2.5)


def test_the_check_never_sees_a_layout_of_the_optimizer(tmp_path):
    material = write_library(tmp_path / "moduli.npz", (1, 2))
    sampler = study_of(cantilever(material=material))[0].sampler
    seen = {sampler.draw(p, 0, i).layout.entry.tobytes() for p in Purpose for i in range(20)}
    assert len(seen) == 20 * len(Purpose)


def test_an_uncertain_load_has_the_closed_form_mean_energy():
    """E[Ψ] = E[m²] (E[cos²] Ψ_down + E[sin²] Ψ_along), by the cantilever's symmetry."""

    def energy(**load):
        problem = cantilever(cells=(8, 4), load={"where": {"x": 2}, **load})
        return fxto.evaluate(problem, samples=2000)["strain_energy"]

    down, along = energy(force=(0, -1))["mean"], energy(force=(1, 0))["mean"]
    found = energy(force=(0, -1), magnitude=[1, 2], angle=[-90, 90])
    assert found["mean"] == pytest.approx(7 / 3 * (down + along) / 2, abs=3 * found["stderr"])
    assert found["stderr"] < found["std"] / 2000**0.5


@pytest.mark.parametrize("length", [0, in_full(0.4)])
def test_the_checks_error_is_honest_and_below_that_of_plain_sampling(length, tmp_path):
    material = write_library(tmp_path / "moduli.npz", (1, 1.5, 2, 6))
    tables = {"cells": (6, 3), "material": material | {"correlation_length": length}}
    found = [
        fxto.evaluate(cantilever(seed=s, **tables), samples=100)["strain_energy"] for s in range(30)
    ]
    means, errors, spreads = np.array([(f["mean"], f["stderr"], f["std"]) for f in found]).T
    assert 0.7 < means.std(ddof=1) / errors.mean() < 1.4
    assert errors.mean() < 0.6 * spreads.mean() / 100**0.5

    study, theta = study_of(cantilever(**tables))
    draw = partial(study.sampler.draw, Purpose.STEP, 0)
    plain = study.evaluate(study.shape(Variables(theta)), draw, 3000, 1e-4).values["strain_energy"]
    assert means.mean() == pytest.approx(plain.mean(), abs=3.5 * plain.std() / 3000**0.5)
