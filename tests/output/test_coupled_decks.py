"""Decks with joints, springs, rigid regions, masses, inertia relief, spin and heat."""

import numpy as np
import pytest
from cases import UNIT, cantilever
from marks import in_full
from responses.test_coupled_gradients import mixed

import fxto
from audit.calculix import solve
from audit.peaks import peak_stress
from fxto.problem.toml import as_tables

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize(
    ("kind", "dim", "plane"),
    [
        ("bores", 2, "stress"),
        ("flight", 2, "stress"),
        ("heat", 2, "strain"),
        in_full("flight", 3, "stress"),
        in_full("heat", 3, "stress"),
    ],
)
def test_calculix_finds_our_frequency_energies_and_peaks(kind, dim, plane, tmp_path):
    tables = as_tables(mixed(kind, tmp_path, dim))
    tables["material"] = UNIT | {"density": 2, "expansion": 0.3, "plane": plane}
    tables["load"] = [it | {"where": None} if "temperature" in it else it for it in tables["load"]]
    tables["objective"] = {"frequency": -1, "peak_stress": 1}
    tables["objective"] |= {case: {"response": "strain_energy", "case": case} for case in "ab"}
    tables |= {"optimizer": {"iterations": 0}, "verify": {"buckling": False}}
    summary = fxto.run(fxto.Problem(**tables), tmp_path / "run")
    fxto.export(tmp_path / "run", tmp_path / "part.inp")
    model, ours = solve(tmp_path / "part.inp"), summary["verified"]

    lowest = sorted(model.steps_of("FREQUENCY")[0].eigenvalues)[-6]
    assert lowest * np.sqrt(model.densities["DESIGN"] / 2) == pytest.approx(
        ours["frequency"]["value"], rel=0.02
    )
    for (name, case), step in zip(summary["cases"].items(), model.steps_of("STATIC"), strict=True):
        peak = peak_stress(model, step, name, tables, summary)[0]
        assert peak == pytest.approx(case["peak_stress"], rel=0.05)
        if kind != "heat" or name == "b":
            assert step.work == pytest.approx(ours[name]["value"], rel=0.02)
        if kind != "flight":
            furthest = np.linalg.norm(step.displacement, axis=1).max()
            assert furthest == pytest.approx(case["peak_displacement"], rel=0.02)


def test_a_heated_deck_runs_without_its_buckling_step_and_says_so(tmp_path, caplog):
    problem = cantilever(
        cells=(8, 4),
        material=UNIT | {"expansion": 0.01},
        load=[{"where": {"x": 2}, "force": (-0.01, 0)}, {"temperature": 1}],
        constraint={"response": "buckling", "min": 1},
        optimizer={"iterations": 0},
    )
    fxto.run(problem, tmp_path / "run")
    fxto.export(tmp_path / "run", tmp_path / "part.inp")
    assert [step.kind for step in solve(tmp_path / "part.inp").steps] == ["STATIC"]
    assert "has no step for buckling" in (tmp_path / "part.inp").read_text()
