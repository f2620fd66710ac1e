"""Whole runs under a limit on the probability of failure."""

import json

import numpy as np
import pytest
import pyvista
from cases import cantilever, save
from marks import in_full
from weakest_link import weibull

import fxto

NAME = "failure_probability"


def lightest(flaws, iterations=60, method="adam", **tables):
    defaults = {
        "load": {"where": {"x": 2, "y": (0.375, 0.625)}, "force": (0, -1)},
        "design": {"nucleation": 30},
        "objective": {"volume": 1},
        "constraint": {"response": NAME, "max": 1e-9},
        "optimizer": {"iterations": iterations, "method": method},
        "verify": {"refinements": 1},
    }
    return cantilever(cells=(32, 16), flaws=flaws, **defaults | tables)


def measured(folder):
    random = np.random.default_rng(0)
    np.savetxt(folder / "c.csv", 200 * random.weibull(15, 200), header="stress", comments="")
    np.savetxt(folder / "p.csv", random.exponential(1e-4, 300), header="diameter", comments="")
    pores = {"model": "pores", "sizes": folder / "p.csv", "volume": 1}
    return [
        {"model": "weibull", "coupons": folder / "c.csv", "area": 1},
        pores | {"threshold_range": 5, "endurance_range": 900},
    ]


@pytest.mark.parametrize("method", ["adam", in_full("gcmma")])
def test_the_lightest_part_ends_on_its_limit(method, tmp_path, no_pictures):
    summary = fxto.run(lightest(weibull(15, strength=130), method=method), tmp_path)
    (limit,) = summary["constraints"]
    assert limit["verdict"] == "met"
    assert limit["verified"]["interval"][1] > 1e-9 / 1.05**15  # within 5% in stress
    last = np.genfromtxt(tmp_path / "history.csv", delimiter=",", names=True)[NAME][-1]
    assert last == pytest.approx(limit["verified"]["value"], rel=0.5, abs=0)


def test_as_an_objective_it_ends_far_below_that_of_the_stiffest_part(tmp_path, no_pictures):
    found = [
        fxto.run(
            lightest(
                weibull(15, strength=130),
                50,
                objective={name: 1},
                constraint={"response": "volume", "max": 0.45},
            ),
            tmp_path / name,
        )["verified"][NAME]["value"]
        for name in (NAME, "strain_energy")
    ]
    assert found[0] < found[1] / 3


def test_a_run_keeps_its_measurements_and_reports_on_them(tmp_path):
    problem, folder = lightest(measured(tmp_path), 2, cycle={"ratio": -1}), tmp_path / "run"
    summary = fxto.run(problem, folder)
    page = (folder / "report.html").read_text()
    for picture in ("map", f"curve of {NAME}", "law of flaws.0.coupons", "law of flaws.1.sizes"):
        assert f'alt="failure {picture}"' in page
    assert "extrapolated to" in page
    solid = pyvista.read(folder / "solid.vtu")
    likeliest = solid.points[solid["failure_share"].argmax(), :2]
    assert likeliest == pytest.approx(summary["failure"][NAME]["at"], abs=0.1)

    with open(tmp_path / "c.csv", "a") as file:
        file.write("150\n")
    with pytest.raises(fxto.InputError, match="the contents of the flaws differ"):
        fxto.run(problem, folder, resume=True)
    for name in ("c.csv", "p.csv"):
        (tmp_path / name).unlink()
    again = fxto.run(folder, folder, resume=True)
    assert again["verified"][NAME]["interval"] == pytest.approx(
        summary["verified"][NAME]["interval"], abs=0, rel=1e-6
    )


def test_one_rank_and_three_report_the_same(run_on, tmp_path, no_pictures):
    load = {"where": {"x": 2}, "force": (0, -1), "magnitude": (0.5, 1)}
    verify = {"samples": 24, "refinements": 1}
    problem = lightest(measured(tmp_path), 0, cycle={"ratio": 0}, load=load, verify=verify)
    alone = fxto.run(problem, tmp_path / "1")
    run_on(3, save(problem, tmp_path / "p.toml"), "-o", tmp_path / "3", "--set", "run.groups=1")
    shared = json.loads((tmp_path / "3" / "summary.json").read_text())
    numbers = [
        [
            *it["verified"][NAME]["interval"],
            *it["failure"][NAME]["at"],
            it["failure"][NAME]["flaws"][0]["share"],
        ]
        for it in (alone, shared)
    ]
    np.testing.assert_allclose(*numbers, rtol=1e-4)
