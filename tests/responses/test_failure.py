"""The parts of `failure_probability`: the worst plane, the draws of loads, and the gradient."""

import grids
import numpy as np
import pytest
from cases import FIBERS, cantilever, irregular_mesh, save, stored_mesh, study_of
from marks import in_full
from mpi4py import MPI
from scipy.optimize import minimize
from weakest_link import weibull

import fxto
from fxto.cutfem.tessellation import Tessellation
from fxto.design.parametrization import Variables
from fxto.micro.layouts import independent
from fxto.physics.forms import voigt_index
from fxto.responses.worst_plane import raise_to_worst_plane
from fxto.study.sampling import Purpose
from fxto.study.severe_loads import SevereLoads
from fxto.study.smooth_study import on_smooth_part
from fxto.verify.taylor import taylor_test

NAME = "failure_probability"
SAME_ON_RANKS = """
import sys
import numpy as np
from mpi4py import MPI
import fxto
from responses.test_failure import probed

problem = fxto.load(sys.argv[1])
alone, shared = (probed(problem, it, smooth=True)[:2] for it in (MPI.COMM_SELF, MPI.COMM_WORLD))
np.testing.assert_allclose(shared, alone, rtol=1e-6)
"""


def searched(P, Q):
    """The most of √(p q), by a search over the normals."""

    def product(normals):
        p, q = (np.sum(normals @ it[voigt_index(3)] * normals, -1).clip(0) for it in (P, Q))
        return np.sqrt(p * q) / np.sum(normals**2, axis=-1)

    normals = np.random.default_rng(0).normal(size=(3000, 3))
    return -minimize(lambda n: -product(n), normals[product(normals).argmax()], tol=1e-10).fun


@pytest.mark.parametrize("kept", [[1] * 6, [1, 1, 0, 0, 0, 1], [1, 1, 1, 0, 0, 0]])
def test_the_worst_plane_and_its_slopes_are_those_of_a_search(kept):
    P, Q, dP, dQ = np.random.default_rng(1).normal(size=(4, 40, 6)) * kept

    def found(step):
        stress, slopes = np.zeros(40), np.zeros((40, 2, 6))
        raise_to_worst_plane(P + step * dP, Q + step * dQ, stress, slopes)
        return stress, np.sum(slopes[:, 0] * dP + slopes[:, 1] * dQ, axis=1)

    stress, slope = found(0)
    clear = stress > 0.01  # or else the search may miss the few planes that count
    assert stress[clear] == pytest.approx(list(map(searched, P[clear], Q[clear])), abs=1e-6)
    assert max(map(searched, P[~clear], Q[~clear]), default=0) <= 0.01
    assert slope == pytest.approx((found(1e-5)[0] - found(-1e-5)[0]) / 2e-5, abs=1e-3)


@pytest.mark.parametrize("stress", [(2, 2, 2, 0, 0, 0), (2, 2, -1, 0, 0, 0), (0, 0, 0, 0, 0, 2)])
def test_equal_principal_stresses_do_no_harm(stress):
    found, tensor = np.zeros(1), np.array([stress], dtype=float)
    raise_to_worst_plane(tensor, tensor, found, np.zeros((0, 2, 6)))
    assert found == pytest.approx([2])


def test_severe_loads_find_a_steep_mean_with_far_fewer_draws_than_even_ones():
    loads = [
        {"where": {"x": 2}, "force": (1, 0), "magnitude": (0, 1), "angle": (0, 40), "case": case}
        for case in "ab"
    ]
    severe = SevereLoads(cantilever(load=loads), 30)
    draws = [it for key in range(500) for it in severe.draw((key,), 4)]
    terms = np.array([np.sum(it.turns[:, 1, 0] ** 30) * 4 * it.weight for it in draws])
    sines = np.sin(np.radians(40) * (np.arange(1000) + 0.5) / 1000)
    mean, square = 2 * np.mean(sines**30) / 31, 2 * np.mean(sines**60) / 61
    assert terms.mean() == pytest.approx(mean, rel=0.1)
    assert terms.var() < square / 10


@pytest.mark.parametrize("dim", [2, 3])
def test_the_simplices_of_a_trimmed_grid_fill_the_envelope_and_cover_it(dim, tmp_path):
    study, _ = study_of(
        cantilever(
            mesh=grids.stored_grid(tmp_path, grids.box(dim), 0.23),
            load={"where": {"x": 2}, "pressure": 1},
        )
    )
    system = study.part_of(-np.ones(study.subdomain.owned_nodes)).system
    found = Tessellation(system.solid, study.subdomain.facets(study.domain.mesh, np.zeros(0, int)))
    volume, area = (it.sum() for it in found.measures)
    assert volume == pytest.approx(study.domain.volume, rel=2e-3)
    assert area == pytest.approx(study.domain.mesh.boundary.area.sum(), rel=1e-6)


