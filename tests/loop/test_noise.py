"""Steps take the mean material where scatter hardly moves their gradients."""

import launch
import numpy as np
import pytest
from cases import beam, history, save, write_library

import fxto


def scattered(folder, spread, **tables):
    moduli = np.exp(spread * np.linspace(-1, 1, 8))
    write_library(folder / "library.npz", moduli, dim=3)
    material = {"model": "library", "file": folder / "library.npz"}
    return beam(3, iterations=3, material=material, **tables)


def batches(problem, folder):
    fxto.run(problem, folder / "out")
    return np.genfromtxt(folder / "out/history.csv", delimiter=",", names=True)["samples"].tolist()


@pytest.mark.parametrize(("spread", "samples"), [(0.05, 1), (3.0, 4)])
def test_the_layouts_of_a_step_follow_the_noise(spread, samples, tmp_path):
    assert batches(scattered(tmp_path, spread), tmp_path) == [samples] * 3


@pytest.mark.parametrize(
    "tables",
    [
        {"optimizer": {"iterations": 3, "samples": 4}},
        {"optimizer": {"iterations": 3, "noise": 0}},
        {"objective": {"strain_energy": {"weight": 1, "statistic": "mean_std", "k": 1}}},
    ],
)
def test_a_stated_batch_and_a_statistic_of_the_scatter_keep_their_layouts(tables, tmp_path):
    assert batches(scattered(tmp_path, 0.05, **tables), tmp_path) == [4] * 3


def test_scatter_that_softens_the_part_is_sampled(tmp_path):
    """The filter smooths these gradients, but the mean material is over 6% too stiff."""
    assert batches(beam(3, iterations=3), tmp_path) == [4] * 3


def test_two_ranks_choose_as_one_does(tmp_path):
    problem = scattered(tmp_path, 0.05, optimizer={"iterations": 3, "noise": 0.15})
    path = save(problem, tmp_path / "p.toml")
    fxto.run(path, tmp_path / "one")
    launch.fxto("run", path, "-o", tmp_path / "two", ranks=2)
    np.testing.assert_allclose(history(tmp_path / "two"), history(tmp_path / "one"), rtol=1e-4)
    assert batches(problem, tmp_path) == [1] * 3


def test_a_run_that_took_the_mean_material_samples_when_resumed_without_leave(tmp_path):
    fxto.run(scattered(tmp_path, 0.05), tmp_path / "out")
    later = scattered(tmp_path, 0.05, optimizer={"iterations": 5, "noise": 0})
    fxto.run(later, tmp_path / "out", resume=True)
    rows = np.genfromtxt(tmp_path / "out/history.csv", delimiter=",", names=True)
    assert rows["samples"].tolist() == [1, 1, 1, 4, 4]
