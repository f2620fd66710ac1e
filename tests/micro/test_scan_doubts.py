"""Air around a specimen, thresholds on peaks and windows that are too small do not pass unsaid."""

import re
import tomllib
from collections import Counter

import numpy as np
import pytest
from made_up_scans import KINDS, blobs, outline, scanned
from mpi4py import MPI
from PIL import Image

import fxto
from fxto.cli.material import describe_library
from fxto.micro.library import build_library
from fxto.micro.segmented import segmented

SOLIDS = [{"E": 3000, "nu": 0.35}, {"E": 70000, "nu": 0.2}]
POROUS = [{"E": 0}, {"E": 70000, "nu": 0.33}]
PLATE = {
    "mesh": {"box": [4, 2], "cells": [4, 2]},
    "support": {"where": {"x": 0}},
    "load": {"where": {"x": 4}, "force": [0, 1]},
    "verify": {"refinements": 0, "samples": 4, "buckling": False},
}


@pytest.fixture
def saved(tmp_path):
    def material(image, phases=SOLIDS, **keys):
        np.save(tmp_path / "scan.npy", image)
        return fxto.Scan(images=tmp_path / "scan.npy", phases=phases, **{"window": 8} | keys)

    return material


def kept(image, found):
    """The values of an image that are taken for material."""
    (part,) = found.specimens
    values = image[part.box]
    return values[part.mask.read(tuple(map(slice, [0] * 3, values.shape)))] if part.mask else values


def advice(remark):
    return tomllib.loads("\n".join(re.findall(r"(?:crop|mask) = \{ .*? \}", remark)))


def test_blank_corners_are_left_out_unless_the_user_decides(saved):
    random = np.random.default_rng(2)
    bright, disc = blobs(random, (200, 200), 0.6), np.hypot(*np.indices((200, 200)) - 99.5) < 90
    grey = scanned(random, bright, 5) * disc
    found = segmented(saved(grey))
    assert kept(disc, found).all() and kept(disc, found).size > 0.9 * disc.sum()
    assert found.segmentation.shares[1] == pytest.approx(kept(bright, found).mean())
    (remark,) = found.remarks
    assert remark.startswith(f"material.mask: about {1 - disc.mean():.0%} of")
    stated = segmented(saved(grey, **advice(remark)))
    assert stated.digest == found.digest and not stated.remarks
    whole = segmented(saved(grey, crop={}, thresholds=125))
    assert kept(disc, whole).size == disc.size and "counts as material" in whole.remarks[0]


X, Y, Z = np.indices((48, 48, 48)) / 48 - 0.5
SPECIMENS = {
    "a cylinder along x": np.hypot(Y, Z) < 0.4,
    "a tilted cylinder": np.hypot(X - 0.15 * Z, Y) < 0.4,
    "a ball": X**2 + Y**2 + Z**2 < 0.22,
    "a cube with a thin margin": np.abs([X, Y, Z]).max(axis=0) < 0.45,
    "air on top": Z < 0.4,
}


@pytest.mark.parametrize("name", SPECIMENS)
def test_the_warning_of_air_gives_keys_that_leave_it_out(saved, name):
    random, solid = np.random.default_rng(0), SPECIMENS[name]
    grey = scanned(random, solid & blobs(random, solid.shape, 0.9), 8)
    (remark,) = segmented(saved(grey, POROUS)).remarks
    found = segmented(saved(grey, POROUS, **advice(remark)))
    assert kept(solid, found).all() and kept(solid, found).size > 0.25 * solid.sum()
    assert not found.remarks


def test_a_drawn_unit_cell_has_no_air(saved):
    assert not segmented(saved(np.hypot(X, Y)[:, :, 0] < 0.3, window=None)).remarks


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("levels", [[60, 180], [180, 60], [30, 120, 210]])
def test_a_rare_phase_is_found_where_otsu_would_halve_the_noise(saved, dtype, levels):
    random = np.random.default_rng(1)
    phase = random.integers(1, len(levels), (300, 300)) * blobs(random, (300, 300), 0.998)
    grey = np.take(levels, phase) + random.normal(0, 9 + 3 * (len(levels) == 2), phase.shape)
    found = segmented(saved(grey.clip(0, 255).astype(dtype), [SOLIDS[0]] * len(levels)))
    true = np.unique(np.take(levels, phase), return_counts=True)[1] / phase.size
    assert found.segmentation.shares == pytest.approx(true, rel=0.02)
    assert "Otsu's method would cut through a peak" in found.remarks[-1]


