"""Spin and temperature, against closed forms."""

import numpy as np
import pytest
from cases import FIBERS, UNIT, script
from marks import in_full
from mpi4py import MPI

import fxto
from fxto.micro import chopped_fiber
from fxto.micro.expansion import library_expansion
from fxto.micro.tensors import isotropic_stiffness
from fxto.physics.laminate import laminate

WARM = UNIT | {"expansion": 1e-3, "density": 2.0}
HEAT = {"temperature": 50}


def problem(dim=2, **tables):
    mesh = {"box": (20, 1, 1)[:dim], "cells": {2: (40, 4), 3: (20, 2, 2)}[dim]}
    defaults = {"mesh": mesh, "material": WARM, "load": HEAT, "verify": {"buckling": False}}
    return fxto.Problem(**defaults | {"design": {"min_thickness": 0}, "constraint": []} | tables)


def between_walls(dim):
    """Walls without friction, and points that stop it sliding."""
    walls = [{"where": {"x": x}, "fix": "x"} for x in (0, 20)]
    return walls + [{"where": {axis: 0}, "symmetry": True} for axis in "yz"[: dim - 1]]


@pytest.mark.parametrize(("dim", "plane"), [(2, "stress"), (2, "strain"), (3, "stress")])
def test_a_heated_bar_between_walls_has_the_stress_that_it_cannot_expand_by(dim, plane):
    stress = 0.05 / (1 - 0.3 * (plane == "strain"))  # then σ_zz is the same, and so is von Mises's
    tables = {"material": WARM | {"plane": plane}, "support": between_walls(dim)}
    summary = fxto.evaluate(problem(dim, **tables))
    case = summary["cases"]["default"]
    assert case["peak_stress"] == pytest.approx(stress, rel=1e-3)
    assert case["reactions"][0]["force"][0] == pytest.approx(stress, rel=1e-3)
    if plane == "stress":
        assert summary["verified"]["strain_energy"]["value"] == pytest.approx(20 * stress**2, 1e-3)


@pytest.mark.parametrize("rigid", [False, True])
def test_between_two_pins_it_has_the_same_and_on_a_link_none(rigid):
    pins = [{"where": {"x": x}, "joint": "pin", "rigid": rigid} for x in (0, 20)]
    held = fxto.evaluate(problem(support=pins))["cases"]["default"]
    assert held["reactions"][0]["force"][0] == pytest.approx(0.05, rel=0.01)
    link = {"where": {"x": 20}, "joint": "link", "direction": "y"}
    free = fxto.evaluate(problem(support=[pins[0] | {"rigid": False}, link]))["cases"]["default"]
    assert free["peak_stress"] < 1e-7
    assert free["peak_displacement"] == pytest.approx(20 * 0.05, rel=1e-3)


@pytest.mark.parametrize("split", [0.5, 0.4])
def test_a_strip_of_two_metals_has_timoshenkos_curvature(split):
    """The second case has the joint between the metals within cells."""
    m, n = split / (1 - split), 1 / 3
    stiff = 3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))
    curvature = 6 * 0.6e-3 * 50 * (1 + m) ** 2 / stiff
    tables = {
        "mesh": {"box": (20, 1), "cells": (80, 8)},
        "part": {"where": {"y": (split, 1)}, "E": 3, "nu": 0.3, "expansion": 0.4e-3},
        "support": [
            {"where": {"x": 0}, "symmetry": True},
            {"where": {"center": (0, 0)}, "fix": "y"},
        ],
        "constraint": {
            "response": "displacement",
            "where": {"center": (20, 0)},
            "direction": "y",
            "max": 99,
        },
    }
    tip = fxto.evaluate(problem(**tables))["verified"]["displacement"]["value"]
    assert tip == pytest.approx(curvature * 20**2 / 2, rel=0.01)


def test_a_temperature_in_half_of_a_bar_gives_half_the_force():
    load = HEAT | {"where": {"x": (3.2, 13.2)}}
    case = fxto.evaluate(problem(load=load, support=between_walls(2)))["cases"]["default"]
    assert case["reactions"][0]["force"][0] == pytest.approx(0.025, rel=1e-3)


