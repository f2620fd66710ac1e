"""Tiles, the errors of the mesh and of the library, and verdicts.

The block's true values are from second-order quadrilaterals, extrapolated in their size. The
scatter with the finer tiles is that which tests/full/test_block.py finds.
"""

import json

import numpy as np
import pytest
from cases import CELL_TYPES, FIBERS, beam, cantilever, irregular_mesh, save, stored_mesh, study_of
from launch import ROOT
from marks import in_full
from scipy import stats

import fxto
from fxto.cutfem.cut import cut_mesh
from fxto.cutfem.smooth import subdivided
from fxto.cutfem.subcells import make_subcells
from fxto.mesh.ancestry import original_cells, original_facets
from fxto.mesh.box import box_shell
from fxto.mesh.refinement import refine
from fxto.mesh.subdomain import alone_with
from fxto.micro.blocks import periodic_tensor
from fxto.micro.tensors import isotropic_stiffness
from fxto.problem.goals import Quantity
from fxto.responses.statistics import estimate
from fxto.study.accuracy.extrapolation import extrapolated
from fxto.study.sampling import Purpose

pytestmark = pytest.mark.usefixtures("no_pictures")

IIB = {"model": "library", "file": ROOT / "tests/inputs/library_IIb.npz"}
BLOCK = {0.1: (63.4, 0.090), 0.0125: (61.5, 0.0128)}  # by tile size: E[Ψ], and std / mean
REFINED = {"refinements": None}


def check_block(cell_type, cells, tile, samples):
    problem = cantilever(cell_type, cells, material=IIB | {"tile_size": tile}, verify=REFINED)
    found = fxto.evaluate(problem, samples=samples)["verified"]["strain_energy"]
    mean, spread = BLOCK[tile]
    print(cell_type, cells, tile, found)
    assert found["value"] == pytest.approx(mean, rel=0.02)
    assert found["std"] / found["value"] == pytest.approx(spread, rel=0.15)
    assert found["interval"][0] - 0.2 < mean < found["interval"][1] + 0.2  # the true value's error


@pytest.mark.parametrize("tile", BLOCK)
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_a_block_of_tiles_has_its_true_mean_and_scatter(cell_type, tile):
    check_block(cell_type, (20, 10), tile, 300)


@pytest.mark.full
@pytest.mark.parametrize("rows", [20, 40, 80])
@pytest.mark.parametrize("tile", BLOCK)
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_it_has_them_on_finer_meshes_too(cell_type, tile, rows):
    check_block(cell_type, (2 * rows, rows), tile, 300)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_layered_block_has_the_harmonic_mean_across_its_layers(dim):
    tiles = np.empty((2,) * dim + (3 * dim - 3,) * 2)
    tiles[0], tiles[1] = (isotropic_stiffness(E, 0.3, dim) for E in (1, 9))
    expected = 2 / (1 / tiles[0].flat[0] + 1 / tiles[1].flat[0])
    assert periodic_tensor(tiles, 2)[0, 0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, "box"])
def test_a_refined_mesh_has_the_same_domain_and_nearly_the_same_shape(cell_type):
    mesh = (
        box_shell((2, 1, 0.5), (8, 5, 3)).whole()
        if cell_type == "box"
        else irregular_mesh(cell_type)
    )
    fine = refine(mesh).whole()
    assert fine.cell_count == 2**mesh.dim * mesh.cell_count
    assert fine.boundary.area.sum() == pytest.approx(mesh.boundary.area.sum())  # so it conforms
    np.testing.assert_allclose(np.bincount(original_cells(fine)[0], fine.volumes), mesh.volumes)
    np.testing.assert_allclose(
        np.bincount(original_facets(fine), fine.boundary.area), mesh.boundary.area
    )
    phi = np.linalg.norm(mesh.points - 0.4, axis=1) - 0.6
    cuts = (
        cut_mesh(mesh, phi),
        cut_mesh(fine, subdivided(make_subcells(mesh, alone_with(mesh)), phi, smooth=False).values),
    )
    volumes = [c.fraction @ m.volumes[c.cell] for c, m in zip(cuts, (mesh, fine), strict=True)]
    nested = cell_type == "box" or mesh.reference.is_simplex
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-12 if nested else 0.01)


def test_extrapolation_finds_a_limit_and_knows_when_there_is_none():
    found = extrapolated(10 - 2 * 0.4 ** np.arange(4.0)[:, None])
    assert found.corrected(8) == pytest.approx(10)
    assert extrapolated(10 + np.arange(4.0)[:, None]).error is None


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_a_coarse_beam_is_corrected_to_its_exact_energy(cell_type):
    """Pure bending has a quadratic solution, with Ψ = M² L / E I."""
    supports = [{"where": {"x": 0}, "fix": "x"}, {"where": {"center": (0, 0.5)}, "fix": "y"}]
    load = {"where": {"x": 2}, "moment": 1}
    summary = fxto.evaluate(
        cantilever(cell_type, (8, 4), support=supports, load=load, verify=REFINED)
    )
    found = summary["verified"]["strain_energy"]
    assert summary["strain_energy"]["mean"] != pytest.approx(24, rel=0.01)
    assert found["value"] == pytest.approx(24, rel=0.004)
    assert found["interval"][0] < 24 < found["interval"][1]


