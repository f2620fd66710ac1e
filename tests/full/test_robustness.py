"""Longer random runs, many ranks, and the lug on other meshes and grids."""

import numpy as np
import pytest
from cases import energy, given, history, script
from grids import rotation
from launch import ROOT
from launch import fxto as command
from random_problems import assert_ranks_agree, random_problem, run_and_examine
from scipy.spatial.transform import Rotation

import fxto
from fxto.formats.cad.read import read_envelope

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("no_pictures")]
LUG = ROOT / "demos/lug.toml"
PLAIN = {"material": {"model": "isotropic", "E": 3000, "nu": 0.38}, "load.0.bearing": False}
PLAIN |= {"verify.refinements": 0}


@pytest.mark.parametrize("first", range(1000, 1200, 50))
def test_random_problems_hold_together_over_sixty_steps(first, run_on, tmp_path_factory):
    ran = []
    for seed in range(first, first + 50):
        folder = tmp_path_factory.mktemp(f"seed-{seed}-")
        if run_and_examine(random_problem(seed, folder, iterations=60), folder):
            ran.append(seed)
    assert len(ran) >= 25
    for seed in ran[:3]:
        folder = tmp_path_factory.mktemp(f"ranks-{seed}-")
        run_and_examine(problem := random_problem(seed, folder, iterations=6), folder)
        assert_ranks_agree(problem, folder, run_on)


@pytest.mark.both_cores
@pytest.mark.parametrize("mesh", ["mesh.size=3", "mesh.grid=3"])
def test_the_lug_is_the_same_on_sixteen_ranks(mesh, tmp_path):
    """On tetrahedra, some of these ranks need rows from others that need none back."""
    line = [
        mesh,
        "optimizer.iterations=2",
        "optimizer.samples=1",
        "verify.samples=1",
        "verify.refinements=0",
        "design.nucleation=6",
        "solver.tolerance=1e-9",
    ]
    for ranks in (1, 16):
        settings = [part for setting in line for part in ("--set", setting)]
        command("run", LUG, "-o", tmp_path / str(ranks), *settings, ranks=ranks, timeout=3000)
    np.testing.assert_allclose(history(tmp_path / "16"), history(tmp_path / "1"), rtol=1e-8)


def test_the_lugs_design_keeps_its_volume_on_other_meshes_and_with_another_filter(tmp_path):
    stored = fxto.run(fxto.load(LUG, PLAIN | {"mesh.size": 3}), tmp_path)
    for change in ({"mesh.size": 2.9}, {"mesh.size": 2}, {"design.filter_radius": 3}):
        found = fxto.evaluate(
            fxto.load(LUG, PLAIN | {"mesh.size": 3, "design.start": tmp_path} | change)
        )
        assert found["volume"] == pytest.approx(stored["volume"], rel=5e-3)
        assert found["strain_energy"]["mean"] == pytest.approx(
            stored["strain_energy"]["mean"], rel=0.1
        )
        assert found["bodies"] == 1


def test_the_solid_lug_is_as_stiff_however_it_lies_in_its_grid(tmp_path):
    found = []
    for seed in range(4):
        turn = rotation(3, seed)
        vector = Rotation.from_matrix(turn).as_rotvec() + 1e-12
        axis = ", ".join(map(str, vector))
        text = f"""v() = ShapeFromFile("{ROOT}/meshes/lug.step");
        Rotate {{{{{axis}}}, {{0, 0, 0}}, {np.linalg.norm(vector)}}} {{Volume{{1}};}}
        Translate {{{seed / 3}, 0.7, 0}} {{Volume{{1}};}}
        Save "{tmp_path}/turned.step";"""
        read_envelope(script(tmp_path, text))
        mesh = {"file": tmp_path / "turned.step", "grid": 2}
        force = (turn @ [0, -1000, 0]).tolist()
        found.append(
            energy(fxto.load(LUG, PLAIN | {"mesh": mesh, "load.0.force": force, "design": {}}))
        )
    assert np.ptp(found) < 0.015 * min(found)


def test_the_jet_bracket_reaches_its_volume_in_one_piece(tmp_path):
    limit = {"response": "volume", "max": 0.2}
    problem = given("jet_bracket", constraint=limit, optimizer={"iterations": 100, "step": 0.1})
    summary = fxto.run(problem, tmp_path)
    assert (summary["bodies"], summary["constraints"][0]["met"]) == (1, True)
