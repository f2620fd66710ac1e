"""A stored shape is that shape, on another mesh and with another filter."""

import numpy as np
import pytest
from cases import UNIT, beam, history, irregular_mesh, save, stored_mesh

import fxto
from fxto.design.stored import read_design

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A run that ends with members of about one cell."""
    folder = tmp_path_factory.mktemp("first")
    limit = {"response": "volume", "max": 0.3}
    return folder, fxto.run(beam(iterations=120, material=UNIT, constraint=limit), folder)


@pytest.mark.parametrize("radius", [0, 1.6, 4])
def test_any_filter_gives_the_same_level_set(first, radius, tmp_path):
    design = {"start": first[0], "filter_radius": radius}
    fxto.run(beam(iterations=0, material=UNIT, design=design), tmp_path)
    np.testing.assert_allclose(
        read_design(tmp_path).level_set, read_design(first[0]).level_set, atol=1e-12
    )


@pytest.mark.parametrize("cells", [(33, 17), (64, 32)])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_another_mesh_gives_the_same_volume_in_one_piece(first, cell_type, cells, tmp_path):
    folder, before = first
    mesh = stored_mesh(tmp_path, irregular_mesh(cell_type, cells))
    as_start = fxto.evaluate(beam(mesh=mesh, material=UNIT, design={"start": folder}))
    as_result = fxto.evaluate(beam(mesh=mesh, material=UNIT), folder)
    for after in (as_start, as_result):
        assert after["volume"] == pytest.approx(before["volume"], rel=1e-3)
        assert after["strain_energy"]["mean"] == pytest.approx(
            before["strain_energy"]["mean"], rel=0.15
        )
        assert (after["bodies"], after["warnings"]) == (1, [])


def test_a_run_goes_on_from_a_stored_shape_alike_on_one_and_three_ranks(first, run_on, tmp_path):
    tables = {
        "mesh": {"box": (2, 1), "cells": (40, 20)},
        "design": {"start": first[0], "filter_radius": 2.5},
        "constraint": {"response": "volume", "max": 0.3},
    }
    problem = beam(material=UNIT, **tables)
    fxto.run(problem, tmp_path / "one")
    run_on(3, save(problem, tmp_path / "p.toml"), "-o", tmp_path / "three")
    np.testing.assert_allclose(history(tmp_path / "three"), history(tmp_path / "one"), rtol=1e-6)
    assert history(tmp_path / "one")[:, 3] == pytest.approx(0.3, rel=0.02)