def demanding(kind, folder, random_loads=False):
    """All kinds of flaws and cycles, and voids across a support and a face."""
    dim = 3 if kind in ("hexahedron", "solid grid") else 2
    mesh = {"box": (2, 1), "cells": (16, 8)}
    if "grid" in kind:
        mesh = grids.stored_grid(folder, grids.box(dim), 0.13 if dim == 2 else 0.21)
    elif kind != "box":
        mesh = stored_mesh(folder, irregular_mesh(kind, (14, 8) if dim == 2 else (7, 4, 2)))
    pores = {"model": "pores", "gumbel": {"location": 1e-3, "scale": 2e-4}, "volume": 1}
    centres = [(0, 0.5, 0), (1, 0.48, 0), (1.4, 1.1, 0)]
    scatter = {"magnitude": (0.5, 1), "angle": (-10, 20)} if random_loads else {}
    return cantilever(
        mesh=mesh,
        material=FIBERS,
        load=[
            {"where": {"x": 2}, "force": (0, -1, 0.2)[:dim], "case": "down", **scatter},
            {"where": {"x": 2}, "pressure": 3, "case": "in"},
        ],
        cycle=[{"between": ("down", "in")}, {"case": "down", "ratio": -0.5}],
        flaws=[
            weibull(8, strength=60),
            weibull(12, strength=70, volume=None, area=1),
            pores | {"threshold_range": 5, "endurance_range": 900},
        ],
        design={
            "void": [{"center": c[:dim], "radius": 0.31, "axis": "z"} for c in centres],
            "filter_radius": 1.3,
            "min_thickness": 0,
        },
        objective={NAME: 1},
    )


def probed(problem, comm, smooth):
    """The value, its slope in some direction, and the function that gives values along that."""
    study, theta = study_of(problem, comm)
    study, nodes = on_smooth_part(study) if smooth else study, study.subdomain.node_id[: len(theta)]
    theta = 0.6 * theta + 0.02 * (independent((0, 1), nodes) - 0.5)
    direction = independent((0, 2), nodes) - 0.25

    def at(step, gradients=False):
        def draw(number):
            return study.sampler.draw(Purpose.CHECK, 0, number)

        shape = study.shape(Variables(theta + step * direction))
        return study.evaluate(shape, draw, 1, 1e-11, gradients, smooth=True)

    base = at(0, gradients=True)
    by_theta = study.parametrization.pull_back(Variables(theta), base.gradients[NAME])[0]
    slope = study.ranks.group.allreduce(by_theta @ direction)
    return base.values[NAME][0], slope, lambda step: at(step).values[NAME][0]


@pytest.mark.parametrize("smooth", [True, False], ids=["smooth", "faceted"])
@pytest.mark.parametrize("kind", ["box", "grid", "triangle", "hexahedron", in_full("solid grid")])
def test_the_gradient_matches_a_central_difference(kind, smooth, tmp_path):
    _, slope, at = probed(demanding(kind, tmp_path, kind == "box"), MPI.COMM_SELF, smooth)
    assert slope == pytest.approx((at(1e-6) - at(-1e-6)) / 2e-6, rel=1e-3)


@pytest.mark.parametrize("kind", ["box", in_full("solid grid")])
def test_one_rank_and_three_find_the_same_gradient(kind, on_ranks, tmp_path):
    on_ranks(3, SAME_ON_RANKS, save(demanding(kind, tmp_path, True), tmp_path / "p.toml"))


@pytest.mark.parametrize("cell_type", ["quadrilateral", in_full("hexahedron")])
def test_the_taylor_rate_is_two(cell_type):
    problem = cantilever(
        cell_type,
        design={
            "void": {"center": (1, 0.5, 0)[: 2 + (cell_type == "hexahedron")], "radius": 0.3},
            "nucleation": 5,
        },
        flaws=weibull(15, strength=60),
        objective={"volume": 1},
        constraint={"response": NAME, "max": 1e-6},
    )
    assert taylor_test(*study_of(problem))[NAME]["rate"] >= 1.9


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"flaws": []}, "constraint.0: a failure_probability needs flaws"),
        ({"constraint": {"response": NAME, "max": 5}}, "constraint.0.max: a probability is"),
        ({"constraint": {"response": NAME, "min": 0.1}}, "constraint.0.min: a probability is"),
        ({"objective": {NAME: {"statistic": "cvar", "level": 0.9}}}, "takes in all scatter"),
        ({"flaws": weibull(9, area=1)}, "flaws.0.area: flaws lie in the `volume` or"),
        ({"flaws": weibull(9, volume=None)}, "flaws.0.volume: give the size"),
        ({"flaws": weibull(9, scan=True)}, 'flaws.0.scan: belongs to model = "pores"'),
        ({"flaws": weibull(9, coupons="t.csv")}, "flaws.0.modulus: is fitted"),
        ({"flaws": {"model": "weibull", "coupons": "t.csv"}}, "flaws.0.coupons: .*t.csv: cannot"),
        ({"cycle": {"between": ("default", "up")}}, "cycle.0.between: no load has the case 'up'"),
        ({"cycle": {"ratio": 1}}, "cycle.0.ratio: a ratio of 1 is a steady load"),
        (
            {"flaws": {"model": "pores", "scan": True, "threshold_range": 1, "endurance_range": 1}},
            "flaws.0.model: pores fail in fatigue",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(tables, fault):
    with pytest.raises(fxto.InputError, match=fault):
        defaults = {"flaws": weibull(9), "constraint": {"response": NAME, "max": 0.01}}
        fxto.check(cantilever(**defaults | tables))
