"""Probabilities of failure of the real part, against closed forms and counts of explicit flaws."""

from dataclasses import replace

import numpy as np
import pytest
from cases import UNIT, script, study_of, write_library
from marks import in_full
from scipy.integrate import quad
from weakest_link import LENGTH, PORES, bar, beam, count_of, effective_share, verified, weibull

import fxto
from fxto.micro.flaws.coupons import fit_coupons
from fxto.study.progress import silent
from fxto.verify.check import check_design

NAME = "failure_probability"
QUICK = {"refinements": 1, "buckling": False}


@pytest.mark.parametrize("m", [5, 10, 20])
@pytest.mark.parametrize("kind", ["pure", "three", "four"])
@pytest.mark.parametrize("cells", [(80, 4), in_full((60, 3, 3))], ids=["2D", "3D"])
def test_beams_have_their_effective_volume(cells, kind, m):
    found = verified(beam(kind, weibull(m), cells=cells))
    exact = -np.expm1(-(0.5**m) * LENGTH * effective_share(kind, m))
    assert found["value"] == pytest.approx(exact, rel=0.05)
    assert found["interval"][0] < exact < found["interval"][1]


@pytest.mark.parametrize("dim", [2, in_full(3)])
def test_a_beam_on_a_grid_has_it_too(dim, tmp_path):
    body = {2: "Rectangle(1) = {0, 0, 0, 20, 1};", 3: "Box(1) = {0, 0, 0, 20, 1, 1};"}[dim]
    mesh = {"file": script(tmp_path, body), "grid": 0.29}
    found = verified(beam("four", weibull(20), cells=(80, 4, 4)[:dim], mesh=mesh, verify=QUICK))
    assert found["value"] == pytest.approx(0.5**20 * LENGTH * effective_share("four", 20), rel=0.05)


def counted_pores(swing, bars, random):
    """The share of bars of 6 × 6 × 120 that fail, with each pore that could matter put in place."""
    least = 0.17  # no smaller pore fails at these ranges
    owner = np.arange(bars).repeat(random.poisson(np.exp((0.08 - least) / 0.02) * 4320 / 127, bars))
    size = least + random.exponential(0.02, len(owner))
    depth = 3 - np.abs(random.uniform(-3, 3, (2, len(owner)))).max(axis=0)
    shape = np.where(size / np.sqrt(np.pi) > 0.8 * depth, 0.65, 0.5)
    strength = (np.pi * size * (shape / 101.2) ** 2 + 900.0**-2) ** -0.5
    assert strength.max() > swing
    return len(np.unique(owner[strength < swing])) / bars


@pytest.mark.parametrize(("swing", "integral"), [(180, 0.00236), (200, 0.0187)])
def test_a_bar_with_pores_fails_as_often_as_a_count_of_them_says(swing, integral):
    found = verified(bar((120, 6, 6), (20, 2, 2), swing / 2, PORES, cycle={"ratio": -1}))
    assert found["value"] == pytest.approx(integral, rel=0.05)
    count = counted_pores(swing, 3_000_000, np.random.default_rng(0))
    assert found["value"] == pytest.approx(count, rel=0.08)  # its ends and edges count as surface


def test_a_bent_bar_with_pores_has_the_integral():
    problem = beam("pure", PORES, 100 * 6**3, (40, 3, 3), 120, cycle={"ratio": -1}, verify=QUICK)
    mesh = fxto.Mesh(box=(120, 6, 6), cells=(40, 3, 3))
    found = verified(problem.model_copy(update={"mesh": mesh}))
    assert found["value"] == pytest.approx(0.00968, rel=0.05)


def test_a_half_model_gives_the_whole_part():
    flaws = [weibull(10), weibull(10, volume=None, area=30)]
    whole = beam("four", flaws, verify=QUICK)
    half = beam(
        "four",
        flaws,
        mesh={"box": (LENGTH / 2, 1), "cells": (40, 4)},
        support=[
            {"where": {"x": 0}, "joint": "link", "direction": "y"},
            {"where": {"x": LENGTH / 2}, "symmetry": True},
        ],
        load=whole.load[0],
        verify=QUICK,
    )
    assert verified(half)["value"] == pytest.approx(verified(whole)["value"], rel=2e-3)


def strip(stress, flaws, **tables):
    """Its volume is 2, and its outline 6."""
    return bar((2, 1), (4, 2), stress, flaws, **tables)


