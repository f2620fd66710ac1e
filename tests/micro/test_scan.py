"""The `scan` material: many phases, pores, thresholds, and voxels that are not cubic."""

import itertools

import numpy as np
import pytest
from mpi4py import MPI
from scipy import ndimage

import fxto
from fxto.cli.material import describe_library
from fxto.errors import InputError
from fxto.micro import scan
from fxto.micro.dolfinx_solver import PeriodicProblem
from fxto.micro.library import build_library
from fxto.micro.percolation import percolates
from fxto.micro.tensors import VOIGT_PAIRS, isotropic_stiffness
from fxto.micro.thresholds import otsu
from fxto.problem.toml import as_tables
from fxto.runtime.files import cache_folder

FORMS = cache_folder("forms").resolve()
THREE = [{"E": 1, "nu": 0.4}, {"E": 30, "nu": 0.1}, {"E": 7, "nu": 0.25}]
POROUS = [{"E": 0}, {"E": 1, "nu": 0.3}]
SOLVERS = ["fft", "dolfinx"]


@pytest.fixture
def scanned(tmp_path, monkeypatch):
    """Makes the material of an array, with an empty cache of libraries."""
    (tmp_path / "forms").symlink_to(FORMS)
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path))

    def material(image, phases=THREE, **keys):
        np.save(tmp_path / "scan.npy", image)
        return fxto.Scan(images=tmp_path / "scan.npy", phases=phases, **keys)

    return material


def build(material, dim, progress=None):
    return build_library(material, dim, 0, MPI.COMM_SELF, progress)


def error(found, exact):
    scale = np.sqrt(np.diag(exact))
    return np.abs((found - exact) / np.outer(scale, scale)).max()


def laminate(shares, normal):
    """The closed form for layers of THREE: strains differ by a ⊗ n, and tractions do not."""
    dim, n = len(normal), np.divide(normal, np.linalg.norm(normal))
    jump = np.zeros((len(VOIGT_PAIRS[dim]), dim))
    for row, (i, j) in zip(jump, VOIGT_PAIRS[dim], strict=True):
        row[i], row[j] = n[j], n[i]
    phases = np.array([isotropic_stiffness(p["E"], p["nu"], dim) for p in THREE])
    soft, coupling = np.linalg.inv(jump.T @ phases @ jump), phases @ jump
    a, b, c = (
        np.tensordot(shares, term, 1)
        for term in (phases - coupling @ soft @ coupling.swapaxes(1, 2), coupling @ soft, soft)
    )
    return a + b @ np.linalg.solve(c, b.T)


