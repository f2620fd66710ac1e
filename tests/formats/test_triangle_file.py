"""Envelopes of STL and OBJ files."""

import numpy as np
import pytest
import trimesh
from envelopes import volumes

from fxto.errors import InputError
from fxto.formats.cad.read import read_envelope

BOX = trimesh.creation.box(bounds=[(0, 0, 0), (3, 2, 1)]).triangles
BALL = trimesh.creation.icosphere(2)
KINDS = ["stl", "stl_ascii", "obj"]


def write(folder, *corners, kind="stl"):
    """A file of loose triangles: none shares a vertex with another."""
    points = np.concatenate(corners).reshape(-1, 3)
    soup = trimesh.Trimesh(points, np.arange(len(points)).reshape(-1, 3), process=False)
    data = soup.export(file_type=kind)
    path = folder / f"part.{kind[:3]}"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("wrong", [slice(0), slice(None), slice(0, None, 3)])
def test_a_box_has_six_faces_whatever_its_winding(tmp_path, kind, wrong):
    corners = BOX.copy()
    corners[wrong] = BOX[wrong, ::-1]
    envelope = read_envelope(write(tmp_path, corners, kind=kind), None, {})
    assert volumes(envelope) == pytest.approx([6])
    assert len(envelope.points) == 8
    assert np.bincount(envelope.face).tolist() == [0] + 6 * [2]
    assert not envelope.solid_groups


def test_a_cylinder_has_three_faces_also_with_rounded_vertices(tmp_path):
    cylinder = trimesh.creation.cylinder(2, 5, sections=24)
    noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, cylinder.triangles.shape)
    envelope = read_envelope(write(tmp_path, cylinder.triangles + noise), None, {})
    assert volumes(envelope) == pytest.approx([cylinder.volume], rel=1e-5)
    assert sorted(np.bincount(envelope.face)[1:]) == [24, 24, 48]


def test_nested_shells_are_cavities_and_islands_and_others_are_solids(tmp_path):
    shells = [BALL.triangles * radius for radius in (3, 4, 1)]
    envelope = read_envelope(write(tmp_path, *shells, BOX + 3), None, {})
    expected = [BALL.volume * (4**3 - 3**3), BALL.volume, 6]
    assert volumes(envelope) == pytest.approx(expected, rel=1e-6)
    assert list(envelope.solid_groups) == ["solid_1", "solid_2", "solid_3"]


def test_triangles_without_area_vanish_and_leave_no_leak(tmp_path):
    a, b, c = BOX[0]
    middle = (a + b) / 2
    pieces = np.array([(a, middle, c), (middle, b, c), (a, b, middle), (a, a, b)])
    envelope = read_envelope(write(tmp_path, BOX[1:], pieces), None, {})
    assert volumes(envelope) == pytest.approx([6])
    assert envelope.face.max() == 6


def test_an_obj_may_have_concave_polygons_textures_and_relative_numbers(tmp_path):
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    lines = ["mtllib absent.mtl", "o angle", "vt 0 0"]
    lines += [f"v {x} {y} {z}" for z in (0, 1) for x, y in outline]
    lines += ["usemtl steel", "f 6/1 5/1 4/1 3/1 2/1 1/1", "g top", "f -6 -5 -4 -3 -2 -1"]
    lines += [f"f {i} {i % 6 + 1} {i % 6 + 7} {i + 6}" for i in range(1, 7)]
    (tmp_path / "angle.OBJ").write_text("\n".join(lines))
    envelope = read_envelope(tmp_path / "angle.OBJ", None, {})
    assert volumes(envelope) == pytest.approx([3])
    assert envelope.face.max() == 8


@pytest.mark.parametrize(
    ("shells", "message"),
    [
        ([BOX[BOX[:, :, 0].min(axis=1) < 3]], r"leaks at 4 edges, .* \(3, 0, 0\) to \(3, 0, 1\)"),
        ([BOX * 1e31], "which no part is"),
        ([BOX[:1], BOX[:1, ::-1]], "no volume"),
        ([BOX * np.nan], "not a finite number"),
    ],
)
def test_a_surface_that_bounds_no_solid_is_refused_with_the_place(tmp_path, shells, message):
    with pytest.raises(InputError, match=rf"^mesh\.file: .*part\.stl .*{message}"):
        read_envelope(write(tmp_path, *shells), None, {})


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_is_cut_off_is_refused_in_silence(tmp_path, capfd, kind):
    path = write(tmp_path, BOX, kind=kind)
    data = path.read_bytes().rstrip()
    for length in range(0, len(data) - 2, 13):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"truncated or damaged|leaks|not listed"):
            read_envelope(path, None, {})
    assert capfd.readouterr() == ("", "")
