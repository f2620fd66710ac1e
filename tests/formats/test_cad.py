"""Envelopes of STEP files and scripts, and the face numbers that meshes share with them."""

import math

import launch
import numpy as np
import pytest
from envelopes import areas, volumes

from fxto.errors import InputError
from fxto.formats.cad import read as cad
from fxto.formats.cad.cracks import without_cracks
from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.read import read_envelope
from fxto.mesh.files.gmsh_file import read_gmsh

LUG = launch.ROOT / "meshes" / "lug.step"
OCC = 'SetFactory("OpenCASCADE");\n'
BLOCKS = f"""{OCC}DefineConstant[ a = 1 ];
Box(1) = {{-5, 0, 0, 1, 1, 1}}; Box(2) = {{0, 0, 0, 1, 1, 1}}; Box(3) = {{1, 0, 0, a, 1, 1}};
BooleanFragments{{ Volume{{1:3}}; Delete; }}{{}}
Physical Volume("Träger") = {{2}}; Physical Volume(9) = {{2, 3}};
Physical Surface("wall") = Surface In BoundingBox{{-9, -1, -1, 0.1, 2, 2}};
Physical Point("corner") = Point In BoundingBox{{a + 0.9, 0.9, 0.9, a + 2, 2, 2}};
"""
DISK = """Point(1) = {0, 0, 0}; Point(2) = {5, 0, 0}; Point(3) = {0, 5, 0};
Point(4) = {-5, 0, 0}; Point(5) = {0, -5, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {4, 1, 3}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {-4, -3, 2, -1}; Plane Surface(1) = {1};
"""


def script(folder, text):
    (folder / "part.geo").write_text(text, encoding="cp1252")  # as older editors save it
    return folder / "part.geo"


def face_measures(faces):
    """The area and centre of each face, from its triangles' corners."""
    return np.array(
        [[areas(x).sum(), *np.average(x.mean(axis=1), axis=0, weights=areas(x))] for x in faces]
    )


def faces_of(envelope):
    corners = envelope.points[envelope.triangles]
    return [corners[envelope.face == n] for n in range(1, envelope.face.max() + 1)]


def assert_same_faces(envelope, mesh, tolerance):
    assert list(mesh.faces) == list(range(1, envelope.face.max() + 1))
    meshed = face_measures(mesh.points[facets] for facets in mesh.faces.values())
    np.testing.assert_allclose(meshed, face_measures(faces_of(envelope)), tolerance, tolerance)


def test_the_lug_has_the_same_faces_at_any_size_and_as_tetrahedra():
    mesh = read_gmsh(LUG, 6.0)
    for size, most in [(None, 1000), (0.2, 3000)]:
        envelope = read_envelope(LUG, size, {})
        assert_same_faces(envelope, mesh, 0.03)
        assert volumes(envelope) == pytest.approx([mesh.volumes.sum()], rel=0.01)
        assert len(envelope.triangles) < most
        bore = min(faces_of(envelope), key=lambda x: np.hypot(*(x[..., :2] - [82, 30]).T).max())
        offsets = bore[..., :2] - [82, 30]
        np.testing.assert_allclose(np.linalg.norm(offsets, axis=2), 8)
        sagitta = 8 - np.linalg.norm(offsets + np.roll(offsets, 1, axis=1), axis=2).min() / 2
        assert sagitta <= (size / 100 if size else 1.001 * 8 * (1 - math.cos(math.pi / 72)))


def test_a_hollow_sphere_is_one_solid_that_faces_into_its_cavity(steps):
    envelope = read_envelope(steps / "hollow.step", 2.0, {})
    assert volumes(envelope) == pytest.approx([4 / 3 * math.pi * (10**3 - 5**3)], rel=2e-3)
    for corners, radius in zip(faces_of(envelope), (10, 5), strict=True):
        np.testing.assert_allclose(np.linalg.norm(corners, axis=2), radius)
        assert radius - np.linalg.norm(corners.mean(axis=1), axis=1).min() < 2.0 / 100


def test_a_torus_and_a_pointed_cone_close_at_their_seams(steps):
    exact = [2 * math.pi**2 * 10 * 3**2, math.pi * 4**2 * 9 / 3]
    assert volumes(read_envelope(steps / "ring.step", None, {})) == pytest.approx(exact, rel=3e-3)


def test_solids_that_touch_list_their_common_face_once(steps, tmp_path):
    text = (steps / "pair.step").read_text().replace(".MILLI.,.METRE.", "$,.METRE.")
    (tmp_path / "metres.stp").write_text(text)
    envelope = read_envelope(tmp_path / "metres.stp", 0.5, {})
    assert volumes(envelope) == pytest.approx([8, 1])
    groups = {name: solids.tolist() for name, solids in envelope.solid_groups.items()}
    assert groups == {"solid_1": [0], "solid_2": [1]}
    assert areas(envelope.points[envelope.triangles[envelope.ahead >= 0]]).sum() == pytest.approx(1)


