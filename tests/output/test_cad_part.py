"""The part on a grid has the CAD solid's own faces."""

import numpy as np
import pytest
import trimesh
from cases import QUICK_CHECK, UNIT, energy, script
from grids import box, grid_of, rotation
from launch import ROOT

import fxto
from fxto.cutfem.cut import cut_mesh
from fxto.formats.cad.read import read_envelope
from fxto.geometry.cad_part import cad_part
from fxto.output.stl import write_stl

pytestmark = pytest.mark.usefixtures("no_pictures")
TWO_SOLIDS = (
    "Box(1) = {0, 0, 0, 2, 1, 0.5}; Box(2) = {2, 0.2, 0, 0.53, 0.6, 0.5};\nCoherence;\n"
    + 'Physical Volume("arm") = {1}; Physical Volume("payload") = {2};'
)


def lug(**settings):
    defaults = {"mesh.grid": 5, "material": UNIT, "optimizer.iterations": 5}
    defaults |= {"design.holes": {"count": [5, 3], "radius": 6.5}, "design.min_thickness": 0}
    defaults |= {"verify": QUICK_CHECK}
    return fxto.load(ROOT / "demos/lug.toml", defaults | settings)


def exported(folder, name="part.stl", **options):
    fxto.export(folder, folder / name, **options)
    part = trimesh.load(folder / name)
    assert part.is_watertight
    return part


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_any_level_set_gives_a_watertight_part_of_the_analysed_volume(dim, seed, tmp_path):
    grid = grid_of(box(dim, rotation(dim, seed)), 0.15)
    level_set = np.random.default_rng(seed).normal(-0.7, 1, len(grid.points))
    write_stl(tmp_path / "part.stl", cad_part(grid, level_set))
    part, cut = trimesh.load(tmp_path / "part.stl"), cut_mesh(grid, level_set)
    assert part.is_watertight
    assert part.volume == pytest.approx(cut.fraction @ grid.whole_volumes[cut.cell], rel=2e-3)


def test_the_lugs_bore_is_round_and_its_wall_flat(tmp_path, caplog):
    summary = fxto.run(lug(), tmp_path)
    part = exported(tmp_path)
    assert (part.body_count, part.volume) == (1, pytest.approx(summary["solid_volume"], rel=1e-3))
    assert (tmp_path / "part.stl").read_bytes()[:4] == b"fxto"  # binary
    radius = np.hypot(*(part.triangles[..., :2] - [82, 30]).T).T
    bore = radius.max(axis=1) < 8.001
    assert radius.min() > 8 * np.cos(np.pi / 72) - 1e-3
    assert part.area_faces[bore].sum() == pytest.approx(2 * np.pi * 8 * 24, rel=1e-3)
    wall = np.abs(part.triangles[..., 0]).max(axis=1) < 1e-6
    assert part.bounds[0, 0] > -1e-6
    assert part.area_faces[wall].sum() == pytest.approx(60 * 24)


def test_an_stl_of_the_envelope_is_as_stiff_as_its_step_file(tmp_path):
    envelope = read_envelope(ROOT / "meshes/lug.step")
    trimesh.Trimesh(envelope.points, envelope.triangles).export(tmp_path / "lug.stl")
    bore = {"center": [82, 30, 12], "radius": 8.1, "axis": "z"}
    by_place = {"support.0.where": {"x": 0}, "load.0.where": bore, "design": {}}
    as_stl = lug(**by_place, **{"mesh.file": tmp_path / "lug.stl"})
    assert energy(as_stl) == pytest.approx(energy(lug(design={})), rel=0.01)


def test_faces_select_the_same_on_tetrahedra_as_coordinates_do():
    tetrahedra = {"mesh": {"file": ROOT / "meshes/lug.step", "size": 7}, "design": {}}
    by_place = {
        "support.0.where": {"x": 0},
        "load.0.where": {"center": [82, 30, 12], "radius": 8, "axis": "z"},
    }
    assert energy(lug(**tetrahedra)) == pytest.approx(energy(lug(**tetrahedra, **by_place)))


def test_a_kept_face_has_its_thickness(tmp_path):
    design = {
        "void": {"x": [60, 120]},
        "keep_solid": {"faces": 8, "thickness": 6},
        "filter_radius": 0,
    }
    with_ring, bare = (
        fxto.evaluate(
            lug(
                **{
                    "mesh.grid": 3,
                    "load.0.where": {"x": [20, 30], "z": 0},
                    "load.0.bearing": False,
                    "design": d,
                }
            )
        )
        for d in (design, design | {"keep_solid": []})
    )
    ring = (with_ring["volume"] - bare["volume"]) * 102226.5
    assert ring == pytest.approx(np.pi * (14**2 - 8**2) * 24, rel=0.02)


def test_solids_become_parts_and_zones_and_are_left_out_along_their_own_faces(tmp_path):
    tables = {
        "mesh": {"file": script(tmp_path, TWO_SOLIDS), "grid": 0.15},
        "material": UNIT | {"nu": 0},
        "verify": QUICK_CHECK,
        "support": {"where": {"x": 0}},
        "design": {"void": {"center": (1, 0.5, 9), "radius": 0.2, "axis": "z"}},
        "optimizer": {"iterations": 0},
    }
    part = {"where": "payload", "E": 5, "nu": 0}
    pull = {"where": {"x": 2.53}, "force": (1, 0, 0)}
    fxto.run(fxto.Problem(part=part, load=pull, **tables), tmp_path / "run")
    arm, whole = (exported(tmp_path / "run", fixed_parts=fixed) for fixed in (False, True))
    assert (arm.bounds[1, 0], whole.bounds[1, 0]) == pytest.approx((2, 2.53))
    assert whole.volume - arm.volume == pytest.approx(0.53 * 0.6 * 0.5, rel=1e-4)

    tables["design"] = {"keep_void": "payload"}
    summary = fxto.evaluate(fxto.Problem(load={"where": {"x": 2}, "force": (1, 0, 0)}, **tables))
    assert summary["strain_energy"]["mean"] == pytest.approx(2 / 0.5)
    assert summary["volume"] == pytest.approx(1 / 1.159)


def test_a_run_on_a_grid_resumes_and_is_checked_on_another_grid(tmp_path):
    whole = fxto.run(lug(**{"mesh.grid": 6, "optimizer.iterations": 2}), tmp_path / "whole")
    fxto.run(lug(**{"mesh.grid": 6, "optimizer.iterations": 1}), tmp_path / "parts")
    more = fxto.load(tmp_path / "parts", {"optimizer.iterations": 2})
    assert fxto.run(more, tmp_path / "parts", resume=True)["responses"] == whole["responses"]
    finer = fxto.evaluate(fxto.load(tmp_path / "parts", {"mesh.grid": 4}), tmp_path / "parts")
    assert finer["volume"] == pytest.approx(whole["volume"], rel=5e-3)
    assert finer["strain_energy"]["mean"] != pytest.approx(whole["strain_energy"]["mean"], rel=1e-3)
