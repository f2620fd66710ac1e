"""STEP files as people have them: units, loose surfaces, assemblies and near misses."""

import math
import re
import zipfile

import launch
import numpy as np
import pytest
import trimesh
from cases import UNIT
from envelopes import areas, volumes
from triangle_files import read, volume_and_area

import fxto
from fxto.errors import InputError
from fxto.formats.cad.measures import measure
from fxto.formats.cad.read import read_part
from fxto.formats.gmsh.process import run_gmsh
from fxto.formats.gmsh.step_text import parse_step
from fxto.geometry.surface import Surface
from fxto.mesh.files.gmsh_file import read_gmsh
from fxto.output.three_mf import write_3mf

WRITER = """
import gmsh
gmsh.initialize(readConfigFiles=False)
occ = gmsh.model.occ
def write(name):
    occ.synchronize()
    gmsh.write(f"{name}.step")
    gmsh.clear()
occ.addBox(0, 0, 0, 6, 1, 1)
write("bar")
occ.addBox(0, 0, 0, 60, 10, 10), occ.addBox(0, 2, 10, 40, 6, 14)
occ.remove([(3, 2)])
occ.addRectangle(0, 0, 50, 2, 2), occ.addLine(occ.addPoint(0, 0, 60), occ.addPoint(2, 2, 60))
write("ribbed")
occ.addSphere(0, 0, 0, 3), occ.addBox(-5, -5, -5, 10, 10, 10)
occ.remove(occ.getEntities(3))
write("skins")
occ.addSphere(0, 0, 0, 3), occ.addCylinder(20, 0, 0, 3, 0, 4, 2)
occ.rotate([(3, 1)], 0, 0, 0, 1, 2, 3, 1)
write("round")
for gap in (1e-5, -1e-5, 1e-3):
    occ.addBox(0, 0, 0, 30, 10, 10), occ.addBox(30 + gap, 2, 2, 30, 6, 6)
    write(f"gap{gap}")
for x, y in ((1e-4, 0), (0, 1e-4), (1e-5, 0)):
    hole, ball = occ.addCylinder(15, 15, 10, 0, 0, 20, 3), occ.addSphere(15 + x, 15 + y, 10, 3)
    occ.cut([(3, occ.addBox(0, 0, 0, 60, 30, 20))], [(3, hole), (3, ball)])
    write(f"ball{x},{y}")
"""
MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
SPARE = f"""#9011 = {MILLIMETRE};
#9012 = ( GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNIT_ASSIGNED_CONTEXT((#9011))
  REPRESENTATION_CONTEXT('notes; more','3D') );"""
REFERENCE = """#9020 = DOCUMENT_TYPE('geometry');
#9021 = DOCUMENT_FILE('{0}','','',#9020,'',$);
#9022 = IDENTIFICATION_ROLE('external document id and location',$);
#9023 = EXTERNAL_SOURCE(IDENTIFIER(''));
#9024 = APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT('{0}',#9022,#9023,(#9021));
#9025 = APPLIED_DOCUMENT_REFERENCE(#9021,'',(#5));
#9026 = DOCUMENT_REPRESENTATION_TYPE('digital',#9021);"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("step")
    launch.python("-c", WRITER, cwd=folder)
    return folder


def extended(text, records):
    head, _, tail = text.rpartition("ENDSEC;")
    return f"{head}{records}\nENDSEC;{tail}"


def in_inches(text, factor="LENGTH_MEASURE(25.4)", base=MILLIMETRE):
    assert MILLIMETRE in text
    inch = "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) )"
    records = f"""#9001 = LENGTH_MEASURE_WITH_UNIT({factor},#9003);
        #9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.); #9003 = {base};"""
    return extended(text.replace(MILLIMETRE, inch), records)


def test_an_untyped_inch_is_read_and_a_context_that_no_shape_uses_is_ignored(files, tmp_path):
    text = extended(in_inches((files / "bar.step").read_text(), "25.4"), SPARE)
    envelope, remarks = read(tmp_path, text, ".step")
    assert (volumes(envelope), envelope.unit, remarks) == (pytest.approx([6]), "in", "")