@pytest.mark.parametrize(("threshold", "warns"), [(178, True), (150, True), (120, False)])
def test_a_given_threshold_within_the_noise_gets_a_warning(saved, threshold, warns):
    """150 is 2.5 deviations from the metal, whose noise then adds 0.6% to the 0.2% of pores."""
    random = np.random.default_rng(1)
    grey = np.where(blobs(random, (300, 300), 0.998), 180, 60) + random.normal(0, 12, (300, 300))
    remarks = segmented(saved(grey, POROUS, thresholds=threshold)).remarks
    assert [f"{threshold} lies on a peak" in text for text in remarks] == [True] * warns


@pytest.mark.parametrize("distance", [0, 1.5, 2.5])
def test_phases_that_overlap_keep_otsus_threshold_and_get_a_warning(saved, distance):
    random = np.random.default_rng(0)
    found = segmented(
        saved(distance * blobs(random, (700, 700), 0.5) + random.normal(size=(700, 700)))
    )
    assert found.segmentation.shares == pytest.approx((0.5, 0.5), abs=0.02)
    assert "lies on a peak" in found.remarks[0]


def alarms(saved, shape, kind, seed):
    """What is said of one material: filling its image, in noisy air, and in a blank border."""
    random = np.random.default_rng(seed)
    bright = KINDS[kind](random, shape)
    noise, blur = random.uniform(3, 15), random.choice([0, 0.5, 0.8])
    grey, solid = scanned(random, bright, noise, blur), outline(random, shape)
    filled, blank = segmented(saved(grey)), segmented(saved(grey * solid))
    in_air = segmented(saved(scanned(random, bright & solid, noise, blur)))
    rare = int(bright.mean() < 0.5)
    true, on_peak = np.mean(bright == rare), any("on a peak" in text for text in filled.remarks)
    misplaced = np.mean(filled.segmentation.phases(grey) != bright) / true
    is_far_off = abs(filled.segmentation.shares[rare] / true - 1) > 0.5
    events = {
        "false_air": any("material.mask" in text for text in filled.remarks),
        "on_peak": on_peak,
        "false_peak": on_peak and misplaced < 0.1,
        "false_if_clean": segmented(saved(bright)).remarks,
        "wrong_share_unsaid": is_far_off and not on_peak,
        "otsu_replaced": filled.segmentation.rule == "valleys",
        "missed_air": not any("material.mask" in text for text in in_air.remarks),
        "blank_kept": not kept(solid, blank).all(),
    }
    return Counter(name for name, has_happened in events.items() if has_happened)


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_materials_raise_no_alarm(saved, kind):
    found = alarms(saved, (256, 256), kind, 0)
    assert set(found) <= {"otsu_replaced", "missed_air"}


@pytest.mark.full
def test_alarms_are_rarely_false_or_missed_on_many_materials(saved):
    cases = [
        (shape, kind, seed)
        for shape in [(256, 256), (56,) * 3]
        for kind in KINDS
        for seed in range(100, 140)
    ]
    found = sum((alarms(saved, *case) for case in cases), Counter())
    print(len(cases), found)
    assert found["false_air"] + found["false_if_clean"] + found["false_peak"] <= 0.02 * len(cases)
    assert found["wrong_share_unsaid"] + found["blank_kept"] <= 0.01 * len(cases)
    assert found["missed_air"] <= 0.1 * len(cases)


def test_the_warning_reaches_every_operation_once(saved, caplog):
    random = np.random.default_rng(0)
    grey = scanned(random, blobs(random, (64, 64), 0.7) & (np.arange(64) < 30), 5)
    problem = fxto.Problem(**PLATE, material=saved(grey, count=2, solver="fft"))
    fxto.homogenize(problem)
    assert caplog.text.count("air around the specimen") == 1
    for summary in fxto.check(problem), fxto.evaluate(problem):
        assert sum("air around the specimen" in text for text in summary["warnings"]) == 1
    assert caplog.text.count("air around the specimen") == 1


def test_homogenize_gives_both_shares_a_picture_and_a_verdict(saved, tmp_path, capsys):
    """Stiff squares in a soft matrix: windows of half their period are often spanned by one."""
    board = (np.indices((160, 160)) // 8 % 2).prod(axis=0)
    material = saved(board, count=5, solver="fft", window=16)
    problem = fxto.Problem(**PLATE, material=material)
    describe_library(problem, build_library(material, 2, 0, MPI.COMM_SELF), tmp_path / "l.npz")
    printed = capsys.readouterr()
    assert re.search(r"in the scan +in the cells.*\n0 +below 1 +3000 +75.00%", printed.out)
    assert "The window does not pass" in printed.out and "warning: material.window" in printed.err
    pixels = np.asarray(Image.open(tmp_path / "l.scan.png").convert("RGB"))
    section = pixels[: len(pixels) // 2, pixels.shape[1] // 2 :].reshape(-1, 3)
    colours = Counter(map(bytes, section[np.ptp(section, axis=1) > 50][::7]))
    (_, most), (_, fewer) = colours.most_common(2)
    assert fewer / (most + fewer) == pytest.approx(0.25, abs=0.02)