def foam(shape):
    """30% pores, among which lie a loose grain and one that hangs by a corner."""
    dim = len(shape)
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=shape), 1, mode="wrap")
    field[(slice(0, 7),) * dim] = 9
    field[(slice(1, 6),) * dim] = -9
    field[(4,) * dim] = field[(1,) * dim] = field[(2,) * dim] = 9
    return field > np.quantile(field, 0.3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("voxel", [(1, 1, 1), (0.2, 0.5, 1.3)])
@pytest.mark.parametrize(("dim", "axis"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_laminates_of_three_phases_match_their_closed_form(scanned, solver, voxel, dim, axis):
    shape = np.where(np.arange(dim) == axis, 6, 2)
    image = np.array([5, 90, 90, 200, 200, 200])[np.indices(shape)[axis]]
    (found,) = build(scanned(image, voxel_size=voxel, solver=solver), dim)
    assert error(found, laminate(np.array([1, 2, 3]) / 6, np.eye(dim)[axis])) < 1e-6


def test_the_shape_of_the_voxels_tilts_oblique_layers(scanned):
    """Upright layers are blind to it. Stairs approach the closed form at first order."""
    errors = []
    for n in (24, 96):
        image = np.indices((n, n)).sum(axis=0) % n * 3 // n
        (found,) = build(scanned(image, voxel_size=(1, 2)), 2)
        errors.append(error(found, laminate(np.ones(3) / 3, (2, 1))))
    assert errors[1] < min(0.3 * errors[0], 0.05)
    assert error(found, laminate(np.ones(3) / 3, (1, 1))) > 0.3


@pytest.mark.parametrize("shape", [(7, 6), (4, 3, 5)])
def test_the_solvers_agree_on_voxels_that_are_not_cubic(scanned, shape):
    image = np.random.default_rng(0).integers(3, size=shape)
    fft, dolfinx = (
        build(scanned(image, voxel_size=(1, 0.4, 3), solver=s), len(shape))[0] for s in SOLVERS
    )
    assert error(fft, dolfinx) < 1e-7


@pytest.mark.parametrize("shape", [(32, 32), (9, 9, 9)])
def test_pores_are_the_limit_of_a_vanishing_phase_in_every_solver(scanned, shape):
    image, dim = foam(shape), len(shape)
    assert image.mean() == pytest.approx(0.7, abs=0.002)
    fft, mumps = (build(scanned(image, POROUS, solver=s), dim)[0] for s in SOLVERS)
    lame = scan.microstructure(scanned(image, POROUS), dim, 0).lame
    gamg = PeriodicProblem(shape, MPI.COMM_SELF).homogenize(image * 1, lame, 1e-7, direct=False)
    assert max(error(fft, mumps), error(gamg, mumps)) < 1e-7
    soft = [build(scanned(image, [{"E": E, "nu": 0.3}, POROUS[1]]), dim)[0] for E in (1e-4, 1e-6)]
    assert error(soft[1], fft) < min(1e-3, 0.02 * error(soft[0], fft))


def test_a_loose_grain_adds_no_stiffness(scanned):
    image = np.ones((9, 9))
    image[1:7, 1:7] = 0
    without = build(scanned(image, POROUS, solver="fft"), 2)[0]
    image[3:5, 3:5] = 1
    assert error(build(scanned(image, POROUS, solver="fft"), 2)[0], without) < 1e-7


X, Y = np.indices((8, 8))
APART = {
    "empty": X < 0,
    "layers": X < 4,
    "oblique layers": (X + Y) % 8 < 4,  # they touch all four edges
    "hinges": (X < 4) == (Y < 4),
    "a cross whose arms miss": ((X == 3) & (Y < 5)) | ((X == 5) & (Y > 3)) | (Y == 4),
}


@pytest.mark.parametrize("kind", APART)
def test_a_solid_that_does_not_percolate_is_refused(scanned, kind):
    image = np.dstack([np.ones((8, 8)), APART[kind]])
    with pytest.raises(InputError, match=r"cell 1 \(in .*scan.npy\) does not hold together"):
        build(scanned(image, POROUS), 2)


def test_a_body_may_be_joined_only_across_the_faces_of_the_cell():
    frame = (np.indices((5, 5, 5)) == 0).sum(axis=0) >= 2
    assert all(percolates(np.roll(frame, shift, (0, 1, 2))) for shift in range(5))
    frame[0, 0, 2] = False
    assert not percolates(frame)


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_otsus_classes_have_the_least_variance_of_all(classes):
    random = np.random.default_rng(classes)
    levels, counts = np.sort(random.random(12)), random.integers(1, 50, 12)

    def variance(starts):
        groups = np.split(np.repeat(levels, counts), np.cumsum(counts)[np.array(starts) - 1])
        return sum(len(group) * group.var() for group in groups)

    best = min(itertools.combinations(range(1, 12), classes - 1), key=variance)
    assert otsu(levels, counts, classes) == list(best)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_otsus_thresholds_find_the_phases_of_a_noisy_image(scanned, dtype):
    random = np.random.default_rng(0)
    phases = random.integers(3, size=(300, 300))
    grey = (40 + 70 * phases + random.uniform(-25, 25, phases.shape)).astype(dtype)
    thresholds = scan.segmented(scanned(grey)).segmentation.thresholds
    for material in scanned(grey), scanned(grey, thresholds=thresholds):
        assert np.array_equal(scan.microstructure(material, 2, 0).cells.cell(0), phases)


def test_a_value_at_a_threshold_belongs_to_the_phase_above(scanned):
    material = scanned([[1, 2, 3], [4, 5, 6]], thresholds=[2, 5.5])
    assert scan.microstructure(material, 2, 0).cells.cell(0).tolist() == [[0, 1, 1], [1, 1, 2]]


def test_a_window_is_a_cube_in_length(scanned):
    material = scanned(np.indices((9, 20, 5))[0] % 3, window=6, voxel_size=(0.5, 0.25, 1.5))
    assert scan.microstructure(material, 3, 0).cells.cell(0).shape == (6, 12, 2)
    assert material.window_side == 3


def test_the_cache_knows_the_values_the_thresholds_and_the_voxels(scanned):
    image = np.random.default_rng(0).integers(9, size=(8, 8))
    keys = {"thresholds": [3, 6], "window": 6, "count": 2, "solver": "fft"}
    first, reports = build(scanned(image, **keys), 2), []
    assert np.array_equal(build(scanned(image, **keys), 2, lambda *at: reports.append(at)), first)
    assert not reports
    for change in {"thresholds": [2, 6]}, {"voxel_size": [1, 1.01]}, {"window": 5}:
        assert not np.allclose(build(scanned(image, **keys | change), 2), first)
    assert not np.allclose(build(scanned(image.T, **keys), 2), first)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"phases": POROUS}, r"phases: there are 2, .* has 3 level\(s\) \(0, 1, 2\)"),
        ({"phases": [{"E": 0}]}, "phases: holds no solid"),
        ({"phases": [{"E": 1}]}, "phases.0.nu: is required"),
        ({"phases": [*POROUS, {"E": 1e7, "nu": 0}]}, "phases: their E differ"),
        ({"thresholds": 1}, "thresholds: 3 phases need 2"),
        ({"thresholds": [2, 1]}, "thresholds: should rise"),
        ({"thresholds": [1, 128]}, "thresholds: 128 divides nothing .* from 0 to 2"),
        ({"voxel_size": [1, 2]}, "voxel_size: the mesh is 3D"),
        ({"window": 3, "voxel_size": [1, 1, 0.5]}, "window: 3 does not fit"),
        ({"dataset": "a"}, "dataset: is for hdf5 files"),
        ({"dtype": "object"}, "dtype: should be a type"),
        ({"axes": "xxz"}, "axes: should name each axis once"),
        ({"axes": "yx"}, "axes: 'yx' does not fit"),
    ],
)
def test_bad_keys_are_refused(scanned, keys, message):
    with pytest.raises(InputError, match=message):
        scan.check(scanned(np.indices((3, 3, 3))[0], **keys), 3)