@pytest.mark.parametrize(
    ("factor", "prefix", "name"),
    [
        ("LENGTH_MEASURE(2.54E0)", ".CENTI.", "in"),
        ("POSITIVE_LENGTH_MEASURE( 0.3048 )", "$", "ft"),
        ("/* one */ 1.", "$", "m"),
        ("2.5", ".MILLI.", "2.5 mm"),
    ],
)
def test_a_unit_is_followed_to_its_definition(files, factor, prefix, name):
    text = (files / "bar.step").read_text()
    text = in_inches(text, factor, MILLIMETRE.replace(".MILLI.", prefix))
    assert parse_step(text.encode()).unit_name == name


def test_shapes_in_two_units_are_read_in_millimetres_with_a_word(files, tmp_path):
    text = (files / "gap0.001.step").read_text().replace(".MILLI.", ".CENTI.", 1)
    envelope, remarks = read(tmp_path, text, ".step")
    assert envelope.unit == "mm"
    assert "all lengths were read in mm" in remarks


def test_surfaces_that_close_are_a_body_and_others_are_named(files, tmp_path):
    envelope, remarks = read(tmp_path, (files / "ribbed.step").read_text(), ".step")
    assert sorted(volumes(envelope)) == pytest.approx([40 * 6 * 14, 6000])
    assert areas(envelope.points[envelope.triangles[envelope.ahead >= 0]]).sum() == 240
    assert "6 loose surfaces that enclose a volume, around (20, 5, 17)" in remarks
    assert "surfaces that bound no solid (1, around (1, 1, 50))" in remarks
    assert "curves that bound no face (1, around (1, 1, 60))" in remarks


def test_closed_surfaces_inside_others_are_a_cavity(files, tmp_path):
    envelope, _ = read(tmp_path, (files / "skins.step").read_text(), ".step")
    assert volumes(envelope) == pytest.approx([1000 - 36 * math.pi], rel=1e-3)


def test_bounds_are_those_of_the_true_surfaces(files):
    facts = measure(read_part(files / "round.step", None, {}))
    np.testing.assert_allclose(facts["bounds"], [[-3, -3, -3], [23 + 1.6, 3, 4 + 1.2]], atol=1e-8)


def test_the_tolerance_of_an_edge_does_not_widen_the_bounds(files, tmp_path):
    text = (files / "ball0.0001,0.step").read_text()
    # The bore now misses its rim, so OpenCASCADE gives that a tolerance and widens its own box.
    text, count = re.subn(r"(CYLINDRICAL_SURFACE\('',#\d+,3\.)\)", r"\g<1>005)", text)
    assert count
    (tmp_path / "part.step").write_text(text)
    assert measure(read_part(tmp_path / "part.step", None, {}))["bounds"] == [[0] * 3, [60, 30, 20]]


@pytest.mark.parametrize("offset", ["0.0001,0", "0,0.0001", "1e-05,0"])
def test_a_face_as_thin_as_a_hair_leaves_no_leak(files, tmp_path, offset):
    envelope, _ = read(tmp_path, (files / f"ball{offset}.step").read_text(), ".step")
    assert volume_and_area(envelope)[0] == pytest.approx(36_000 - 108 * math.pi, rel=5e-5)
    assert trimesh.Trimesh(envelope.points, envelope.triangles, process=False).is_watertight
    assert len(envelope.triangles) < 3000


@pytest.mark.full
def test_the_mesher_that_takes_over_is_not_misled_by_a_noisy_edge(files):
    assert len(run_gmsh("conforming", files / "ball0.0001,0.step", None, {})[1]["face"]) < 50_000


def test_gmsh_is_stopped_when_its_time_is_up(files, monkeypatch):
    monkeypatch.setenv("FXTO_CAD_PATIENCE", "1e-4")
    with pytest.raises(InputError, match=r"stalls gmsh, which could not .* FXTO_CAD_PATIENCE"):
        read_part(files / "skins.step", None, {})


