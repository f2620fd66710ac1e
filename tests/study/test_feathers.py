from pathlib import Path

import numpy as np
import pytest
from cases import UNIT, cantilever, save, study_of
from grids import box, stored_grid
from mpi4py import MPI

from fxto.geometry.skin import outline_of
from fxto.study.feathers import without_feathers

THICKNESS, SLOPE, TIP = 0.15, 0.15, 1.8


def problem_in(folder):
    tables = {
        "support": [{"where": {"faces": [1]}}],
        "load": [{"acceleration": (0, -1)}],
        "design": {"min_thickness": THICKNESS},
        "material": UNIT | {"density": 1.0},
    }
    return cantilever(mesh=stored_grid(folder, box(2), 0.047), **tables)


def wedge(problem, comm=MPI.COMM_SELF):
    """A solid under the envelope's top face, which thins out to nothing at x = TIP."""
    study = study_of(problem, comm)[0]
    x, y = study.subdomain.points[: study.subdomain.owned_nodes].T
    band = study.parametrization.band
    return study, np.clip(1 - y - SLOPE * (TIP - x), -band, band)


def tip_of(study, level_set):
    return outline_of(study.domain.mesh, level_set).points[:, 0].max()


def test_a_feather_edge_is_cut_back_to_near_the_core(tmp_path, monkeypatch):
    monkeypatch.setattr("fxto.study.feathers.is_weaker", lambda *shapes: False)
    study, level_set = wedge(problem_in(tmp_path))
    blunt = without_feathers(study, level_set)
    core = study.erosion.core(level_set, 1.0, study.parametrization.upper)[0]
    assert tip_of(study, level_set) == pytest.approx(TIP)
    assert tip_of(study, core) < TIP - 0.4
    assert 0 < tip_of(study, blunt) - tip_of(study, core) < THICKNESS
    thick = study.subdomain.points[:, 0] < tip_of(study, core) - THICKNESS
    assert np.array_equal((blunt < 0)[thick], (level_set < 0)[thick])


def test_it_stays_if_the_part_would_be_weaker(tmp_path, monkeypatch):
    monkeypatch.setattr("fxto.study.feathers.is_weaker", lambda *shapes: True)
    study, level_set = wedge(problem_in(tmp_path))
    assert without_feathers(study, level_set) is level_set


SCRIPT = """
import sys
from unittest import mock

import numpy as np
from mpi4py import MPI

import fxto
from fxto.study import feathers

sys.path.insert(0, {folder!r})
from test_feathers import wedge

problem = fxto.load("problem.toml")
with mock.patch.object(feathers, "is_weaker", return_value=False):
    whole = feathers.without_feathers(*wedge(problem))
    study, level_set = wedge(problem, MPI.COMM_WORLD)
    share = feathers.without_feathers(study, level_set)
np.testing.assert_allclose(share, whole[study.domain.owned(study.domain.mesh.node_id)], atol=1e-9)
"""


def test_three_ranks_cut_it_as_one_does(on_ranks, tmp_path):
    save(problem_in(tmp_path), tmp_path / "problem.toml")
    on_ranks(3, SCRIPT.format(folder=str(Path(__file__).parent)), cwd=tmp_path)
