"""STL and OBJ files as different programs write them."""

import numpy as np
import pytest
import trimesh
from envelopes import volumes
from triangle_files import binary_stl, block, read, text_stl

from fxto.errors import InputError

BAR = block((0, 0, 0), (60, 10.5, 10))
TWO = np.concatenate([BAR, BAR + 100])
TEXT = text_stl(BAR)
CORNERS = np.array([(x, y, z) for x in (0, 60) for y in (0, 10.5) for z in (0, 10)])
QUADS = np.array([*map(list, ["1243", "5786", "1562", "3487", "1375", "2684"])]).astype(int)


def obj(corner="{}", vertex="v {} {} {}", end=""):
    lines = [vertex.format(*point) for point in CORNERS]
    lines += ["f " + " ".join(map(corner.format, quad)) + end for quad in QUADS]
    return "\n".join(lines) + "\n"


STL = {
    "one more byte": binary_stl(BAR) + b"\n",
    "padded to a block": binary_stl(BAR).ljust(1024, b"\0"),
    "binary that starts with solid": binary_stl(BAR, header=b"solid facet vertex") + b"\r\n",
    "big-endian": binary_stl(BAR, order=">"),
    "name in Windows-1252": text_stl(BAR, name="Träger").encode("cp1252"),
    "name with normal": text_stl(BAR, name="normal bracket"),
    "name with vertex": text_stl(BAR, name="vertex_bracket vertex 1 2 3 endfacet solid"),
    "no name": text_stl(BAR, name=""),
    "capitals": TEXT.upper(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "carriage returns": TEXT.replace("\n", "\r"),
    "one line": TEXT.replace("\n", " "),
    "tabs": TEXT.replace(" ", "\t"),
    "decimal commas": TEXT.replace(".", ","),
    "Fortran exponents": text_stl(BAR, digits="E").replace("E", "D"),
    "normals that are no numbers": TEXT.replace("normal 0 0 0", "normal -1.#IND nan nan"),
    "keywords in two words": TEXT.replace("end", "end "),
    "quadrilaterals": text_stl(CORNERS[QUADS - 1]),
    "zeros at the end": TEXT + 9 * "\0",
}
OBJ = {
    "empty slashes": obj("{}//"),
    "textures that are not listed": "vn 0 0 1\n" + obj("{0}/{0}/1"),
    "byte-order mark": obj().encode("utf-8-sig"),
    "UTF-16": obj().encode("utf-16"),
    "comments after faces": obj(end=" # a face"),
    "colours": obj(vertex="v {} {} {} 0.5 0.5 0.5"),
    "continued lines": obj(vertex="v {} \\\n {} {}"),
    "a path that ends in a backslash": "mtllib C:\\parts\\\n" + obj(),
    "name in Windows-1252": ("o Träger\n" + obj()).encode("cp1252"),
    "faces first": "\r\n".join(reversed(obj().splitlines()[8:])) + "\r\n" + obj().split("f")[0],
}


@pytest.mark.parametrize(
    ("suffix", "name"), [*((".stl", name) for name in STL), *((".obj", name) for name in OBJ)]
)
def test_a_dialect_is_read_without_a_word(tmp_path, capfd, suffix, name):
    envelope, remarks = read(tmp_path, (STL if suffix == ".stl" else OBJ)[name], suffix)
    assert volumes(envelope) == pytest.approx([6300])
    assert (envelope.face.max(), remarks, capfd.readouterr()) == (6, "", ("", ""))


@pytest.mark.parametrize(
    ("data", "suffix", "bars", "words"),
    [
        (binary_stl(TWO, count=0), ".stl", 2, "counts 0 triangles in its header, but holds 24"),
        (binary_stl(TWO, count=12), ".stl", 2, "counts 12 triangles in its header, but holds 24"),
        (binary_stl(BAR, count=24), ".stl", 1, "counts 24 triangles in its header, but holds 12"),
        (binary_stl(BAR) + bytes(range(100)), ".stl", 1, "100 bytes after its 12 triangles"),
        (TEXT.removesuffix("endsolid part\n"), ".stl", 1, "lacks its last `endsolid`"),
        (binary_stl([*BAR, BAR[3]]), ".stl", 1, "repeats 1 of its triangles"),
        (binary_stl([*BAR, *BAR]), ".stl", 1, "repeats 12 of its triangles"),
        (binary_stl([*BAR, *BAR[:, ::-1]]), ".stl", 1, "repeats 12 of its triangles"),
        (obj() + "l 1 2\nsurf 0 1 0 1 1 2 3 4\n", ".obj", 1, "free-form surfaces (1), lines (1)"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_was_chosen_or_left_out_is_said(tmp_path, data, suffix, bars, words):
    envelope, remarks = read(tmp_path, data, suffix)
    assert volumes(envelope) == pytest.approx(bars * [6300])
    assert remarks.startswith(f"mesh.file: {tmp_path}/part{suffix} ")
    assert words in remarks


@pytest.mark.parametrize(
    ("data", "suffix", "words"),
    [
        (binary_stl(TWO)[:-70], ".stl", "counts 24 triangles, and 22 follow"),
        (TEXT.replace("60.0", "6O.0", 1), ".stl", "a coordinate is not a number"),
        (TEXT.replace("vertex", "vortex", 1), ".stl", "fewer than three corners"),
        (obj() + "f 1 2 0\n", ".obj", "not listed"),
        (obj() + f"f 1 2 {10**30}\n", ".obj", "not listed"),
        (obj() + "f 1 2 x\n", ".obj", "face in line 15"),
        ("v 0 0 0\nsurf 0 1 0 1 1\n", ".obj", "only free-form surfaces"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_damaged_file_is_refused_with_the_true_cause(tmp_path, data, suffix, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data, suffix)


def test_triangles_far_finer_than_the_grid_are_merged_within_the_tolerance(tmp_path):
    data = trimesh.creation.cylinder(radius=1, height=6, sections=2500).export(file_type="stl")
    (whole, silence), (light, remarks) = read(tmp_path, data), read(tmp_path, data, size=0.4)
    assert (len(whole.triangles), silence) == (10_000, "")
    assert len(light.triangles) < 1500
    assert "10,000 triangles were merged" in remarks
    assert volumes(light) == pytest.approx([6 * np.pi], rel=4e-4)
    assert np.array_equal(np.ptp(light.points, axis=0), np.ptp(whole.points, axis=0))
    for face in (1, 2, 3):
        before, after = (e.points[e.triangles[e.face == face]] for e in (whole, light))
        assert np.array_equal(np.unique(before[..., 2]), np.unique(after[..., 2]))
        if np.ptp(after[..., 2]):
            middles = (after + np.roll(after, 1, axis=1))[..., :2] / 2
            assert np.linalg.norm(middles, axis=2).min() > 1 - 0.4 / 1000


def test_an_ordinary_file_keeps_its_triangles_on_a_grid(tmp_path):
    data = trimesh.creation.cylinder(radius=1, height=6, sections=500).export(file_type="stl")
    envelope, remarks = read(tmp_path, data, size=0.4)
    assert (len(envelope.triangles), remarks) == (2000, "")