@pytest.mark.parametrize(
    ("flaws", "size"),
    [
        (weibull(12, volume=4), 0.5),
        (weibull(12, volume=None, area=2), 3),
        (weibull(12, thickness=0.1), 0.2),
        (weibull(12, volume=None, area=1, thickness=0.1), 4.6),
        ([weibull(12), weibull(12, volume=None, area=1)], 8),
    ],
)
def test_flaws_count_by_volume_and_by_surface_and_add_up(flaws, size):
    assert count_of(verified(strip(0.5, flaws))["value"]) == pytest.approx(size * 0.5**12, rel=1e-3)


def test_planes_of_symmetry_are_no_surface():
    planes = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]
    found = verified(strip(0.5, weibull(12, volume=None, area=1), support=planes))
    assert count_of(found["value"]) == pytest.approx(12 * 0.5**12, rel=1e-3)


@pytest.mark.parametrize("on_grid", [False, True])
def test_an_eighth_of_a_block_gives_the_whole_one(on_grid, tmp_path):
    mesh = {"file": script(tmp_path, "Box(1) = {0, 0, 0, 2, 1, 1};"), "grid": 0.45}
    planes = [{"where": {axis: 0}, "symmetry": True} for axis in "xyz"]
    flaws, tables = (
        [weibull(12), weibull(12, volume=None, area=1)],
        {"mesh": mesh} if on_grid else {},
    )
    found = verified(bar((2, 1, 1), (3, 2, 2), 0.5, flaws, support=planes, **tables))
    assert count_of(found["value"]) == pytest.approx((16 + 40) * 0.5**12, rel=5e-3)


def test_a_region_has_its_own_flaws_alone():
    limit = {"response": NAME, "max": 0.5, "where": {"x": (0.3, 1.1)}}
    found = verified(strip(0.5, weibull(12), constraint=limit))
    assert found["value"] == pytest.approx(0.8 * 0.5**12, rel=0.03)


def pulls(**stresses):
    return [{"where": {"x": 2}, "pressure": -it, "case": name} for name, it in stresses.items()]


@pytest.mark.parametrize(
    ("cycle", "driving"),
    [
        ([], 0.5),  # the same flaws are there in every case
        ({"between": ("a", "c")}, np.sqrt(0.5 * 0.65)),
        ({"between": ("b", "a")}, np.sqrt(0.5 * 0.05)),
        ({"case": "a", "ratio": 0}, np.sqrt(0.5 * 0.25)),
        ({"case": "c", "ratio": -0.5}, np.sqrt(0.4 * 0.6)),
        ([{"case": "a", "ratio": -1}, {"case": "b", "ratio": -1}], 0.5),
        ({"case": "c", "ratio": 0.1}, 0),
    ],
)
def test_each_place_takes_its_worst_cycle_with_its_mean_stress(cycle, driving):
    loads = pulls(a=0.5, b=0.4, c=-0.8)
    found = verified(strip(0, weibull(10), load=loads, cycle=cycle, case_weights={"a": 0}))
    assert count_of(found["value"]) == pytest.approx(2 * driving**10, rel=1e-3, abs=1e-30)


@pytest.mark.parametrize("stress", [0.25, 0.66])
def test_rare_large_loads_are_integrated(stress):
    loads = [it | {"magnitude": (0.5, 1.5)} for it in pulls(a=stress, b=stress)]
    found = verified(strip(0, weibull(20), load=loads, verify=QUICK | {"samples": 200}))
    exact = quad(lambda x: 2 * (x - 0.5) * -np.expm1(-2 * (x * stress) ** 20), 0.5, 1.5, epsabs=0)[
        0
    ]
    assert found["value"] == pytest.approx(exact, rel=0.12)
    assert found["interval"][0] < exact < found["interval"][1]


def test_random_layouts_raise_the_probability(tmp_path):
    material = write_library(tmp_path / "two.npz", [0.9, 1.1]) | {"tile_size": 0.5}
    found = verified(strip(0.5, weibull(20), material=material, verify=QUICK | {"samples": 100}))
    assert 1.2 < found["value"] / (2 * 0.5**20) < 1.1**20


def test_beyond_the_endurance_range_even_a_part_without_pores_fails():
    flaws = PORES | {"volume": 1e12, "endurance_range": 100}
    found = [verified(strip(it, flaws, cycle={"ratio": -1})) for it in (40, 48, 60)]
    assert found[0]["value"] < 1e-6 and not found[0]["doubts"]
    assert [it["key"] for it in found[1]["doubts"]] == ["flaws.0.endurance_range"]
    assert found[2]["interval"] == [1, 1]


