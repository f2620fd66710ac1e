"""Lattices that no rank holds whole."""

from unittest import mock

import numpy as np
import pytest
import pyvista
from cases import beam, save

import fxto
from fxto.design.stored import read_design
from fxto.mesh.box import box_mesh, box_shell
from fxto.mesh.runs import union

SHARES = """
import fxto, numpy as np
from mpi4py import MPI
from cases import cantilever
from fxto.study.resolve import make_domain
comm = MPI.COMM_WORLD
mesh = make_domain(cantilever("hexahedron", (90, 40, 40)), comm).mesh
assert len(mesh.cells) < 0.5 * mesh.cell_count, len(mesh.cells)
assert np.isclose(mesh.total(mesh.volumes), 1)
"""
WRITING = """
from unittest import mock
import fxto
from fxto.output.results import write_results
with mock.patch("fxto.api.write_results", write_results):
    with mock.patch("fxto.output.pictures.write_pictures"):
        fxto.run("p.toml", "2")
"""


def test_runs_are_the_set_that_their_ranges_make():
    random = np.random.default_rng(0)
    first = random.integers(200, size=30)
    end = first + random.integers(9, size=30)
    runs, members = union(first, end), np.unique(np.concatenate(list(map(np.arange, first, end))))
    np.testing.assert_array_equal(runs.members(np.arange(len(runs))), members)
    np.testing.assert_array_equal(runs.numbers(members), np.arange(len(members)))
    np.testing.assert_array_equal(
        runs.holds(np.arange(-5, 220)), np.isin(np.arange(-5, 220), members)
    )


def test_an_excerpt_has_the_cells_and_the_boundary_of_the_whole_mesh():
    whole = box_mesh((2, 1, 0.5), (7, 6, 5))
    excerpt = box_shell((2, 1, 0.5), (7, 6, 5)).with_cells(np.array([67, 68, 102]))
    assert len(excerpt.cells) == 7 * 6 * 5 - 5 * 4 * 3 + 3
    np.testing.assert_array_equal(excerpt.node_id[excerpt.cells], whole.cells[excerpt.cell_id])
    np.testing.assert_array_equal(excerpt.points, whole.points[excerpt.node_id])
    np.testing.assert_array_equal(excerpt.boundary.midpoint, whole.boundary.midpoint)
    assert excerpt.volume == pytest.approx(1)


def test_each_of_three_ranks_has_under_half_of_a_box(on_ranks):
    on_ranks(3, SHARES)


def test_two_ranks_write_the_files_of_one(on_ranks, tmp_path):
    path = save(beam(3, iterations=1), tmp_path / "p.toml")
    with mock.patch("fxto.output.pictures.write_pictures"):
        fxto.run(path, tmp_path / "1")
    on_ranks(2, WRITING, cwd=tmp_path)
    one, two = (read_design(tmp_path / name) for name in "12")
    np.testing.assert_allclose(two.level_set, one.level_set, atol=1e-8)
    with np.load(tmp_path / "2/design.npz") as arrays:
        np.testing.assert_array_equal(
            arrays["points"][arrays["cells"]], one.mesh.points[one.mesh.cells]
        )
    solids = [pyvista.read(tmp_path / name / "solid.vtu").integrate_data() for name in "12"]
    for field in ("Volume", "von_mises", "displacement"):
        np.testing.assert_allclose(solids[1][field], solids[0][field], rtol=1e-5, atol=1e-5)
    assert not list((tmp_path / "2").glob(".*partial*"))
