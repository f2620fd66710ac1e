"""Meshes and settings that are not what they seem."""

import numpy as np
import pytest
from cases import FIBERS, UNIT, beam, cantilever, energy, given, script, stored_mesh, study_of
from launch import fxto as command

import fxto
from fxto.design.parametrization import Variables
from fxto.mesh.box import box_mesh
from fxto.output import tables


def blocks(folder, dim, keep):
    """Of a box of 3 × 2 (× 2) unit blocks, those at the given corners."""
    mesh = box_mesh((3, 2, 2)[:dim], (6, 4, 4)[:dim])
    kept = [tuple(corner) in keep for corner in mesh.midpoints.astype(int).tolist()]
    return stored_mesh(folder, mesh.without(~np.array(kept)))


def test_a_hinge_at_a_node_is_refused():
    with pytest.raises(fxto.InputError, match=r"p\.toml.*mechanism.*at \(1, 1\)"):
        fxto.check(given("hinge_negative_energy"))


@pytest.mark.parametrize("second", [(1, 1, 0), (1, 1, 1)], ids=["edge", "node"])
def test_a_hinge_in_3d_is_refused(second, tmp_path):
    with pytest.raises(fxto.InputError, match="mechanism"):
        fxto.check(cantilever("hexahedron", mesh=blocks(tmp_path, 3, [(0, 0, 0), second])))


def test_a_rigid_arch_with_hinges_is_analysed_with_a_warning(tmp_path):
    problem = cantilever(
        mesh=blocks(tmp_path, 2, [(0, 0), (1, 1), (2, 0)]),
        support={"where": {"y": 0}},
        load={"where": {"y": 2}, "force": (0, -1)},
    )
    summary = fxto.evaluate(problem)
    assert summary["strain_energy"]["mean"] > 0
    assert "hinge at (1, 1)" in summary["warnings"][-1]


def test_a_negative_energy_is_never_reported(monkeypatch):
    study, theta = study_of(cantilever())
    with study.analysis(study.shape(Variables(theta)), 1e-8) as analysis:
        (state,) = analysis.solve([study.sampler.mean()])
        state.data["u"] *= -1
        with pytest.raises(fxto.RunError, match="negative"):
            analysis.values([state])


def test_supports_that_move_the_part_rigidly_give_no_energy():
    assert 0 <= energy(cantilever(support={"where": {"x": 0}, "value": [1, 2]}, load=[])) < 1e-5


def test_bodies_that_touch_without_sharing_nodes_are_named(tmp_path):
    assert "crack near" in fxto.check(given("touching_bodies"))["warnings"][0]
    text = given("touching_bodies").mesh.file.read_text()
    joined = fxto.evaluate(
        given("touching_bodies", mesh__file=script(tmp_path, text + "Coherence;"))
    )
    assert joined["strain_energy"]["mean"] == pytest.approx(0.2658, rel=1e-3)
    assert "crack" not in " ".join(joined["warnings"])


def test_bodies_that_overlap_in_3d_are_named(tmp_path):
    path = script(tmp_path, "Box(1) = {0, 0, 0, 2, 1, 0.6}; Box(2) = {0, 0.2, 0.4, 2, 0.6, 0.6};")
    problem = cantilever("tetrahedron", mesh={"file": path, "size": 0.3})
    assert "crack near" in fxto.check(problem)["warnings"][-1]


@pytest.mark.parametrize(
    ("cell_type", "material", "locks"),
    [
        ("quadrilateral", {"nu": 0.499, "plane": "strain"}, True),
        ("hexahedron", {"nu": 0.47}, True),
        ("quadrilateral", {"nu": 0.499}, False),
        ("hexahedron", {"nu": 0.45}, False),
    ],
)
def test_a_nearly_incompressible_material_gets_a_warning(cell_type, material, locks):
    warnings = fxto.check(cantilever(cell_type, material=UNIT | material))["warnings"]
    assert ("incompressible" in " ".join(warnings)) == locks