def test_a_crack_is_closed_from_both_sides():
    points = np.array([*np.eye(4, 3), (0.7, 0.3, 0.001), (0.4, 0.6, -0.001), (0.2, 0.8, 0)])
    # A tetrahedron: along the edge from 0 to 1, face 1 has the point 4, and face 2 has 5 and 6.
    triangles = [(0, 4, 2), (4, 1, 2), (5, 0, 3), (6, 5, 3), (1, 6, 3), (0, 2, 3), (2, 1, 3)]
    face = np.array([1, 1, 2, 2, 2, 3, 4])
    triangles, face = without_cracks(points, np.array(triangles), face, np.arange(7))
    solid = Envelope(points, triangles, face, np.zeros_like(face), np.full_like(face, -1))
    assert volumes(solid) == pytest.approx([1 / 6], rel=1e-2)


@pytest.mark.full
def test_cracks_between_curved_faces_are_closed_without_meshing_again(steps):
    part = cad.read_part(steps / "knob.step", 1.0, {})
    assert volumes(part.envelope) == pytest.approx([part.volume], rel=2e-3)
    assert len(part.envelope.triangles) < 60_000


def test_faces_that_opencascade_leaves_apart_are_meshed_again(steps, monkeypatch):
    def with_a_hole(task, *arguments):
        facts, arrays = run_gmsh(task, *arguments)
        return facts, {name: array[task == "boundary" :] for name, array in arrays.items()}

    run_gmsh = cad.run_gmsh
    monkeypatch.setattr(cad, "run_gmsh", with_a_hole)
    assert volumes(read_envelope(steps / "pair.step", None, {})) == pytest.approx([8, 1])


def test_a_planar_step_file_is_an_area_bounded_by_curves(steps):
    envelope = read_envelope(steps / "washer.step", 0.1, {})
    assert volumes(envelope) == pytest.approx([math.pi * (10 * 6 - 2**2)], rel=3e-4)
    hole = min(faces_of(envelope), key=lambda x: areas(x).sum())
    np.testing.assert_allclose(np.linalg.norm(hole - [1, 0], axis=2), 2)
    assert 2 - np.linalg.norm(hole.mean(axis=1) - [1, 0], axis=1).min() < 0.1 / 100
    assert_same_faces(envelope, read_gmsh(steps / "washer.step", 0.5), 0.01)


def test_physical_groups_name_solids_faces_and_points_and_leave_out_the_rest(tmp_path):
    path = script(tmp_path, BLOCKS)
    envelope, mesh = read_envelope(path, 0.5, {"a": 2}), read_gmsh(path, 1.0, {"a": 2})
    assert volumes(envelope) == pytest.approx([1, 2])
    groups = {name: solids.tolist() for name, solids in envelope.solid_groups.items()}
    assert groups == {"Träger": [0], "9": [0, 1]}
    (wall,) = envelope.face_groups["wall"]
    np.testing.assert_allclose(face_measures(faces_of(envelope))[wall - 1], [1, 0, 0.5, 0.5])
    assert envelope.point_groups["corner"].tolist() == [[3, 1, 1]]
    assert mesh.point_groups["corner"].tolist() == [[3, 1, 1]]
    assert_same_faces(envelope, mesh, 1e-9)


@pytest.mark.parametrize(
    ("text", "height", "count"),
    [("", 1, 72), ("Extrude {0, 0, 100} { Surface{1}; Layers{5}; Recombine; }\n", 100, 1000)],
)
def test_the_built_in_kernel_gives_round_arcs_and_long_strips(tmp_path, text, height, count):
    envelope = read_envelope(script(tmp_path, DISK + text + "Mesh.RecombineAll = 1;\n"), 2.0, {})
    assert volumes(envelope) == pytest.approx([math.pi * 5**2 * height], rel=1.3e-3)
    assert len(envelope.triangles) < 1.3 * count


def test_the_built_in_kernel_gives_an_eighth_of_a_ball(tmp_path):
    text = """Point(1) = {0, 0, 0};
        Point(2) = {5, 0, 0}; Point(3) = {0, 5, 0}; Point(4) = {0, 0, 5};
        For i In {1:3}
            Circle(i) = {i + 1, 1, i % 3 + 2}; Line(i + 3) = {1, i + 1};
        EndFor
        For i In {1:3}
            Curve Loop(i) = {i + 3, i, -(i % 3 + 4)}; Plane Surface(i) = {i};
        EndFor
        Curve Loop(4) = {1:3}; Surface(4) = {4} In Sphere {1};
        Surface Loop(1) = {1:4}; Volume(1) = {1};\n"""
    envelope = read_envelope(script(tmp_path, text), 1.0, {})
    assert volumes(envelope) == pytest.approx([math.pi * 5**3 / 6], rel=2e-3)
    assert 5 - np.linalg.norm(faces_of(envelope)[3].mean(axis=1), axis=1).min() < 1.0 / 100
    assert len(envelope.triangles) < 10_000


def test_a_file_that_bounds_no_part_is_refused(steps, tmp_path):
    (tmp_path / "part.msh").write_text("$MeshFormat")
    twice = DISK + "Plane Surface(2) = {1};\n"
    for arguments, message in [
        ((steps / "tilted.step", None, {}), "only a surface in 3D"),
        ((script(tmp_path, twice), None, {}), "bodies that overlap"),
        ((tmp_path / "part.msh", None, {}), r"give \.geo, \.step"),
        ((tmp_path / "absent.step", None, {}), "does not exist"),
        ((LUG, None, {"h": 1}), "remove `parameters`"),
    ]:
        with pytest.raises(InputError, match=f"^mesh.file: {arguments[0]} .*{message}"):
            read_envelope(*arguments)
