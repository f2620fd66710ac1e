"""`fxto inspect`: its measures, its table and its page. tests/full/ tries the page in a browser."""

import json
import math
import shutil

import launch
import numpy as np
import pytest
import trimesh

from fxto.cli.inspection import inspect_file
from fxto.errors import InputError

LUG = launch.ROOT / "meshes" / "lug.step"


@pytest.fixture
def inspect(tmp_path, capsys):
    def facts(path):
        inspect_file(path, tmp_path / "page.html", as_json=True)
        return json.loads(capsys.readouterr().out)

    return facts


def of_type(facts, kind):
    return [face for face in facts["faces"] if face["type"] == kind]


def test_the_lug_has_its_exact_measures_and_a_page_that_shows_its_name_as_text(tmp_path):
    name = "<img src=x> & Öse"
    shutil.copy(LUG, tmp_path / f"{name}.step")
    facts = json.loads(launch.fxto("inspect", f"{name}.step", "--json", cwd=tmp_path).stdout)
    np.testing.assert_allclose(facts["bounds"], [[0, 0, 0], [100, 60, 24]], atol=1e-6)
    assert (facts["unit"], facts["warnings"]) == ("mm", [])
    assert [face["id"] for face in facts["faces"]] == list(range(1, 9))
    side = max(face["area"] for face in of_type(facts, "plane"))
    assert facts["volume"] == pytest.approx(24 * side, rel=1e-9)
    bore = min(of_type(facts, "cylinder"), key=lambda face: face["radius"])
    assert [bore["radius"], bore["area"]] == pytest.approx([8, 2 * math.pi * 8 * 24], rel=1e-9)
    assert bore["center"] + bore["axis"] == pytest.approx([82, 30, 12, 0, 0, 1], abs=1e-9)
    page = (tmp_path / f"{name}.faces.html").read_text(encoding="utf-8")
    assert page.count("&lt;img src=x&gt; &amp; Öse.step") == 2
    assert "<img" not in page
    assert "://" not in page


def test_the_patches_of_an_stl_are_fitted(tmp_path, inspect):
    axis = np.array([2, -1, 2.5]) / math.hypot(2, -1, 2.5)
    tube = trimesh.creation.annulus(2, 3, segment=[(5, 5, 5), 5 + 10 * axis], sections=48)
    ball = trimesh.creation.icosphere(2, 1.5).apply_translation([-9, 0, 0])
    cone = trimesh.creation.revolve([(0, 0), (3, 0), (2, 4), (0, 4)]).apply_translation([0, -9, 0])
    (tube + ball + cone).export(tmp_path / "parts.stl")
    facts = inspect(tmp_path / "parts.stl")
    assert facts["volume"] == pytest.approx(tube.volume + ball.volume + cone.volume, rel=1e-5)
    types = sorted(face["type"] for face in facts["faces"])
    assert types == 2 * ["cylinder"] + ["other"] + 4 * ["plane"] + ["sphere"]
    assert of_type(facts, "sphere")[0]["radius"] == pytest.approx(1.5, rel=1e-5)
    cylinders = sorted(of_type(facts, "cylinder"), key=lambda face: face["radius"])
    for face, radius in zip(cylinders, (2, 3), strict=True):
        measures = [face["radius"], *face["axis"], *face["center"]]
        assert measures == pytest.approx([radius, *axis, *(5 + 5 * axis)], rel=1e-5)


def test_a_2d_script_is_listed_with_lengths(tmp_path, capsys):
    (tmp_path / "sector.geo").write_text(
        """Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {0, 2, 0};
        Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
        Curve Loop(1) = {1:3}; Plane Surface(1) = {1};\n"""
    )
    inspect_file(tmp_path / "sector.geo", tmp_path / "page.html", as_json=False)
    bounds, area, unit, _, head, line, arc, *_ = capsys.readouterr().out.splitlines()
    assert bounds == "Bounds: x = [0, 2], y = [0, 2]"
    assert unit == "Unit: not stated in the file"
    assert float(area.removeprefix("Area:")) == pytest.approx(math.pi, rel=2e-3)
    assert head.split() == ["face", "type", "length", "center", "radius"]
    assert line.split() == ["1", "line", "2", "[1,", "0]"]
    assert (arc.split()[1], arc.split()[-1]) == ("circle", "2")


def test_bad_input_is_refused_and_nothing_is_written(tmp_path):
    done = launch.fxto("inspect", "absent.step", "--json", cwd=tmp_path, status=2)
    assert (done.stdout, done.stderr) == ("", "error: absent.step does not exist; check the path\n")
    for page in (tmp_path / "lug.step", tmp_path / "absent" / "page.html"):
        with pytest.raises(InputError, match=r"--page .* give an \.html file"):
            inspect_file(LUG, page, as_json=False)
    assert not list(tmp_path.iterdir())