def test_homogenize_prints_the_shares_and_the_scatter_by_window(scanned, tmp_path, capsys):
    """At a low contrast, log E is about the mean of its independent voxels' own."""
    phases = np.random.default_rng(0).choice(3, size=(400, 400), p=[0.2, 0.3, 0.5])
    mild = [{"E": E, "nu": 0.3} for E in (1, 1.5, 2)]
    material = scanned(phases, mild, window=16, count=40, voxel_size=0.25, solver="fft")
    problem = fxto.Problem(mesh={"box": [1, 1], "cells": [2, 2]}, material=material)
    assert fxto.Problem(**as_tables(problem)).material == material
    describe_library(problem, build(material, 2), tmp_path / "lib.npz")
    *_, shares, facts, windows, verdict = capsys.readouterr().out.replace("%", "").split("\n\n")
    found = [float(line.split()[-3]) for line in shares.splitlines()[1:]]
    assert found == pytest.approx([20, 30, 50], abs=1.5)
    assert "400 × 400 voxels" in facts and facts.endswith("The side of a window is 4")
    rows = np.array([line.split() for line in windows.splitlines()[1:]], float)
    assert rows[:, :2].tolist() == [[4, 100**2], [8, 50**2], [16, 25**2]]
    scatter = 100 * np.log([1, 1.5, 2])[phases].std() / rows[:, 0]
    assert rows[:, -1] == pytest.approx(scatter, rel=3 / np.sqrt(2 * 39))  # three standard errors
    assert verdict.startswith("The window passes")
    assert (tmp_path / "lib.cells.png").exists()


ON_RANKS = """
import sys
import numpy as np
import fxto
from fxto.micro.library import MPI, build_library

folder, comm = sys.argv[1], MPI.COMM_WORLD
keys = {"images": folder + "/scan.npy", "phases": [{"E": 0}, {"E": 1, "nu": 0.3}]}
for name, count, solver in ("apart", 4, "fft"), ("shared", 1, "dolfinx"):
    material = fxto.Scan(**keys, count=count, solver=solver, window=50, voxel_size=[1, 1.1])
    np.save(f"{folder}/{name}{comm.rank}.npy", build_library(material, 2, 0, comm))
try:
    build_library(fxto.Scan(**keys, window=2), 2, 0, comm)
except fxto.InputError as error:
    assert "does not hold together" in str(error)
else:
    raise AssertionError("a window that falls apart has passed")
"""


def test_one_rank_and_three_agree(scanned, tmp_path, on_ranks):
    grey = 100 * foam((64, 64)) + np.random.default_rng(0).integers(50, size=(64, 64))
    keys = {"phases": POROUS, "window": 50, "voxel_size": [1, 1.1]}
    apart = build(scanned(grey, **keys, count=4, solver="fft"), 2)
    (other := tmp_path / "other").mkdir()
    (other / "forms").symlink_to(FORMS)
    on_ranks(3, ON_RANKS, tmp_path, FXTO_CACHE=str(other))
    for rank in range(3):
        assert np.array_equal(np.load(tmp_path / f"apart{rank}.npy"), apart)
        assert error(np.load(tmp_path / f"shared{rank}.npy")[0], apart[0]) < 2e-7
