import codecs
import re

import pytest

import fxto
from fxto.problem.toml import as_tables, dumps, parse_setting

TEXT = """title = "Träger"   # 20 °C
[mesh]
box = [3.0, 1.0]
cells = [12, 4]

[material]
model = "library"
file = "my data/new.npz"

[[support]]
where = { x = 0.0 }
fix = ["x"]

[[support]]
where = { x = [2.5, 3.0], y = 0.0 }
fix = ["y"]

[[load]]
where = { x = [0.0, 0.5], y = 1.0 }
force = [0.0, -1.0]

[optimizer]
method = "gcmma"
step = 0.05

[presets.fine]
"mesh.cells" = [24, 8]
"""


def read(folder, content, settings=None):
    path = folder / "problem.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return fxto.load(path, settings)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode().replace("°".encode(), b"\xb0"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("gcmma", "GCMMA").replace('"x"', '"X"').replace('"library', '"Library'),
        TEXT.replace("[mesh]", "[Mesh]").replace("{ x", "{ X"),
        re.sub(r"\.0\b", "", TEXT).replace("[12,", "[12.0,"),
        TEXT.replace("data/new", "data\\new"),
        TEXT.replace("data/new", "data\\\\new"),
        TEXT.replace("step = ", "step\u00a0=\u00a0").replace("-1.0", "\u22121.0"),
    ],
    ids=range(14),
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, content):
    problem = read(tmp_path, content)
    assert problem == read(tmp_path, TEXT)
    assert problem.title == "Träger"
    assert problem.material.file == tmp_path / "my data" / "new.npz"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step = 0.05", "step = 0,05", "line 24: .*decimal point"),
        ("step = 0.05", 'step = "0,05"', "line 24: optimizer.step: .*decimal point"),
        ("[2.5, 3.0]", "[2,5, 3.0]", "line 15: support.1.where.x: .*decimal points"),
        ("step =", "stpe =", "line 24: optimizer.stpe: unknown key; did you mean 'step'"),
        ('"library"', '"libary"', "line 7: material.model: .*did you mean 'library'"),
        ('"gcmma"', '"newton"', "line 23: optimizer.method: .*'adam'"),
        ('"gcmma"', "gcmma", "line 23: .*quotes"),
        ("step = 0.05", "step = nan", "optimizer.step: .*finite"),
        ("step = 0.05", "step = true", "optimizer.step: should be a number"),
        ("step = 0.05", "samples = 100000", "optimizer.samples: .*10000"),
        ("[12, 4]", "[100000, 100000]", "line 4: mesh.cells: .*exceed the limit"),
        ("[12, 4]", "[12]", "mesh.cells: give 2 counts"),
        ("force =", "pressure = 1\nforce =", "load.0: give exactly one of"),
        ("title", "format = 2\ntitle", "format: .*upgrade fxto"),
        ("[optimizer]", '[objective]\n"=1+1" = 1\n[optimizer]', "one plain word"),
    ],
)
def test_a_fault_names_its_file_line_key_and_mend(tmp_path, old, new, message):
    with pytest.raises(fxto.InputError, match=f"problem.toml.*{message}"):
        read(tmp_path, TEXT.replace(old, new))


def test_a_code_page_that_affects_text_is_named_with_its_line(tmp_path):
    with pytest.warns(UnicodeWarning, match="line 1: .*Windows-1252"):
        assert read(tmp_path, TEXT.encode("cp1252")) == read(tmp_path, TEXT)


def test_settings_override_a_preset_which_overrides_the_file(tmp_path):
    settings = dict(map(parse_setting, ["preset=fine", "support.1.fix=x", "Optimizer.Step=1e-2"]))
    problem = read(tmp_path, TEXT, settings)
    assert (problem.mesh.cells, problem.support[1].fix) == ((24, 8), ("x",))
    assert problem.optimizer.step == 0.01
    assert read(tmp_path, TEXT, {"preset": "fine", "mesh.cells": [6, 2]}).mesh.cells == (6, 2)


@pytest.mark.parametrize("key", ["optimizer.stpe", "support.2.fix", "optimizer.step.x"])
def test_a_bad_setting_is_blamed_on_the_command_line(tmp_path, key):
    with pytest.raises(fxto.InputError, match=r"^--set"):
        read(tmp_path, TEXT, {key: 1})


def test_a_written_problem_reads_back_the_same(tmp_path):
    problem = read(tmp_path, TEXT)
    assert as_tables(read(tmp_path, dumps(as_tables(problem)))) == as_tables(problem)


def test_without_goals_a_problem_seeks_the_stiffest_part_at_forty_percent(tmp_path):
    problem = read(tmp_path, TEXT)
    assert "strain_energy" in problem.objective
    assert problem.constraint == (fxto.Constraint(response="volume", max=0.4),)


def test_python_objects_are_refused_like_files():
    with pytest.raises(fxto.InputError, match=r"nu: Poisson's ratio must lie .* below 0\.5"):
        fxto.Isotropic(E=1, nu=0.5)
    with pytest.raises(fxto.InputError, match=r"level: is required"):
        fxto.Constraint(response="stress", max=1, statistic="cvar")


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("片持ち梁の表", "shift_jis"),
        ("解析ソフト", "shift_jis"),
        ("梁表示", "shift_jis"),
        ("成功", "big5"),
    ],
)
def test_a_title_in_an_east_asian_code_page_is_named_and_breaks_nothing(tmp_path, title, encoding):
    content = TEXT.replace("Träger", title).replace("°", "").encode(encoding)
    with pytest.warns(UnicodeWarning, match="line 1: is not UTF-8"):
        assert read(tmp_path, content).mesh == read(tmp_path, TEXT).mesh


@pytest.mark.parametrize("depth", [200, 20_000])
@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ("{a=", "}")])
def test_endless_nesting_is_refused_in_a_file_and_in_a_setting(tmp_path, depth, opening, closing):
    value = opening * depth + "1" + closing * depth
    with pytest.raises(fxto.InputError, match=r"problem\.toml, line \d+: .*nested"):
        read(tmp_path, TEXT.replace("[12, 4]", value))
    with pytest.raises(fxto.InputError, match=r"--set mesh\.cells: .*nested"):
        read(tmp_path, TEXT, dict([parse_setting(f"mesh.cells={value}")]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.05", "9" * 5000, "hundreds of digits"),
        ("0.05", "0x" + "9" * 5000, "line 22: optimizer: .*hundreds of digits"),
        ("step =", '"\\u001b" =', r"optimizer\.\\x1b: unknown key"),
        ("my data", "~no such user", "material.file: its ~ leads to no home folder"),
        ('file = "my data/new.npz"', '"file" = "a\\u0000"', "material.file: has a null character"),
        ("[optimizer]", "[[load]]\n" * 3000 + "[optimizer]", "has 2,980 more faults"),
        ("[optimizer]", "start = [" + " # a\n" * 200 + "'", r"line 2\d\d: "),
    ],
    ids=range(7),
)
def test_a_damaged_file_gets_a_short_refusal_at_once(tmp_path, old, new, message):
    with pytest.raises(fxto.InputError, match=f"problem.toml.*({message})") as caught:
        read(tmp_path, TEXT.replace(old, new))
    assert len(str(caught.value).splitlines()) <= 21


@pytest.mark.parametrize("key", ["support.2.fix", "support.².fix"])
def test_a_bad_key_of_a_preset_is_blamed_on_the_file(tmp_path, key):
    with pytest.raises(fxto.InputError, match=r"problem\.toml: presets\.fine: .*has no entry"):
        read(tmp_path, TEXT.replace("mesh.cells", key), {"preset": "fine"})