@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("optimizer.inner_iterations", {"optimizer": {"inner_iterations": 2}}),
        ("optimizer.penalty", {"optimizer": {"method": "mma", "penalty": 2}}),
        ("optimizer.final_samples", {"optimizer": {"design_for": "mean", "final_samples": 2}}),
        ("material.plane", {"material": FIBERS | {"plane": "strain"}}),
        ("material.correlation_length", {"material": UNIT | {"correlation_length": 1}}),
        ("design.prefer_void", {"design": {"prefer_void": {"x": [1, 1.5]}}}),
        ("load.0.axis", {"load": {"where": {"x": 2}, "force": (0, 1, 0), "axis": "x"}}),
    ],
)
def test_a_setting_without_effect_is_named(key, tables):
    (warning,) = fxto.check(beam(3, **tables))["warnings"]
    assert warning.startswith(f"{key} has no effect")


@pytest.mark.usefixtures("no_pictures")
def test_a_runs_mesh_and_shape_are_not_changed_in_silence(tmp_path):
    fxto.run(
        cantilever(mesh=blocks(tmp_path, 2, [(0, 0), (1, 0)]), optimizer={"iterations": 0}),
        tmp_path / "a",
    )
    with pytest.raises(fxto.InputError, match=r"mesh\.size: cannot change.*also set mesh\.file"):
        fxto.evaluate(fxto.load(tmp_path / "a", {"mesh.size": 2}), tmp_path / "a")
    done = command("evaluate", tmp_path / "a", "--set", "design.filter_radius=3")
    assert "--set design.filter_radius has no effect" in done.stderr


def test_one_solve_is_not_called_a_thousand_layouts_nor_exact():
    summary = fxto.evaluate(cantilever())
    words = str(summary["notes"]) + str(tables.summary_tables(summary))
    assert summary["samples"] == 1
    assert "one analysis" in words
    assert "exact" not in words


def test_a_load_on_a_clamp_gets_a_warning_and_one_along_a_roller_does_not():
    both_ends = {"where": [{"x": 0}, {"x": 2}], "force": (0, -1)}
    (warning,) = fxto.check(cantilever(load=both_ends))["warnings"]
    assert warning.startswith("load.0.where: is also held")
    assert "50% of this load" in warning
    rollers = [{"where": {"x": 0}}, {"where": {"x": 2}, "fix": "x"}]
    assert not fxto.check(cantilever(support=rollers))["warnings"]


def test_our_own_defaults_get_no_warning():
    limit = {"response": "peak_stress", "max": 1e3}
    optimizer = {"design_for": "mean", "iterations": 0}
    assert not fxto.check(cantilever("hexahedron", constraint=limit, optimizer=optimizer))[
        "warnings"
    ]


def test_an_absurdly_small_tile_is_refused():
    material = {"model": "orthotropic", "E1": 1, "E2": 1, "G12": 0.4, "nu12": 0.3, "scatter": 0.2}
    with pytest.raises(fxto.InputError, match=r"material\.tile_size"):
        fxto.evaluate(cantilever(material=material | {"tile_size": 1e-300}))


@pytest.mark.parametrize(
    ("fix", "force", "warns"), [("x", (0, -1), True), ("x", (1, 0), False), (None, (0, -1), False)]
)
def test_a_bore_that_is_held_in_part_shows_its_couple(fix, force, warns, tmp_path):
    text = "Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {1.6, 0.5, 0, 0.2};"
    text += "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
    supports = [{"where": {"x": 0}}, {"where": {"center": (1.6, 0.5), "radius": 0.2}, "fix": fix}]
    mesh, load = {"file": script(tmp_path, text), "grid": 0.1}, {"where": {"x": 2}, "force": force}
    summary = fxto.evaluate(cantilever(mesh=mesh, support=supports, load=load))
    assert any("stops it turning" in text for text in summary["warnings"]) == warns
    header, *_, bore = tables.force_rows(summary)
    couple = summary["cases"]["default"]["reactions"][1]["moment_about_center"][2]
    assert float(bore[header.index("couple about its centre")]) == pytest.approx(
        couple, rel=1e-5, abs=1e-6
    )
