"""Laws of flaws from coupons, from lists of pores and from scans."""

import runpy

import numpy as np
import pytest
import tifffile
from launch import ROOT
from scipy import stats

import fxto
from fxto.micro.flaws import scan_pores
from fxto.micro.flaws.coupons import fit_coupons
from fxto.micro.flaws.laws import Pores
from fxto.micro.flaws.pores import fit_pores

made_up_pores = runpy.run_path(str(ROOT / "meshes" / "make_crank_scan.py"))["made_up_pores"]
# The strengths in GPa of single carbon fibres, by their length in mm: Bader and Priest (1982).
STRENGTH, LENGTH = np.loadtxt(ROOT / "tests/inputs/carbon_fibres.csv", delimiter=",", skiprows=1).T


def fitted(stress, sizes=1.0, failed=True, size=1.0):
    sizes, failed = (np.broadcast_to(it, stress.shape) for it in (sizes, failed))
    return fit_coupons(stress, failed, sizes, size, False)


def interval(draws):
    return np.quantile(draws, [0.025, 0.975])


@pytest.mark.parametrize("length", [10, 20])
def test_the_fit_of_one_size_is_scipys(length):
    modulus, _, strength = stats.weibull_min.fit(STRENGTH[length == LENGTH], floc=0)
    law = fitted(STRENGTH[length == LENGTH], length, size=length).law
    assert (law.modulus, law.strength) == pytest.approx((modulus, strength), rel=1e-4)


def test_run_outs_count_as_in_scipy():
    stress = STRENGTH[LENGTH == 20]
    data = stats.CensoredData.right_censored(np.minimum(stress, 2.6), stress > 2.6)
    modulus, _, strength = stats.weibull_min.fit(data, floc=0)
    law = fitted(np.minimum(stress, 2.6), failed=stress <= 2.6).law
    assert (law.modulus, law.strength) == pytest.approx((modulus, strength), rel=1e-4)


def test_the_two_lengths_of_fibre_disagree():
    (fault,) = fitted(STRENGTH, LENGTH).faults
    assert fault.startswith("the sizes disagree: the larger coupons are weaker")


def test_two_kinds_of_flaw_fit_no_one_law():
    random = np.random.default_rng(0)
    stress = np.minimum(random.weibull(30, 200), 1.6 * random.weibull(4, 200))
    assert "the law does not fit" in fitted(stress).faults[0]


def test_sound_coupons_are_seldom_blamed():
    random, sizes = np.random.default_rng(0), np.repeat([1.0, 8.0], 15)
    sets = [(random.exponential(size=30) / sizes) ** (1 / 12) for _ in range(60)]
    assert sum(bool(fitted(np.minimum(it, 1), sizes, it < 1).faults) for it in sets) <= 7


def of_pores(sizes, counts=None, volume=1.0):
    counts = np.ones(len(sizes)) if counts is None else counts
    return fit_pores(sizes, counts, Pores(0, 1, volume, 100, 900))


def test_intervals_cover_the_number_of_pores_far_beyond_the_largest_found():
    random, covered = np.random.default_rng(0), 0
    for _ in range(100):
        draws = of_pores(3 + random.exponential(size=random.poisson(100))).draws
        low, high = interval((draws.location - 20) / draws.scale)
        covered += low < np.log(100) - 17 < high
    assert covered >= 90


def test_a_crowd_of_small_pores_does_not_hide_the_tail():
    random = np.random.default_rng(0)
    fit = of_pores(np.append(random.uniform(1, 3, 1500), 3 + random.exponential(2, 200)))
    assert fit.count <= 200 and not fit.faults
    assert interval(fit.draws.scale)[0] < 2 < interval(fit.draws.scale)[1]


def test_one_huge_pore_among_small_ones_is_a_misfit():
    fit = of_pores(np.append(np.random.default_rng(0).exponential(size=200), 200))
    assert "the law does not fit" in fit.faults[0]


def scan_of(folder, pores, **keys):
    tifffile.imwrite(folder / "ct.tif", 255 * (~pores).T.astype(np.uint8), photometric="minisblack")
    phases = [{"E": 0}, {"E": 1, "nu": 0.3}]
    return fxto.Scan(**{"images": folder / "ct.tif", "phases": phases, "voxel_size": 0.5} | keys)


def test_a_made_up_scan_gives_its_law_back(tmp_path):
    pores = made_up_pores(np.random.default_rng(0), 160, 300, least=3.0, scale=1.5)
    found = scan_pores.measure_pores(scan_of(tmp_path, pores))
    draws = of_pores(found.sizes, found.counts, found.volume).draws
    assert found.volume == 80**3
    for parameter, true in ((draws.scale, 0.75), (draws.location, 1.5 + 0.75 * np.log(300))):
        assert interval(parameter)[0] < true < interval(parameter)[1]


def test_pores_are_the_same_in_any_slabs(tmp_path, monkeypatch):
    pores = np.random.default_rng(0).random((30, 28, 26)) < 0.07  # they branch, and join again
    monkeypatch.setattr(scan_pores, "_AIR", 1.0)
    whole = scan_pores.measure_pores(scan_of(tmp_path, pores))
    monkeypatch.setattr(scan_pores, "BLOCK_VOXELS", 1)
    sliced = scan_pores.measure_pores(scan_of(tmp_path, pores))
    assert len(whole.sizes) > 10
    assert np.sort(sliced.sizes) == pytest.approx(np.sort(whole.sizes))
    assert sliced.counts.sum() == pytest.approx(whole.counts.sum())


def ball(centre, radius, sides=(1, 1, 1)):
    arms = (np.moveaxis(np.mgrid[:60, :60, :60], 0, -1) - centre) * sides
    return np.linalg.norm(arms, axis=-1) < radius


def test_a_tilted_flat_pore_has_its_widest_section(tmp_path):
    arms = (np.moveaxis(np.mgrid[:60, :60, :60], 0, -1) - 30.2) * [1, 1, 2]
    along = arms @ np.ones(3) / np.sqrt(3)
    pore = (np.sum(arms**2, axis=-1) - along**2) / 20**2 + along**2 / 4**2 < 1
    found = scan_pores.measure_pores(scan_of(tmp_path, pore, voxel_size=(1, 1, 2)))
    assert found.sizes == pytest.approx([20 * np.sqrt(np.pi)], rel=0.02)


@pytest.mark.parametrize("mask", [None, {"center": (30, 30), "radius": 30}])
def test_cut_and_unresolved_pores_are_left_out_unless_they_are_the_largest(mask, tmp_path):
    pores = ball((30, 30, 30), 5) | ball((30, 0, 10), 4) | ball((20, 20, 20), 1.2)
    found = scan_pores.measure_pores(scan_of(tmp_path, pores, mask=mask, window=8))
    assert found.sizes == pytest.approx([2.5 * np.sqrt(np.pi)], rel=0.03)
    assert 1.5 < found.counts[0] < 2.2  # it would clear the border in (49/60)³ of a cube's places
    assert found.volume == pytest.approx(30**3 * (np.pi / 4 if mask else 1), rel=0.01)
    pores |= ball((30, 59, 45), 12)
    assert len(scan_pores.measure_pores(scan_of(tmp_path, pores, mask=mask, window=8)).sizes) == 2


def test_the_air_around_a_specimen_is_no_pore(tmp_path):
    with pytest.raises(fxto.InputError, match=r"air around the specimen.*material\.mask"):
        scan_pores.measure_pores(scan_of(tmp_path, ~ball((30, 30, 30), 33)))
