"""Sliding supports, points, moments, bearings and supports by case, against closed forms."""

import numpy as np
import pytest
from cases import CELL_TYPES, UNIT, cantilever, energy, given, script, study_of

import fxto
from fxto.design.parametrization import Variables
from fxto.verify.taylor import taylor_test

every_cell = pytest.mark.parametrize("cell_type", CELL_TYPES)
# The plate on a frictionless pin: scikit-fem, with radial constraints at the nodes, and with the
# load on the whole facets that have their midpoints in its region.
PIN = 0.003436
CLAMPED = 0.002916
PLATE = """Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {0.3, 0.5, 0, 0.15};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""


def in_balance(case, tolerance=1e-6):
    scale = max(
        np.linalg.norm(part["force"]) + np.linalg.norm(part["moment"])
        for part in [case, *case["reactions"]]
    )
    return all(
        np.abs(np.sum([part[key] for part in [case, *case["reactions"]]], axis=0)).max()
        < tolerance * scale
        for key in ("force", "moment")
    )


def test_a_curved_symmetry_support_slides_without_friction():
    summary = fxto.evaluate(given("curved_symmetry_locks", solver__snap_regions=True))
    assert summary["strain_energy"]["mean"] == pytest.approx(PIN, rel=1e-3)
    pin = summary["cases"]["default"]["reactions"][0]
    assert pin["moment"][2] == pytest.approx(
        0.3 * pin["force"][1] - 0.5 * pin["force"][0], abs=1e-6
    )


@pytest.mark.parametrize(
    ("dim", "key", "size"), [(2, "grid", 0.025), (3, "size", 0.05), (3, "grid", 0.05)]
)
def test_a_pin_transmits_no_torque_on_tetrahedra_and_grids(dim, key, size, tmp_path):
    """The same plate on coarser cells, which are stiffer, whether it is clamped or not."""
    extrude = "Extrude {0, 0, 0.2} {Surface{3};}" * (dim == 3)
    plane = given("curved_symmetry_locks")
    bore = {"center": (0.3, 0.5, 0)[:dim], "radius": 0.151, "axis": "z"}
    supports = [{"where": bore, "symmetry": True}, *[{"where": {"z": 0}, "fix": "z"}] * (dim == 3)]
    tables = {
        "mesh": {"file": script(tmp_path, PLATE + extrude), key: size},
        "material": plane.material,
        "load": {"where": {"x": [1, 1.2], "y": 1}, "force": (0, -1, 0)[:dim]},
    }
    sliding, clamped = (
        energy(fxto.Problem(support=[first, *supports[1:], plane.support[1]], **tables))
        for first in (supports[0], {"where": bore})
    )
    assert sliding / clamped == pytest.approx(PIN / CLAMPED, rel=0.02)
    with pytest.raises(fxto.InputError, match=r"rigid motion free.*rotate"):
        fxto.check(fxto.Problem(support=supports, **tables))


@pytest.mark.parametrize("mesh", [{"size": 0.07}, {"grid": 0.07}])
def test_gradients_are_exact_where_the_interface_crosses_a_sliding_bore(mesh, tmp_path):
    problem = cantilever(
        mesh={"file": script(tmp_path, PLATE), **mesh},
        support=given("curved_symmetry_locks").support,
        design={"void": {"center": (0.2, 0.4), "radius": 0.13}},
    )
    study, theta = study_of(problem)
    assert study.shape(Variables(theta)).system.supported.cut.crossed.any()
    result = taylor_test(study, theta)["strain_energy"]
    assert result["passed"]
    assert 0 < result["error"] < 1e-4


@every_cell
def test_a_moment_bends_a_beam_as_the_closed_form_says(cell_type):
    dim = CELL_TYPES[cell_type][0]
    cells = {2: (80, 40), 3: (32, 16, 1)}[dim]
    problem = cantilever(
        cell_type, cells, material=UNIT | {"nu": 0}, load={"where": {"x": 2}, "moment": 3}
    )
    inertia = (1 if dim == 2 else 0.5) / 12
    assert energy(problem) == pytest.approx(9 * 2 / inertia, rel=0.03 if dim == 3 else 3e-3)


@every_cell
def test_resultants_are_as_stated_and_reactions_balance_them(cell_type):
    dim = CELL_TYPES[cell_type][0]
    force, at = np.array([1.0, -2, 0.5 * (dim == 3)]), np.array([3.0, 1.5, 0.2 * (dim == 3)])
    moment = np.array([dim - 2, 2 - dim, 4.0])
    problem = cantilever(
        cell_type,
        material=UNIT | {"density": 3},
        support=[
            {"where": {"x": 0}},
            {"where": {"x": 0, "y": [0, 0.4]}, "fix": "x"},
            {"where": {"x": [1, 1.4], "y": 0}, "fix": "y", "value": [0.5], "case": "turned"},
        ],
        load=[
            {
                "where": {"x": 2},
                "force": force[:dim],
                "at": at[:dim],
                "moment": moment,
                "case": "off",
            },
            {
                "where": {"x": 2},
                "force": force[:dim],
                "at": at[:dim],
                "angle": 90,
                "case": "turned",
            },
            {"acceleration": (0, -1, 0)[:dim], "case": "weight"},
        ],
    )
    cases, weight = fxto.evaluate(problem)["cases"], np.array([0, -6 / (dim - 1), 0])
    turned = np.array([2, 1, force[2]])
    expected = {
        "off": (force, moment + np.cross(at, force)),
        "turned": (turned, np.cross(at, turned)),
        "weight": (weight, np.cross([1, 0.5, 0.25 * (dim == 3)], weight)),
    }
    for name, (its_force, its_moment) in expected.items():
        for found in (cases[name], fxto.check(problem)["cases"][name]):
            assert found["force"] == pytest.approx(its_force[:dim])
            assert found["moment"] == pytest.approx(its_moment)
        assert in_balance(cases[name])
        assert len(cases[name]["reactions"]) == 2 + (name == "turned")


def test_supports_by_case_give_the_sum_of_the_separate_problems():
    wall, prop = {"where": {"x": 0}}, {"where": {"x": [1.8, 2], "y": 0}, "fix": "y"}
    load = {"where": {"x": [1, 1.2], "y": 1}, "force": (0, -1)}
    design = {"void": {"center": (1.8, 0), "radius": 0.13}}
    both = cantilever(
        support=[wall, prop | {"case": "propped"}],
        load=[load | {"case": "free"}, load | {"case": "propped"}],
        objective={"strain_energy": 1, "stress": 1},
        design=design,
    )
    apart = [
        energy(cantilever(support=s, load=load, design=design)) for s in ([wall], [wall, prop])
    ]
    assert energy(both) == pytest.approx(sum(apart), rel=1e-8)
    assert all(test["passed"] for test in taylor_test(*study_of(both)).values())


@pytest.mark.parametrize(
    ("cell_type", "on_grid"),
    [*((name, False) for name in CELL_TYPES), ("quadrilateral", True), ("hexahedron", True)],
)
def test_a_beam_on_points_or_lines_turns_freely_on_them(cell_type, on_grid, tmp_path):
    """The lever rule gives the reactions only if the supports take no moment."""
    dim, tables = CELL_TYPES[cell_type][0], {}
    if on_grid:
        shape = "Rectangle(1) = {0, 0, 0, 2, 1};" if dim == 2 else "Box(1) = {0, 0, 0, 2, 1, 0.5};"
        tables["mesh"] = {"file": script(tmp_path, shape), "grid": 0.17}
    problem = cantilever(
        cell_type,
        support=[{"where": {"x": 0, "y": 0}}, {"where": {"x": 1.87, "y": 0}, "fix": "y"}],
        load={"where": {"center": (0.53, 1, 0.25)[:dim]}, "force": (0, -1, 0)[:dim]},
        **tables,
    )
    case = fxto.evaluate(problem)["cases"]["default"]
    assert case["reactions"][1]["force"][1] == pytest.approx(0.53 / 1.87, rel=1e-5)
    assert in_balance(case)


@pytest.mark.parametrize("key", ["size", "grid"])
def test_physical_points_hold_and_share_a_load(key, tmp_path):
    text = """Rectangle(1) = {0, 0, 0, 2, 1};
    Physical Point("feet") = {1, 2}; Physical Point("top") = {3, 4};"""
    problem = cantilever(
        mesh={"file": script(tmp_path, text), key: 0.11},
        support={"where": "feet"},
        load={"where": "top", "force": (0, -2)},
    )
    case = fxto.evaluate(problem)["cases"]["default"]
    assert [*case["force"], case["moment"][2]] == pytest.approx([0, -2, -2])


@pytest.mark.parametrize("key", ["size", "grid"])
def test_a_bearing_presses_on_half_of_its_bore_with_a_cosine(key, tmp_path):
    load = {"where": {"faces": 5}, "force": (0, 3), "angle": 30, "bearing": True}
    problem = cantilever(
        mesh={"file": script(tmp_path, PLATE), key: 0.02}, support={"where": {"x": 2}}, load=load
    )
    domain = study_of(problem)[0].model.domain
    (loading,), boundary = domain.loads, domain.mesh.boundary
    radial = boundary.midpoint[loading.where] - (0.3, 0.5)
    radial /= np.linalg.norm(radial, axis=1, keepdims=True)
    peak = 2 * 3 / (np.pi * 0.15)
    pressure = peak * np.maximum(radial @ (-0.5, 0.75**0.5), 0)
    np.testing.assert_allclose(loading.density, pressure[:, None] * radial, atol=5e-3 * peak)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"load": {"where": {"x": 2}, "force": (1, 0), "bearing": True}}, "a pin cannot carry"),
        ({"load": {"where": {"x": 2, "y": [0, 0.1]}, "moment": 1}}, "too few"),
        ({"load": {"where": {"x": 2}, "moment": (1, 0, 0)}}, "about z"),
        ({"load": {"where": {"x": 2}, "moment": 1, "at": (0, 0)}}, "load.0.at: is the point"),
        ({"load": {"where": {"x": 2}, "pressure": 1, "moment": 1}}, "does not go with"),
        ({"load": {"where": {"center": (2, 1)}, "pressure": 1}}, "a point or a line"),
        ({"load": {"where": {"center": (2.1, 0.5)}, "force": (0, 1)}}, "selects nothing"),
        ({"load": {"where": {"faces": [1]}, "force": (0, 1)}}, "not made from a CAD file"),
        ({"load": {"where": [1, 2], "force": (0, 1)}}, r"write \{ faces"),
        ({"support": {"where": {"center": (0, 0)}}}, "rigid motion free.*rotate"),
        (
            {
                "support": {"where": {"x": 0}, "case": "a"},
                "load": [{"where": {"x": 2}, "force": (0, 1), "case": c} for c in "ab"],
            },
            "in the case 'b' the supports leave",
        ),
        (
            {
                "support": {"where": {"x": 0}, "case": "wnid"},
                "load": {"where": {"x": 2}, "force": (0, 1), "case": "wind"},
            },
            "did you mean 'wind'",
        ),
    ],
)
def test_what_cannot_be_carried_is_refused(tables, message):
    with pytest.raises(fxto.InputError, match=message):
        fxto.check(cantilever(**tables))


def test_a_list_of_regions_is_their_union():
    halves = [{"x": 2, "y": [0, 0.6]}, {"x": 2, "y": [0.3, 1]}]
    joined = cantilever(load={"where": halves, "force": (0, -1)})
    assert energy(joined) == pytest.approx(energy(cantilever()), rel=1e-12)


def test_the_jet_brackets_four_cases_have_the_challenges_resultants():
    cases = fxto.check(given("jet_bracket", mesh__grid=6, design__holes={"count": [2, 2]}))["cases"]
    pin, angle = np.array([312.4, -108.3, 184.9]), np.radians(42)
    forces = {
        "vertical": [0, 0, 35600],
        "horizontal": [0, -37800, 0],
        "oblique": [0, -42300 * np.sin(angle), 42300 * np.cos(angle)],
        "torque": [0, 0, 0],
    }
    for name, force in forces.items():
        assert cases[name]["force"] == pytest.approx(force, abs=0.01)
        moment = np.add(np.cross(pin, force), [0, 0, 565e3 * (name == "torque")])
        assert cases[name]["moment"] == pytest.approx(moment, rel=1e-5, abs=1)
