"""A scan's crop and mask."""

import numpy as np
import pytest
import tifffile
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view

import fxto
from fxto.errors import InputError
from fxto.formats.scans import volume
from fxto.micro import mask, scan
from fxto.micro.library import build_library
from fxto.micro.segmented import segmented
from fxto.micro.window_sizes import room
from fxto.problem.toml import as_tables, dumps

PHASES = [{"E": 1, "nu": 0.3}, {"E": 10, "nu": 0.3}]
GREY = np.random.default_rng(0).integers(100, size=(21, 17, 12)).astype(float)
X, Y, Z = np.indices(GREY.shape) + 0.5
ROUND = np.hypot(X - 11, Y - 8) <= 7.2
CIRCLE = {"center": [11, 8], "radius": 7.2}


@pytest.fixture
def scanned(tmp_path, monkeypatch):
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path))
    monkeypatch.setattr(volume, "BLOCK_VOXELS", 100)

    def material(image=GREY, marks=None, **keys):
        np.save(tmp_path / "scan.npy", image)
        if marks is not None:
            np.save(tmp_path / "mask.npy", marks)
            keys["mask"] = {"images": tmp_path / "mask.npy"}
        usual = {"phases": PHASES, "thresholds": 30, "window": 4, "count": 3, "solver": "fft"}
        return fxto.Scan(images=tmp_path / "scan.npy", **usual | keys)

    return material


def build(material, dim=3):
    return build_library(material, dim, 0, MPI.COMM_SELF)


def inside(material):
    """The voxels that are taken for material."""
    (part,), found = segmented(material).specimens, np.zeros(GREY.shape, bool)
    found[part.box] = part.mask.read(tuple(slice(0, n) for n in part.mask.shape))
    return found


@pytest.mark.parametrize("keys", [{}, {"window": None, "count": None, "thresholds": None}])
def test_a_crop_gives_the_library_of_the_cropped_array(scanned, keys, tmp_path, monkeypatch):
    found = build(scanned(crop={"x": [3, 15], "z": [0, 7]}, **keys))
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path / "other"))
    assert np.array_equal(found, build(scanned(GREY[3:15, :, :7], **keys)))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"mask": CIRCLE}, ROUND),
        (
            {"mask": CIRCLE, "crop": {"x": [6, 21], "z": [2, 9]}},
            ROUND & (X > 6) & (abs(Z - 5.5) < 3.5),
        ),
        (
            {"mask": {"center": [8, 6], "radius": 7, "axis": "X"}, "voxel_size": [1, 1, 2]},
            np.hypot(Y - 8, 2 * (Z - 6)) <= 7,
        ),
        ({"marks": 255 * ROUND[:, :, 0]}, ROUND),
        ({"marks": ROUND & (X > Z), "crop": {"y": [3, 17]}}, ROUND & (X > Z) & (Y > 3)),
    ],
)
def test_only_voxels_inside_the_mask_are_looked_at(scanned, keys, expected):
    material = scanned(np.where(expected, GREY, np.nan), **keys)
    assert np.array_equal(inside(material), expected)
    for thresholds in (30, None):
        found = segmented(material.model_copy(update={"thresholds": thresholds and (30.0,)}))
        (threshold,), (dark, _) = found.segmentation.thresholds, found.segmentation.shares
        assert dark == pytest.approx(np.mean(GREY[expected] < threshold))


def test_masks_are_stored_like_their_scans_and_count_by_stored_values(scanned, tmp_path):
    assert np.array_equal(inside(scanned(GREY.T, ROUND.T, axes="zyx")), ROUND)
    assert np.array_equal(inside(scanned(GREY.T, ROUND.T[0], axes="zyx")), ROUND)
    tifffile.imwrite(tmp_path / "m.tif", ROUND.T[:, ::-1])  # as WhiteIsZero, so True is dark
    assert np.array_equal(inside(scanned(mask={"images": tmp_path / "m.tif"})), ROUND)
    GREY.T.tofile(tmp_path / "a.raw"), ROUND.T.tofile(tmp_path / "m.raw")
    raw = {"shape": GREY.shape, "dtype": "float64", "mask": {"images": tmp_path / "m.raw"}}
    material = fxto.Scan(images=tmp_path / "a.raw", phases=PHASES, window=4, **raw)
    assert np.array_equal(inside(material), ROUND)


@pytest.mark.parametrize("dim", [2, 3])
def test_windows_fall_evenly_on_every_place_inside_the_mask(scanned, dim):
    marks = (ROUND & (X > 2 * Z - 4))[:, :, :7]
    cells = scan.microstructure(scanned(GREY[:, :, :7], marks, window=6), dim, 0).cells
    fits = sliding_window_view(marks, (6, 6, 6 if dim == 3 else 1)).all(axis=(3, 4, 5))
    hits, layers = np.zeros(fits.shape), list(map(id, cells.images))
    for number in range(15 * fits.sum()):
        image, box = cells.place(number)
        hits[(*(span.start for span in box), layers.index(id(image)))[:3]] += 1
    assert np.array_equal(hits > 0, fits)
    assert hits[fits].var() == pytest.approx(15, rel=4 * np.sqrt(2 / fits.sum()))  # as Poisson's