@pytest.mark.parametrize(
    ("gap", "stated", "tied"),
    [("1e-05", None, True), ("-1e-05", None, True), ("0.001", None, False), ("0.001", 2e-3, True)],
)
def test_bodies_are_tied_within_the_tolerance_of_the_file(files, tmp_path, gap, stated, tied):
    text = (files / f"gap{gap}.step").read_text()
    text = text.replace("MEASURE(1.E-07)", f"MEASURE({stated})") if stated else text
    (tmp_path / "part.step").write_text(text)
    mesh = read_gmsh(tmp_path / "part.step", 10.0)
    first, second = (mesh.cells[mesh.cell_groups[f"solid_{n}"]] for n in (1, 2))
    assert (len(np.intersect1d(first, second)) >= 4) == tied
    assert len(first) + len(second) == len(mesh.cells)


def test_an_assembly_in_several_files_names_them(files, tmp_path):
    bar = (files / "bar.step").read_text()
    (tmp_path / "sub.stp").write_text(bar)
    assert (
        "not read: sub.stp;"
        in read(tmp_path, extended(bar, REFERENCE.format("sub.stp")), ".step")[1]
    )
    empty = re.sub(r"ADVANCED_BREP_(SHAPE_REPRESENTATION\('',\(#11),#15", r"\1", bar)
    empty = re.sub(r"#15 = MANIFOLD_SOLID_BREP.*", "", empty)
    with pytest.raises(InputError, match=r"Stütze\.stp \(missing\); export the assembly as one"):
        read(tmp_path, extended(empty, REFERENCE.format(r"St\X\FCtze.stp")), ".step")


def unit_and_length(path):
    with zipfile.ZipFile(path) as archive:
        model = archive.read("3D/3dmodel.model").decode()
    return re.search(r'unit="(\w+)"', model)[1], max(map(float, re.findall(r' x="(.*?)"', model)))


def run_of_a_bar(folder, mesh, label):
    dim = len(mesh.get("box", "xyz"))
    problem = fxto.Problem(
        mesh=mesh,
        material=UNIT,
        support={"where": {"x": 0}},
        load={"where": {"x": 6}, "force": (0, 1, 0)[:dim]},
        design={"void": {"center": (3, 0.5, 0.5)[:dim], "radius": 0.3}},
        constraint={"response": "volume", "max": 1},
        optimizer={"iterations": 0},
        verify={"refinements": 0, "buckling": False},
        units={"length": label},
    )
    fxto.run(problem, folder)
    return folder


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    ("mesh", "label", "unit", "words"),
    [
        ({"box": (6, 1), "cells": (24, 4)}, "Metres", "meter", ""),
        ({"box": (6, 1), "cells": (24, 4)}, "cubits", "millimeter", "does not know"),
        ({"grid": 0.25}, "mm", "inch", "unit is 'in', but units.length is 'mm'"),
        pytest.param({"size": 0.3}, "", "inch", "", marks=pytest.mark.full),
    ],
)
def test_a_3mf_file_has_the_unit_of_the_cad_file_or_else_of_the_problem(
    files, tmp_path, caplog, mesh, label, unit, words
):
    source = tmp_path / "bar.step"
    source.write_text(in_inches((files / "bar.step").read_text()))
    run = run_of_a_bar(tmp_path / "run", mesh if "box" in mesh else mesh | {"file": source}, label)
    if "grid" in mesh:  # its folder stands alone
        source.unlink()
    caplog.clear()
    fxto.export(run, tmp_path / "part.3mf")
    assert unit_and_length(tmp_path / "part.3mf") == (unit, pytest.approx(6))
    assert words in caplog.text if words else not caplog.text
    fxto.export(run, tmp_path / "part.stl")
    assert ("which an STL cannot state" in caplog.text) == (unit != "millimeter")


def test_a_unit_that_3mf_lacks_is_converted(tmp_path):
    write_3mf(tmp_path / "part.3mf", Surface(np.eye(3), np.array([[0, 1, 2]])), millimetres=100)
    assert unit_and_length(tmp_path / "part.3mf") == ("millimeter", 100)
