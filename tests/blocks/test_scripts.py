"""The two scripts on coarse meshes. tests/full/test_blocks.py runs them as they are."""

import ast
import contextlib
import io
import re

import numpy as np
import pytest
import ufl
from cut_problems import printed, script
from launch import ROOT

import fxto
from fxto import blocks
from fxto.cli.demos import copy_demo

SMALL = {
    "heat_sink": script(
        "heat_sink",
        size=("= 100, 150,", "= 50, 3,"),
        holes=("count=(10, 10)", "count=(6, 6), radius=0.04"),
    ),
    "own_loop": script(
        "own_loop",
        cells=("(120, 40)", "(60, 20)"),
        holes=("(18, 6), radius=0.06667", "(6, 2), radius=0.15"),
        library=("count=200", "count=4"),
        steps=("range(300)", "range(3)"),
    ),
}
ON_RANKS = """
import contextlib, sys
from mpi4py import MPI

with open(f"{MPI.COMM_WORLD.rank}.txt", "w") as log, contextlib.redirect_stdout(log):
    exec(sys.argv[1], {})
"""


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """`ran(name)` gives a small script's names, and what it has printed."""
    done = {}

    def run(name):
        if name not in done:
            names, log = {}, io.StringIO()
            with contextlib.chdir(tmp_path_factory.mktemp(name)), contextlib.redirect_stdout(log):
                exec(SMALL[name], names)
            done[name] = names, log.getvalue()
        return done[name]

    return run


@pytest.mark.parametrize(("name", "most"), [("heat_sink", 90), ("own_loop", 50)])
def test_init_hands_out_a_short_script_with_only_public_names(name, most, tmp_path):
    (path,) = copy_demo(name, tmp_path)
    text = path.read_text(encoding="utf-8")
    assert len(text.splitlines()) <= most
    public = {"fxto": {*fxto.__all__, "blocks"}, "blocks": set(blocks.__all__)}
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert node.attr in public.get(getattr(node.value, "id", ""), {node.attr})
    assert re.findall(r".*import.*\bfxto.*|from fxto.*", text) == [
        "import fxto",
        "from fxto import blocks",
    ]


def test_the_heat_sinks_gradient_has_a_taylor_rate_of_two(ran):
    assert 1.9 <= ran("heat_sink")[0]["check"].rate < 2.1


def test_the_heat_sinks_weak_form_meets_the_closed_form_in_a_cut_ring(ran):
    # A quarter ring stands on the wall, and has insulated sides. With the source 1/r² and k = 2,
    # T = (πα − α²) / 4 at the angle α.
    names = ran("heat_sink")[0]
    level_set = blocks.LevelSet(names["board"], filter_radius=0)
    cut = level_set.cut(level_set.start(lambda x: abs(np.hypot(x[0], x[1]) - 0.5) - 0.073))
    V = blocks.Space(level_set)
    T, v = ufl.Coefficient(V), ufl.TestFunction(V)
    cut.solve(names["conduction"](V, 2, T, v) - v / ufl.dot(V.x, V.x) * V.dx, T)
    solid = cut.to_pyvista(T=T)
    angle = np.arctan2(solid.points[:, 1], solid.points[:, 0])
    exact = (np.pi * angle - angle**2) / 4
    assert np.abs(solid["T"] - exact).max() < 0.01 * exact.max()


def test_the_own_loops_weak_form_gives_the_energy_of_a_run(ran):
    names = ran("own_loop")[0]
    level_set, V, u = names["level_set"], names["V"], names["u"]
    cut = level_set.cut(np.full(len(level_set.points), -1))
    C = blocks.RandomField(V, fxto.Isotropic(E=4, nu=0.3))
    cut.solve(ufl.replace(names["F"], {names["C"]: C}), u)
    problem = fxto.Problem(
        mesh=fxto.Mesh(box=(3, 1), cells=(60, 20)),
        material=fxto.Isotropic(E=4, nu=0.3),
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": names["ROLLER"], "fix": "y"}],
        load={"where": names["PAD"], "force": (0, -1)},
        verify={"refinements": 0},
    )
    expected = fxto.evaluate(problem)["responses"]["strain_energy"]["mean"]
    assert cut.assemble(-20 * u[1] * V.ds(names["PAD"])) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", SMALL)
def test_two_ranks_print_what_one_does(name, ran, on_ranks, tmp_path):
    on_ranks(2, ON_RANKS, SMALL[name], cwd=tmp_path)
    expected = printed(ran(name)[1])
    assert expected.shape == (3, 2)
    assert printed((tmp_path / "0.txt").read_text()) == pytest.approx(expected, abs=2e-4)
    assert (tmp_path / f"{name}.vtu").is_file()


def test_the_tutorial_quotes_the_script():
    page = (ROOT / "docs/blocks.md").read_text(encoding="utf-8")
    quoted = "".join(re.findall(r"```python\n(.*?)```", page, re.S)).splitlines()
    lines = {line.strip() for line in script("heat_sink").splitlines()}
    assert len(quoted) > 20 and {line.strip() for line in quoted} <= lines