def test_failures_at_a_sharp_inner_corner_leave_a_limit_undecided(tmp_path):
    text = "Rectangle(1) = {0, 0, 0, 2, 1}; Rectangle(2) = {0.8, 0.5, 0, 2, 1};"
    text += "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    tables = {"mesh": {"file": script(tmp_path, text), "size": 0.1}, "support": {"where": {"x": 0}}}
    load = {"where": {"x": 2}, "force": (0, -0.02)}
    (limit,) = fxto.evaluate(strip(0, weibull(10), load=load, **tables))["constraints"]
    assert limit["verified"]["interval"][1] < limit["limit"] and limit["verdict"] == "undecided"
    assert "beside a sharp inner corner" in limit["reasons"][0]["cause"]
    notch = {"keep_void": {"center": (0.8, 0.5), "radius": 0.1}}
    summary = fxto.evaluate(strip(0, weibull(10), load=load, design=notch, **tables))
    assert summary["failure"][NAME]["beside_bands"]["the sharp inner corners"] == 0


def test_a_narrow_gap_in_a_pressure_has_its_tension():
    """Along the surface, the stress jumps by the pressure. Under it, it is −ν times that."""
    tables = {
        "support": [{"where": {"x": 0}}, {"where": [{"y": 0}, {"y": 1}], "fix": ["y"]}],
        "load": {"where": {"x": 2, "y": (0.02, 0.98)}, "pressure": 1},
        "verify": {"buckling": False},
    }
    found = verified(bar((2, 1), (16, 8), 0, weibull(20, volume=None, area=0.04), **tables))
    assert found["value"] ** (1 / 20) == pytest.approx(0.96 * (1 - UNIT["nu"]), rel=0.2)


def test_the_breakdown_has_the_shares_and_the_curve():
    flaws = [weibull(10), weibull(10, volume=None, area=1)]
    found = fxto.evaluate(strip(0, flaws, load=pulls(a=0.3, b=0.2)))["failure"][NAME]
    assert [it["share"] for it in found["flaws"]] == pytest.approx([0.25, 0.75])
    assert [it["share"] for it in found["cycles"]] == pytest.approx([1, 0])
    exact = -np.expm1(-8 * (0.3 * np.array(found["load_factors"])) ** 10)
    assert found["probabilities"] == pytest.approx(exact, rel=1e-3, abs=0)


def coupons(folder, count):
    """Their strengths are the quantiles of a modulus of 10."""
    stress = (-np.log1p(-(np.arange(count) + 0.5) / count)) ** 0.1
    np.savetxt(folder / "tests.csv", stress, header="stress", comments="")
    return {"model": "weibull", "coupons": folder / "tests.csv", "volume": 1}


def limit_of(folder, count, stress):
    limit = {"response": NAME, "max": 1e-6}
    return fxto.evaluate(strip(stress, coupons(folder, count), constraint=limit))["constraints"][0]


@pytest.mark.parametrize("stress", [0.2, 0.01])
def test_ten_coupons_do_not_certify_one_in_a_million(stress, tmp_path):
    limit = limit_of(tmp_path, 10, stress)
    assert limit["verified"]["value"] < 1e-6 and limit["verdict"] == "undecided"
    assert "test at least 20 more" in [it["mend"] for it in limit["reasons"]]


def test_as_many_more_coupons_as_are_asked_for_settle_the_verdict(tmp_path):
    (reason,) = limit_of(tmp_path, 100, 0.21)["reasons"]
    more = int(reason["mend"].split()[1].replace(",", ""))
    assert reason["key"] == "flaws.0.coupons"
    assert limit_of(tmp_path, 100 + more // 2, 0.21)["verdict"] == "undecided"
    assert limit_of(tmp_path, 100 + 3 * more // 2, 0.21)["verdict"] == "met"


def test_intervals_from_thirty_coupons_cover_the_true_probability(tmp_path):
    """Each of 200 made-up sets takes the place of the fit, in one check of a beam."""
    study, _ = study_of(beam("three", coupons(tmp_path, 30), stress=0.4, verify=QUICK))
    check = check_design(study, study.part_of(study.parametrization.lower), 1, silent)
    odds, random, covered = check.odds[NAME], np.random.default_rng(0), 0
    failure, exact = odds.exposure.failure, np.log(0.4**10 * LENGTH * effective_share("three", 10))
    (population,), factor = failure.flaws.populations, odds.factor
    for _ in range(200):
        fit = fit_coupons(random.weibull(10, 30), np.ones(30, bool), np.ones(30), 1.0, False)
        fitted = replace(population, law=fit.law, fit=fit)
        failure.flaws = replace(failure.flaws, populations=[fitted])
        low, high = replace(odds, log_count=odds.exposure.log_count(factor)).ends(0.95)
        covered += low < exact < high
    assert 180 <= covered < 200
