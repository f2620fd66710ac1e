"""What must stay attached does, in one piece, and what does not is never passed off as sound."""

import numpy as np
import pytest
import trimesh
from cases import UNIT, beam, cantilever, given, history, study_of
from marks import gcmma_falls_short, gcmma_in_full

import fxto
from fxto.design.stored import read_design
from fxto.loop.evaluation import STEP_TOLERANCE

pytestmark = pytest.mark.usefixtures("no_pictures")
LOOSE_DISC = {"void": {"x": [1.2, 1.5]}, "keep_solid": {"center": (1.8, 0.5), "radius": 0.15}}
NEAR_THE_WALL = {"where": {"x": [0.5, 0.7], "y": 1}, "force": (0, -1)}


def sound(problem, folder):
    summary = fxto.run(problem, folder)
    warnings = [text for text in summary["warnings"] if "buckles" not in text]  # under unit loads
    assert (summary["bodies"], summary["islands"], warnings) == (1, 0, [])
    return summary


def exported(folder):
    fxto.export(folder, folder / "part.stl", fixed_parts=True)
    return trimesh.load(folder / "part.stl")


@gcmma_in_full
def test_a_payload_is_not_shed(method, tmp_path):
    summary = sound(given("payload_shed", optimizer__method=method), tmp_path)
    assert summary["constraints"][0]["verdict"] == "met"
    assert summary["volume"] < 0.2  # a beam without holes needs 0.32
    assert exported(tmp_path).bounds[:, 0] == pytest.approx([0, 2])


@gcmma_falls_short("its displacement does not settle on finer cells, so the limit is undecided")
def test_a_measured_region_stays_attached(method, tmp_path):
    summary = sound(given("gauge_cut_off", optimizer__method=method), tmp_path)
    assert summary["responses"]["tip"]["mean"] > 1e-3
    # Its member is soft, and yet a step's quick solve finds what the final check does.
    study, _ = study_of(fxto.load(tmp_path))
    shape = study.part_of(study.domain.owned(read_design(tmp_path).level_set))
    quick = study.evaluate(shape, lambda _: study.sampler.mean(), 1, STEP_TOLERANCE).values["tip"]
    assert quick == pytest.approx(summary["responses"]["tip"]["mean"], rel=2e-4)


def test_a_kept_solid_hangs_on_a_member_and_not_on_a_hair(tmp_path, caplog):
    sound(given("keep_solid_dropped"), tmp_path)
    part = exported(tmp_path)
    assert part.bounds[1, 0] >= 1.91
    assert not caplog.records
    design = read_design(tmp_path)
    x = design.mesh.points[:, 0]
    depths = [design.level_set[x == column].min() for column in np.unique(x[x < 1.7])]
    assert max(depths) < -0.25 / 24


@pytest.mark.parametrize("max_pieces", [None, 2])
def test_a_boss_on_a_support_of_its_own_stays_joined_unless_more_pieces_are_allowed(
    max_pieces, tmp_path
):
    boss = {"x": [1.8, 2], "y": [0.8, 1]}
    problem = beam(
        iterations=100,
        material=UNIT,
        support=[{"where": {"x": 0}}, {"where": boss}],
        load={"where": {"x": [0.2, 0.3], "y": 0}, "force": (0, -1)},
        design={"keep_solid": boss, "max_pieces": max_pieces},
        constraint={"response": "volume", "max": 0.3},
    )
    summary = fxto.run(problem, tmp_path)
    assert (summary["bodies"], summary["warnings"]) == (max_pieces or 1, [])
    assert exported(tmp_path).body_count == (max_pieces or 1)


@pytest.mark.parametrize(
    ("tables", "words", "at_export"),
    [
        ({"design": LOOSE_DISC}, "design.keep_solid.0 is loose", "loose solid near"),
        (
            {
                "support": [{"where": {"x": 0}}, {"where": {"x": 2}}],
                "design": LOOSE_DISC | {"keep_solid": {"x": [1.9, 2]}},
            },
            "in 2 separate pieces",
            "in 2 separate pieces",
        ),
    ],
)
def test_a_part_that_is_broken_all_the_same_meets_nothing_and_warns(
    tables, words, at_export, tmp_path, caplog
):
    limit = {"response": "volume", "max": 1}
    problem = cantilever(
        load=NEAR_THE_WALL, constraint=limit, optimizer={"iterations": 0}, **tables
    )
    summary = fxto.run(problem, tmp_path)
    assert words in summary["warnings"][0]
    assert not summary["constraints"][0]["met"]
    caplog.clear()
    exported(tmp_path)
    assert at_export in caplog.text


def test_a_measured_or_loaded_region_without_solid_is_flagged():
    far = {"x": [1.6, 2]}
    stress = {"response": "stress", "where": far, "max": 1}
    void = {"void": {"x": [1.2, 3]}}
    summary = fxto.evaluate(cantilever(load=NEAR_THE_WALL, constraint=stress, design=void))
    assert (summary["loose"], summary["constraints"][0]["met"]) == (["constraint.0"], False)
    loads = [NEAR_THE_WALL, {"where": far, "body_force": (0, -1)}]
    assert fxto.evaluate(cantilever(load=loads, design=void))["load_cut_off"]
    speck = {"void": {"x": [1.612, 3]}, "filter_radius": 0}
    assert "nearly void" in " ".join(
        fxto.evaluate(cantilever(load=loads, design=speck))["warnings"]
    )


def test_the_default_holes_do_not_cut_a_neck(tmp_path):
    summary = sound(given("default_holes_cut_load"), tmp_path)
    assert summary["strain_energy"]["mean"] == pytest.approx(0.0476, rel=0.03)  # from given holes


def test_the_default_holes_go_through_a_thin_plate(tmp_path):
    fxto.run(given("default_holes_vanish", optimizer__iterations=1), tmp_path)
    assert history(tmp_path)[0, 3] < 0.7  # the volume


def test_a_start_without_an_interface_is_named(tmp_path):
    problem = beam(iterations=1, design={"holes": {"count": (1, 1), "radius": 1e-3}})
    assert "no interface" in " ".join(fxto.check(problem)["warnings"])
    assert "no interface" in " ".join(fxto.run(problem, tmp_path)["warnings"])


@gcmma_in_full
def test_against_a_moved_support_the_default_is_as_stiff_as_against_a_force(method, tmp_path):
    """With a force F and a stiffness k, Ψ = F² / k. With a displacement d it is k d²."""
    moved = sound(given("prescribed_only", optimizer__method=method), tmp_path / "moved")
    pushed = given(
        "prescribed_only",
        optimizer__method=method,
        support=[{"where": {"x": 0}}],
        load={"where": {"x": 2, "y": [0.4, 0.6]}, "force": [0, -1]},
    )
    stiffness = 1 / fxto.run(pushed, tmp_path / "pushed")["strain_energy"]["mean"]
    assert moved["strain_energy"]["mean"] / 0.01**2 > 0.97 * stiffness


def test_least_energy_against_a_moved_support_gets_a_warning():
    problem = given("prescribed_only", objective={"strain_energy": 1})
    assert "softer part" in fxto.check(problem)["warnings"][0]
