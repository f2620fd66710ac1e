import zipfile
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
import trimesh
from cases import CELL_TYPES, UNIT, beam, cantilever, irregular_mesh, stored_mesh

import fxto
from fxto.cutfem.cut import cut_mesh
from fxto.design.stored import StoredDesign
from fxto.mesh.box import box_mesh
from fxto.mesh.mesh import Mesh
from fxto.output.stl import write_stl
from fxto.output.stored_part import printable_surface


def checked(path):
    part = trimesh.load(path)
    assert part.is_watertight
    assert part.is_winding_consistent
    return part


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("seed", range(3))
def test_any_level_set_gives_a_watertight_outward_surface(cell_type, seed, tmp_path):
    mesh, random = irregular_mesh(cell_type, jitter=0), np.random.default_rng(seed)
    level_set = random.normal(size=len(mesh.points))
    level_set[:12] = [0] * 6 + [1e-12, -1e-12] * 3
    design = StoredDesign(
        mesh, level_set, level_set, level_set < 0, np.zeros(len(mesh.cells), bool)
    )
    write_stl(
        tmp_path / "part.stl", printable_surface(design, None, False, fxto.Design(smooth=False))
    )
    cut = cut_mesh(mesh, level_set)
    volume = cut.fraction @ mesh.volumes[cut.cell]
    assert checked(tmp_path / "part.stl").volume == pytest.approx(volume, rel=1e-3)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("dim", [2, 3])
def test_a_mirrored_part_is_one_body_of_the_reported_volume(dim, tmp_path):
    supports = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": [1.8, 2], "y": 0}, "fix": "y"}]
    supports += [{"where": {"z": 0}, "symmetry": True}] * (dim == 3)
    summary = fxto.run(beam(dim, iterations=3, support=supports), tmp_path)
    thickness = {2: 0.25, 3: None}[dim]
    for mirror, copies in ((False, 1), (True, 2 ** (dim - 1))):
        fxto.export(tmp_path, tmp_path / "part.stl", mirror=mirror, thickness=thickness)
        part, volume = checked(tmp_path / "part.stl"), summary["solid_volume"] * (thickness or 1)
        assert part.volume == pytest.approx(copies * volume, rel=1e-3)
        assert part.body_count == 1


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(("smooth", "error"), [(False, 1e-6), (True, 1e-4)])
def test_islands_and_fixed_parts_are_left_out(smooth, error, tmp_path):
    problem = cantilever(
        load={"where": {"x": [0.9, 1], "y": 1}, "force": (0, -1)},
        part={"where": {"x": [0, 0.2]}, "E": 1, "nu": 0},
        design={
            "void": {"x": [1.25, 1.55]},
            "keep_solid": {"x": [1.9, 2]},
            "filter_radius": 0,
            "smooth": smooth,
        },
        optimizer={"iterations": 0},
    )
    summary = fxto.run(problem, tmp_path)  # of the island, only what is kept solid remains
    assert (summary["islands"], summary["volume"]) == (1, pytest.approx(1.15 / 1.8, abs=1e-3))
    for fixed_parts, volume in ((False, 1.05), (True, 1.25)):
        fxto.export(tmp_path, tmp_path / "part.stl", fixed_parts=fixed_parts)
        assert checked(tmp_path / "part.stl").volume == pytest.approx(volume, rel=error)
    with pytest.raises(fxto.InputError, match="no symmetry plane"):
        fxto.export(tmp_path, tmp_path / "part.stl", mirror=True)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "tetrahedron"])
def test_the_paraview_file_holds_the_fields_of_a_stretched_bar(cell_type, tmp_path):
    dim = CELL_TYPES[cell_type][0]
    supports = [{"where": {axis: 0}, "fix": axis} for axis in "xyz"[:dim]]
    problem = cantilever(
        cell_type,
        material=UNIT | {"E": 7},
        support=[*supports, {"where": {"x": 2}, "fix": "x", "value": [0.2]}],
        load=[],
        design={"void": {"y": [0.53, 9]}, "filter_radius": 0, "smooth": dim == 2},
        optimizer={"iterations": 0},
    )
    with mock.patch("fxto.output.pictures.write_pictures"):
        fxto.run(problem, tmp_path)
    fxto.export(tmp_path, tmp_path / "copy.vtu")
    solid = pyvista.read(tmp_path / "copy.vtu")
    np.testing.assert_allclose(solid["displacement"], solid.points * [0.1, -0.03, -0.03], atol=1e-6)
    np.testing.assert_allclose(solid["von_mises"], 0.7, rtol=1e-5)
    sizes = solid.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
    assert sizes.sum() == pytest.approx(1.06 / (dim - 1))


def read_3mf(path):
    with zipfile.ZipFile(path) as archive:
        (link,) = ElementTree.fromstring(archive.read("_rels/.rels"))
        model = ElementTree.fromstring(archive.read(link.get("Target").lstrip("/")))
    points = [[float(v.get(axis)) for axis in "xyz"] for v in model.iterfind(".//{*}vertex")]
    faces = [[int(t.get(f"v{i}")) for i in "123"] for t in model.iterfind(".//{*}triangle")]
    return trimesh.Trimesh(points, faces, process=False)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("origin", [(0, 0), (1e4, 0), (4e5, 8e5)])
def test_a_part_keeps_its_place_and_its_volume_however_far_from_the_origin(origin, tmp_path):
    grid, (x, y) = box_mesh((2, 1), (20, 10), simplices=True), origin
    problem = cantilever(
        mesh=stored_mesh(tmp_path, Mesh("triangle", grid.points + origin, grid.cells)),
        support={"where": {"x": x}},
        load={"where": {"x": x + 2}, "force": (0, -1)},
        design={"void": {"center": (x + 1, y + 0.5), "radius": 0.3}},
        optimizer={"iterations": 0},
    )
    volume = fxto.run(problem, tmp_path / "out")["solid_volume"]
    for name, read in (("part.stl", trimesh.load), ("part.3MF", read_3mf)):
        fxto.export(tmp_path / "out", tmp_path / name)
        part = read(tmp_path / name)
        assert part.is_watertight and part.is_winding_consistent and part.area_faces.min() > 0
        np.testing.assert_allclose(part.bounds, [(x, y, 0), (x + 2, y + 1, 1)], rtol=0, atol=1e-9)
        assert part.apply_translation((-x, -y, 0)).volume == pytest.approx(volume, rel=1e-3)
    assert (tmp_path / "part.stl").read_bytes().startswith(b"solid") == (x > 0)