def test_the_stiffest_heated_part_is_by_default_that_of_least_compliance():
    """Less strain energy would be had by cutting the part loose, but more solid lowers this."""
    whole = problem(support=[{"where": {"x": x}} for x in (0, 20)])
    assert "compliance" in whole.objective and "strain_energy" not in whole.objective
    necked = whole.model_copy(update={"design": fxto.Design(void={"x": (8, 12), "y": (0.3, 2)})})
    full, thin = (fxto.evaluate(it)["verified"] for it in (whole, necked))
    assert thin["strain_energy"]["value"] < full["strain_energy"]["value"]
    assert thin["compliance"]["value"] > full["compliance"]["value"]


@pytest.mark.parametrize("cells", [{"grid": 0.23}, in_full({"size": 0.25})])
def test_a_spinning_disc_has_its_peak_at_the_bore(cells, tmp_path):
    text = """Disk(1) = {3, 2, 0, 5}; Disk(2) = {3, 2, 0, 1};
    BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""
    tables = {
        "mesh": {"file": script(tmp_path, text), **cells},
        "support": {"where": {"center": (3, 2), "radius": 1.01}, "joint": "pin"},
        "load": {"spin": {"rate": 3, "axis": "z", "center": (3, 2)}},
        "constraint": {"response": "peak_stress", "max": 1e3},
    }
    found = fxto.evaluate(problem(inertia_relief=True, **tables))["verified"]["peak_stress"]
    assert found["value"] == pytest.approx(2 * 9 * (3.3 * 25 + 0.7 * 1) / 4, rel=0.02)


def test_a_blade_and_the_mass_at_its_tip_pull_on_the_hub():
    tables = {"support": {"where": {"x": 0}}, "mass": {"where": {"x": 20}, "mass": 5}}
    load = {"spin": {"rate": 2, "axis": "y", "center": (-10, 0, 0.5)}}
    case = fxto.evaluate(problem(3, load=load, **tables))["cases"]["default"]
    assert case["reactions"][0]["force"][0] == pytest.approx(-4 * (40 * 20 + 5 * 30), rel=1e-5)


def test_layers_of_two_phases_expand_as_the_closed_form_says():
    """Along the layers the strain is common, and across them they are free."""
    E, nu, alpha, shares = np.array([[10, 1], [0.2, 0.35], [1e-5, 6e-5], [0.3, 0.7]])
    phases = [{"E": a, "nu": b, "expansion": c} for a, b, c in zip(E, nu, alpha, strict=True)]
    material = fxto.TwoPhase(stiff=phases[0], soft=phases[1], period=1, max_wavenumber=3)
    tensors = np.array([isotropic_stiffness(*it, 3) for it in zip(E, nu, strict=True)])
    library = laminate(tensors, shares[None], np.array([[0.0, 0, 1]]))
    along = np.average(alpha, weights=shares * E / (1 - nu))
    across = shares @ (alpha - 2 * nu / (1 - nu) * (along - alpha))
    expected = [[along, along, across, 0, 0, 0]]
    np.testing.assert_allclose(library_expansion(material, 0, library), expected, atol=1e-15)


def test_endless_fibres_expand_along_themselves_by_the_rule_of_mixtures():
    """That is exact if both phases have the same Poisson's ratio."""
    given = FIBERS | {"aspect_ratio": 1e5, "in_plane_angle": 0, "out_of_plane_angle": 0}
    given["fiber"], given["matrix"] = (
        given["fiber"] | {"expansion": 1},
        given["matrix"] | {"expansion": 7},
    )
    material = fxto.ChoppedFiber(**given)
    library = chopped_fiber.build(material, 3, 0, MPI.COMM_SELF, None)
    fiber, _, matrix, _, share, *_ = chopped_fiber.draws(material, 0).T
    expected = (share * fiber + 7 * (1 - share) * matrix) / (share * fiber + (1 - share) * matrix)
    np.testing.assert_allclose(library_expansion(material, 0, library)[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"material": UNIT}, "material.expansion: a temperature needs it"),
        ({"load": HEAT | {"angle": 5}}, "angle: a temperature has no direction"),
        ({"load": {"spin": {"rate": 1}}, "material": UNIT}, "material.density: a spin needs it"),
        ({"load": {"spin": {"rate": 1, "axis": (1, 0, 1)}}}, "load.0.spin.axis: in 2D"),
    ],
)
def test_what_is_missing_is_named(tables, message):
    with pytest.raises(fxto.InputError, match=message):
        fxto.check(problem(support={"where": {"x": 0}}, **tables))
