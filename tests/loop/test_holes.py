"""Holes open during a 2D run, where they are a gain."""

import launch
import numpy as np
import pytest
from cases import UNIT, beam, cantilever, history, save

import fxto
from fxto.design.stored import read_design

pytestmark = pytest.mark.usefixtures("no_pictures")


def poorly_started(iterations, method="adam", **design):
    """The solid has only a notch at the clamp, from which no truss can come."""
    return beam(
        method=method,
        iterations=iterations,
        material=UNIT,
        design={"void": {"center": (0, 0.5), "radius": 0.2}} | design,
        objective={"strain_energy": 1},
    )


@pytest.mark.parametrize("method", ["adam", "gcmma"])
def test_a_start_without_holes_still_ends_as_a_truss(method, tmp_path):
    energies = [
        fxto.run(poorly_started(100, method, new_holes=it), tmp_path / str(it))["strain_energy"]
        for it in (True, False)
    ]
    assert energies[0]["mean"] < 0.85 * energies[1]["mean"]


def test_no_hole_opens_in_a_bar_in_even_tension(tmp_path):
    def bar(new_holes):
        return cantilever(
            cells=(32, 32),
            support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
            load={"where": {"x": 2, "y": [0, 0.7]}, "force": (1, 0)},
            design={"void": {"y": [0.7, 2]}, "new_holes": new_holes},
            objective={"strain_energy": 1},
            constraint={"response": "volume", "max": 0.68},
            optimizer={"iterations": 22},
        )

    for it in (True, False):
        fxto.run(bar(it), tmp_path / str(it))
    np.testing.assert_array_equal(history(tmp_path / "True"), history(tmp_path / "False"))


def test_holes_keep_the_symmetry_and_two_ranks_open_the_same(tmp_path):
    path = save(poorly_started(24, symmetry={"y": 0.5}), tmp_path / "p.toml")
    fxto.run(path, tmp_path / "one")
    launch.fxto("run", path, "-o", tmp_path / "two", ranks=2)
    np.testing.assert_allclose(history(tmp_path / "two"), history(tmp_path / "one"), rtol=1e-5)
    design = read_design(tmp_path / "one")
    (x, y), is_hole = design.mesh.points.T, design.theta == 1
    opened = (is_hole & (x > 0.7))[np.lexsort((y, x))].reshape(33, 17)
    assert opened.any()
    np.testing.assert_array_equal(opened, opened[:, ::-1])