def test_verdicts_are_for_the_real_part():
    """The block has Ψ = 37.3 on this mesh, and 37.8 in truth."""

    def verdicts(verify):
        limits = [{"response": "strain_energy", "max": limit} for limit in (37.4, 39)]
        summary = fxto.evaluate(cantilever(cells=(16, 8), constraint=limits, verify=verify))
        return [(c["verdict"], c["met"]) for c in summary["constraints"]], summary

    assert verdicts(REFINED)[0] == [("not met", False), ("met", True)]
    unknown, summary = verdicts({"refinements": 0})
    assert unknown == [("undecided", True)] * 2
    assert summary["verified"]["strain_energy"]["errors"]["mesh"] is None
    assert "mesh error is unknown" in summary["notes"][0]


def test_the_librarys_error_matches_the_scatter_between_libraries():
    material = FIBERS | {"count": 64, "volume_fraction": [0.02, 0.6]}
    found = [
        fxto.evaluate(cantilever(material=material, seed=seed), samples=16)["verified"][
            "strain_energy"
        ]
        for seed in range(20)
    ]
    stated = np.mean([f["errors"]["library"] for f in found])
    assert stated == pytest.approx(2 * np.std([f["value"] for f in found], ddof=1), rel=0.35)


def test_a_library_file_is_the_whole_population_unless_it_is_said_to_be_a_sample(tmp_path):
    def error(problem):
        return fxto.evaluate(problem, samples=8)["verified"]["strain_energy"]["errors"]["library"]

    assert error(cantilever(material=IIB)) == 0
    assert error(cantilever(material=IIB | {"sample": True})) > 1
    summary = fxto.run(beam(iterations=0), tmp_path)
    assert error(tmp_path) == pytest.approx(
        summary["verified"]["strain_energy"]["errors"]["library"]
    )


def test_a_limit_with_confidence_ends_as_met(tmp_path):
    """From holes a run can keep a hair, which smoothing pinches. Then it ends on the safe side."""
    limit = {"response": "strain_energy", "max": 70, "confidence": 0.95}
    verify, ends = {"samples": 100, "refinements": 1}, []
    for steps in (78, 80, 82):
        problem = beam(iterations=steps, objective={"volume": 1}, constraint=limit, verify=verify)
        (found,) = fxto.run(problem, tmp_path / str(steps))["constraints"]
        assert found["verdict"] == "met"
        ends.append(found["verified"]["interval"][1])
    assert np.median(ends) == pytest.approx(70, rel=0.025)


@pytest.mark.parametrize("statistic", ["cvar", "quantile"])
@pytest.mark.parametrize(("level", "count"), [(0.95, 200), (0.95, 1000), (0.99, 200), (0.99, 1000)])
def test_intervals_for_a_tail_cover_or_are_left_open(statistic, level, count):
    law, random = stats.lognorm(0.3), np.random.default_rng(0)
    true = (
        law.ppf(level)
        if statistic == "quantile"
        else law.expect(lb=law.ppf(level), conditional=True)
    )
    quantity = Quantity(statistic=statistic, level=level)
    found = [estimate(law.rvs(count, random), quantity).interval for _ in range(400)]
    assert np.mean([low <= true <= (high or np.inf) for low, high in found]) >= 0.92
    assert all((high is None) == (count * (1 - level) < 3) for _, high in found)
    low, high = estimate(-law.rvs(count, random), quantity, side=-1).interval
    assert high < -1
    assert low is None or low < high


def test_too_few_layouts_leave_a_tail_undecided():
    limit = {"response": "strain_energy", "max": 1e3, "statistic": "quantile", "level": 0.999}
    summary = fxto.evaluate(beam(constraint=limit, verify={"samples": 20, "refinements": 1}))
    assert summary["constraints"][0]["verdict"] == "undecided"
    assert any("too few" in note for note in summary["notes"])


def test_correlated_neighbours_are_alike_in_their_fibres_direction():
    fibers = FIBERS | {
        "fiber": {"E": 50, "nu": 0.3},
        "volume_fraction": 0.3,
        "out_of_plane_angle": 0,
        "count": 200,
    }
    length = 0.05 / np.sqrt(-np.log(0.99))
    study, _ = study_of(
        cantilever(cells=(40, 20), material=fibers | {"correlation_length": length})
    )
    layouts = [study.sampler.draw(Purpose.CHECK, 0, n).layout for n in range(100)]
    along = np.array([layout.stiffness[layout.entry, 0, 0].reshape(40, 20) for layout in layouts])
    correlation = np.corrcoef(along[:, 1:].ravel(), along[:, :-1].ravel())[0, 1]
    print(f"{correlation:.3f}")
    assert correlation >= 0.9
    assert along.mean() == pytest.approx(study.library[:, 0, 0].mean(), rel=0.02)


@pytest.mark.parametrize("irregular", [False, in_full(True)])
def test_one_rank_and_three_verify_alike(irregular, run_on, tmp_path):
    mesh = {"mesh": stored_mesh(tmp_path, irregular_mesh("triangle", (16, 8)))} if irregular else {}
    material, verify = FIBERS | {"tile_size": 0.03}, {"samples": 8, "refinements": 1}
    path = save(beam(iterations=0, material=material, verify=verify, **mesh), tmp_path / "p.toml")
    one = fxto.run(path, tmp_path / "one")["verified"]["strain_energy"]
    run_on(3, path, "-o", tmp_path / "three")
    three = json.loads((tmp_path / "three/summary.json").read_text())["verified"]["strain_energy"]
    assert three["value"] == pytest.approx(one["value"], rel=1e-6)
    assert three["errors"] == pytest.approx(one["errors"], rel=1e-4)


def test_a_value_that_is_only_rounding_on_the_mesh_is_not_scaled():
    """Another solve of the same mesh has other rounding, which must not change the result."""
    found = extrapolated(np.array([[1e-30], [0.8], [0.79], [0.789]]))
    assert found.corrected(3e-30) == pytest.approx(0.789, rel=0.01)