@pytest.mark.parametrize("keys", [{"mask": CIRCLE}, {"marks": ROUND}])
def test_the_mask_of_a_large_scan_is_rounded_inward(scanned, keys, monkeypatch):
    monkeypatch.setitem(mask.MAX_BLOCKS, 3, 10)  # blocks of 3 × 2 × 2 voxels
    material = scanned(**keys)
    kept = inside(material)
    assert (kept <= ROUND).all() and kept[np.hypot(X - 11, Y - 8) < 7.2 - np.hypot(2, 1)].all()
    cells = scan.microstructure(material, 3, 0).cells
    assert all(ROUND[cells.place(number)[1]].sum() == 4**3 for number in range(200))


def test_room_is_counted_inside_the_mask(scanned):
    marks = (X > 3) & (X < 16) & (Y > 1) & (Y < 10)
    assert room(scan.microstructure(scanned(marks=marks), 3, 0).cells, 4) == 3 * 2 * 3


def test_the_caches_know_the_crop_and_the_mask(scanned, monkeypatch):
    monkeypatch.setattr("fxto.micro.segmented._SMALL_VOXELS", 0)  # so surveys are kept too
    first = scanned(marks=ROUND)
    libraries = [build(first)]
    np.save(first.mask.images[0], ROUND & (X > 9))  # while the scan's own file stays
    libraries.append(build(first))
    changes = [
        {},
        {"crop": {"x": [0, 9]}},
        {"crop": {"x": [1, 10]}},
        {"mask": CIRCLE | {"radius": 6}},
    ]
    libraries += [build(scanned(**keys)) for keys in changes]
    assert len({library.tobytes() for library in libraries}) == 6


def test_a_mask_that_leaves_out_pores_or_nothing_gets_a_remark(scanned):
    pore = np.sqrt((X - 11) ** 2 + (Y - 8) ** 2 + (Z - 6) ** 2) < 1
    for marks, words in (ROUND & ~pore, "has 1 enclosed hole"), (1 + ROUND, "leaves nothing out"):
        assert words in segmented(scanned(marks=marks)).remarks[0]
    assert not [text for text in segmented(scanned(marks=ROUND)).remarks if "mask" in text[:14]]


def test_the_keys_are_written_and_read_back(scanned, tmp_path):
    material = scanned(marks=ROUND, crop={"y": [1, 9]})
    tables = as_tables(fxto.Problem(mesh={"box": [1, 1], "cells": [2, 2]}, material=material))
    tables["material"]["mask"]["images"] = "mask.npy"  # beside the problem file
    (tmp_path / "p.toml").write_text(dumps(tables))
    assert fxto.load(tmp_path / "p.toml").material == material


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"crop": {"x": [0, 22]}}, r"crop.x: ends at 22, and .*scan.npy has 21 voxels"),
        ({"crop": {"x": [5, 5]}}, r"crop.x: should be \[start, stop\] with"),
        ({"crop": {"x": 5}}, r"crop.x: should be \[start, stop\]"),
        ({"crop": {"x": [0, 3]}}, "window: 4 does not fit"),
        ({"image": GREY[:, :, 0], "crop": {"z": [0, 1]}}, "crop.z: .* is 2D"),
        ({"image": GREY[:, :, 0], "mask": CIRCLE | {"axis": "x"}}, "mask.axis: .* is 2D"),
        ({"mask": "mask.tif"}, "mask: should be a table"),
        ({"mask": {"radius": 3}}, "mask.center: is required"),
        ({"mask": CIRCLE | {"images": "a.tif"}}, "mask.center: a mask is either"),
        ({"mask": CIRCLE, "window": None}, "window: is required with a `mask`"),
        ({"mask": CIRCLE, "window": 12}, "window: 12 does not fit inside the mask"),
        ({"mask": CIRCLE | {"center": [90, 8]}}, "mask: leaves nothing"),
        ({"mask": {"images": "absent.tif"}}, "mask.images: .*absent.tif does not exist"),
        ({"marks": ROUND[1:]}, r"mask.images: .*mask.npy has the shape \(20, 17, 12\)"),
    ],
)
def test_bad_crops_and_masks_are_refused(scanned, keys, message):
    with pytest.raises(InputError, match=message):
        scan.check(scanned(**keys), 2)


ON_RANKS = """
import sys
import numpy as np
import fxto
from fxto.micro.library import MPI, build_library

material = fxto.load(sys.argv[1] + "/p.toml").material
np.save(f"{sys.argv[1]}/{MPI.COMM_WORLD.rank}.npy", build_library(material, 3, 0, MPI.COMM_WORLD))
"""


def test_one_rank_and_three_cut_the_same_windows(scanned, tmp_path, on_ranks):
    material = scanned(marks=ROUND, crop={"z": [2, 11]})
    problem = fxto.Problem(mesh={"box": [1, 1], "cells": [2, 2]}, material=material)
    (tmp_path / "p.toml").write_text(dumps(as_tables(problem)))
    on_ranks(3, ON_RANKS, tmp_path, FXTO_CACHE=str(tmp_path / "other"))
    alone = build(material)
    assert all(np.array_equal(np.load(tmp_path / f"{rank}.npy"), alone) for rank in range(3))
