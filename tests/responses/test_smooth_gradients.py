"""Gradients of the smooth part's responses, with second-order elements."""

import grids
import numpy as np
import pytest
from cases import FIBERS, cantilever, irregular_mesh, save, stored_mesh, study_of
from marks import in_full
from mpi4py import MPI

import fxto
from fxto.design.parametrization import Variables
from fxto.micro.layouts import independent
from fxto.responses.registry import RESPONSES
from fxto.study.sampling import Purpose
from fxto.study.smooth_study import THINNESS, for_loop, on_smooth_part
from fxto.verify.taylor import taylor_test

SAME_ON_RANKS = """
import sys
import numpy as np
from mpi4py import MPI
import fxto
from responses.test_smooth_gradients import Probe

problem = fxto.load(sys.argv[1])
alone, shared = Probe(problem, MPI.COMM_SELF), Probe(problem, MPI.COMM_WORLD)
for name, slope in alone.slopes().items():
    np.testing.assert_allclose(shared.slopes()[name], slope, rtol=1e-6, err_msg=name)
    np.testing.assert_allclose(shared.base.values[name], alone.base.values[name], rtol=1e-8)
"""


class Probe:
    """A design with uneven multipliers, and a direction in which to move it."""

    def __init__(self, problem, comm):
        plain, theta = study_of(problem, comm)
        self.study, nodes = on_smooth_part(plain), plain.subdomain.node_id[: len(theta)]
        self.theta = 0.6 * theta + 0.02 * (independent((0, 1), nodes) - 0.5)
        self.direction = independent((0, 2), nodes) - 0.25
        peak = self.study.responses["peak_stress"].extreme
        self.multipliers = {peak: 1 + 3 * independent((0, 3), nodes)}
        self.target = self.study.shape(Variables(self.theta)).target
        self.base = self.at(0, gradients=True)

    def at(self, step, gradients=False):
        study = self.study
        return study.evaluate(
            study.shape(Variables(self.theta + step * self.direction), self.target),
            lambda number: study.sampler.draw(Purpose.CHECK, 0, number),
            samples=1,
            tolerance=1e-11,
            gradients=gradients,
            smooth=True,
            multipliers=self.multipliers,
        )

    def slopes(self):
        pull_back, comm = self.study.parametrization.pull_back, self.study.ranks.group
        return {
            name: comm.allreduce(pull_back(Variables(self.theta), by_phi)[0] @ self.direction)
            for name, by_phi in self.base.gradients.items()
        }


@pytest.fixture
def own_response(monkeypatch):
    def shear_work(f):
        return f.stress[0, 1] * f.strain[0, 1] * f.dx + f.u[1] ** 2 * f.ds

    monkeypatch.setitem(RESPONSES, "shear_work", None)
    fxto.response(shear_work)


def demanding(kind, folder, **further):
    """All kinds of responses, two cases, a body load, and voids across a support and a face."""
    dim = 3 if kind in ("hexahedron", "tetrahedron") else 2
    mesh = {"box": (2, 1), "cells": (16, 8)}
    if kind == "grid":
        mesh = grids.stored_grid(folder, grids.box(2), 0.13)
    elif kind != "box":
        mesh = stored_mesh(folder, irregular_mesh(kind, (14, 8) if dim == 2 else (7, 4, 2)))
    centres = [(0, 0.5, 0), (1, 0.48, 0), (1.4, 1.1, 0)]
    return cantilever(
        mesh=mesh,
        material=FIBERS | {"density": 2},
        load=[
            {"where": {"x": 2}, "force": (0, -1, 0.2)[:dim], "case": "down"},
            {"where": {"x": 2}, "pressure": 3, "case": "in"},
            {"acceleration": (0.5, -1, 0)[:dim]},
        ],
        design={
            "void": [{"center": c[:dim], "radius": 0.31, "axis": "z"} for c in centres],
            "filter_radius": 1.3,
            "min_thickness": 0,
        },
        objective={
            **dict.fromkeys(("strain_energy", "volume", "peak_stress", "frequency"), 1),
            **dict.fromkeys(("compliance", "mass", "perimeter"), 1),
            **further,
            "sway": {"response": "displacement", "where": {"x": 2}},
            "buckling": {"case": "in"},
            "sag": {"response": "displacement", "where": {"x": 2}, "direction": "-y"},
        },
    )


@pytest.mark.parametrize("kind", ["box", "grid", "triangle", "hexahedron"])
def test_every_gradient_matches_a_central_difference(kind, own_response, tmp_path):
    probe, step = Probe(demanding(kind, tmp_path, shear_work=1), MPI.COMM_SELF), 1e-6
    ahead, behind = probe.at(step).values, probe.at(-step).values
    assert probe.base.values[THINNESS] > 0
    for name, slope in probe.slopes().items():
        assert slope == pytest.approx((ahead[name] - behind[name])[0] / (2 * step), rel=1e-3), name


@pytest.mark.parametrize("kind", ["box", in_full("grid")])
def test_one_rank_and_three_find_the_same_gradients(kind, on_ranks, tmp_path):
    on_ranks(3, SAME_ON_RANKS, save(demanding(kind, tmp_path), tmp_path / "p.toml"))


def test_the_taylor_test_examines_the_gradients_that_the_loop_follows():
    problem = cantilever(
        design={"void": {"center": (1, 0.5), "radius": 0.3}, "nucleation": 5},
        objective={"volume": 1},
        constraint={"response": "peak_stress", "max": 30},
    )
    study, theta = study_of(problem)
    assert for_loop(study).quadratic
    rates = [result["rate"] for result in taylor_test(study, theta).values()]
    assert np.min(rates) >= 1.9
