"""STEP files, as OpenCASCADE reads them."""

import numpy as np
import pytest
from body_fitted import curved_mesh
from cases import cantilever, script
from opencascade import inspect_step

import fxto
from fxto.geometry.curved import fitting
from fxto.geometry.curved.quadrics import frame_about, quadrics_of
from fxto.geometry.faces import Faced

pytestmark = pytest.mark.usefixtures("no_pictures")
STILL = {"optimizer": {"iterations": 0}}


def exported(problem, folder, **options):
    summary = fxto.run(problem, folder / "run")
    fxto.export(folder / "run", folder / "part.step", **options)
    facts = inspect_step(folder / "part.step")
    assert facts["valid"]
    return summary, facts


@pytest.mark.parametrize("slope", [0, 0.4, -1.5])
@pytest.mark.parametrize("turn", [0.9, 2 * np.pi])
def test_a_cylinder_or_a_cone_is_recovered_from_its_corners(slope, turn):
    frame = frame_about(np.array([2, -1, 2]) / 3)
    angle, height = (it.ravel() for it in np.meshgrid(np.linspace(0, turn, 12), [0, 1.0]))
    radius = 3.25 + slope * height
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), height] @ frame + (100, 5, -7)
    a = np.arange(11)
    faces = np.vstack([np.c_[a, a + 1, a + 13], np.c_[a, a + 13, a + 12]])
    found = quadrics_of(Faced(points, faces, np.ones(22, int)))[1]
    assert np.tan(found.half_angle) == pytest.approx(abs(slope), abs=1e-7)
    assert abs(found.axis @ frame[2]) == pytest.approx(1, abs=1e-12)
    assert slope or found.radius == 3.25
    points[5] += 0.01 * np.array([np.cos(angle[5]), np.sin(angle[5]), 0]) @ frame
    assert not quadrics_of(Faced(points, faces, np.ones(22, int)))


@pytest.mark.parametrize("mesh", [{"grid": 0.125}, {"size": 0.125}])
def test_a_solid_keeps_its_bore_its_cone_and_its_void(mesh, tmp_path):
    shape = """Box(1) = {0, 0, 0, 2, 1, 0.75}; Cylinder(2) = {1.6, 0.5, 0, 0, 0, 1, 0.21};
    Cone(3) = {1.6, 0.5, 0.6, 0, 0, 0.15, 0.21, 0.33};
    BooleanDifference{ Volume{1}; Delete; }{ Volume{2, 3}; Delete; }"""
    voids = [{"center": (0.4, 0.5, 0.37), "radius": 0.24}, {"center": (1, 1, 0.7), "radius": 0.4}]
    problem = cantilever(
        "hexahedron",
        mesh={"file": script(tmp_path, shape), **mesh},
        design={"void": voids, "filter_radius": 0},
        **STILL,
    )
    summary, facts = exported(problem, tmp_path)
    assert (facts["solids"], facts["shells"], facts["radii"]) == (1, 2, [0.21])
    assert (facts["faces"]["Plane"], facts["faces"]["Cone"]) == (6, 1)
    assert facts["volume"] == pytest.approx(
        summary["solid_volume"], rel=5e-3 if "size" in mesh else 1e-3
    )
    assert curved_mesh(tmp_path / "part.step", 1.0, 3).topology.index_map(3).size_local > 100


def test_free_faces_follow_a_ball_and_meet_without_a_kink(tmp_path, monkeypatch):
    fits, fit = [], fitting.fit_patches
    monkeypatch.setattr(
        "fxto.output.part.fit_patches", lambda *it: fits.append(fit(*it)) or fits[0]
    )
    supports = [{"where": {"x": 0}}, {"where": {"z": 0}, "symmetry": True}]
    design = {"void": {"center": (1, 1, 0), "radius": 0.4}, "filter_radius": 0}
    problem = cantilever(
        "hexahedron", (16, 8, 4), support=supports, design=design, units={"length": "m"}, **STILL
    )
    _, facts = exported(problem, tmp_path, mirror=True)
    assert facts["volume"] == pytest.approx(1e9 * (2 - 2 / 3 * np.pi * 0.4**3), rel=1e-3)
    finer = fits[0].patches.faceted(2)[0]
    radii = np.linalg.norm(finer.points[finer.faces[finer.label == 0]] - (1, 1, 0), axis=2)
    assert np.abs(radii - 0.4).max() < 0.02 * 0.125
    assert fits[0].kink < 0.5


def test_a_2d_part_is_lines_arcs_and_splines_extruded(tmp_path):
    shape = """Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {1.6, 0.5, 0, 0.2};
    Disk(3) = {1, 0, 0, 0.15};
    BooleanDifference{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }"""
    voids = [{"center": (0.5, 0.5), "radius": 0.3}, {"center": (1.1, 1), "radius": 0.2}]
    mesh = {"file": script(tmp_path, shape), "grid": 0.06}
    _, facts = exported(
        cantilever(mesh=mesh, design={"void": voids, "filter_radius": 0}, **STILL),
        tmp_path,
        thickness=0.1,
    )
    assert 2 <= facts["faces"].pop("SurfaceOfExtrusion") < 12
    assert facts["faces"] == {"Plane": 8, "Cylinder": 2}
    assert facts["radii"] == [0.15, 0.2]
    area = 2 - np.pi * (0.2**2 + 0.15**2 / 2 + 0.3**2 + 0.2**2 / 2)
    assert facts["volume"] == pytest.approx(0.1 * area, rel=1e-3)


def test_a_solid_that_reads_back_wrong_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("fxto.output.export.ask_gmsh", lambda *_: {"volumes": np.array([1.7])})
    fxto.run(cantilever(**STILL, design={"void": {"center": (1, 0.5), "radius": 0.1}}), tmp_path)
    with pytest.raises(fxto.RunError, match=r"part\.step: was not written.*% off"):
        fxto.export(tmp_path, tmp_path / "part.step")
    assert not (tmp_path / "part.step").exists()
