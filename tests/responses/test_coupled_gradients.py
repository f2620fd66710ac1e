"""Gradients with joints, springs, rigid regions, masses, inertia relief, spin and heat."""

import numpy as np
import pytest
from cases import FIBERS, cantilever, save, script
from marks import in_full
from mpi4py import MPI
from responses.test_smooth_gradients import SAME_ON_RANKS, Probe

import fxto

BORES = [{"center": (x, 0.5), "radius": 0.161} for x in (0.35, 1.65)]
TOP, END = {"y": 1, "x": (0.8, 1.2)}, {"x": 2}
PLATE = """Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.35, 0.5, 0, 0.16}; Disk(3) = {1.65, 0.5, 0, 0.16};
BooleanDifference{Surface{1}; Delete;}{Surface{2, 3}; Delete;}"""
MATERIAL = FIBERS | {
    "density": 2,
    "fiber": FIBERS["fiber"] | {"expansion": 0.1},
    "matrix": FIBERS["matrix"] | {"expansion": 0.5},
}


def mixed(kind, folder, dim=2):
    """Two cases with scatter, on a part with a void in its middle."""

    def vector(*given):
        return given[:dim]

    pushes = [
        {"where": TOP, "force": vector(0.3, -1, 0.2), "case": "a"},
        {"where": END, "force": vector(-2, 0.1, 0.1), "case": "b", "at": vector(2.3, 0.4, 0.2)},
    ]
    weight = {"acceleration": vector(0.2, -0.5, 0.1), "case": "a"}
    spin = {"spin": {"rate": 0.7, "center": vector(-0.3, 0.2, 0)}, "case": "b"}
    heat = {"temperature": 2, "where": {"x": (0.55, 1.7)}, "case": "a"}
    mass = {"where": {"y": 0, "x": (1.2, 1.8)}, "mass": 0.7, "at": vector(1.5, -0.2, 0.3)}
    tables = {
        "bores": {
            "mesh": {"file": script(folder, PLATE), "grid": 0.085},
            "support": [{"where": it, "joint": "pin"} for it in BORES],
            "load": [*pushes, weight],
        },
        "flight": {
            "inertia_relief": True,
            "support": {"where": {"x": 0}, "joint": "link", "direction": "x", "stiffness": 3},
            "load": [*pushes, spin],
            "mass": mass,
        },
        "heat": {
            "support": [
                {"where": {"x": 0}, "joint": "ball", "rigid": True},
                {"where": {"y": 0, "x": (1.2, 1.8)}, "fix": list("yz"[: dim - 1]), "stiffness": 5},
            ],
            "load": [pushes[0], pushes[1] | {"rigid": True}, heat, spin],
        },
    }[kind]
    sway = {"response": "displacement", "where": TOP}
    objective = dict.fromkeys(("strain_energy", "compliance", "peak_stress", "frequency"), 1)
    return cantilever(
        "quadrilateral" if dim == 2 else "hexahedron",
        (16, 8) if dim == 2 else (10, 6, 2),
        material=MATERIAL,
        design={
            "void": {"center": vector(1, 0.47, 0), "radius": 0.27, "axis": "z"},
            "filter_radius": 1.3,
            "min_thickness": 0,
        },
        objective=objective | {"sway": sway} | ({} if kind == "flight" else {"buckling": 1}),
        **tables,
    )


KINDS = ["bores", "flight", "heat"]


@pytest.mark.parametrize("kind", KINDS)
def test_those_on_the_smooth_part_match_central_differences(kind, tmp_path):
    probe, step = Probe(mixed(kind, tmp_path), MPI.COMM_SELF), 1e-6
    ahead, behind = probe.at(step).values, probe.at(-step).values
    for name, slope in probe.slopes().items():
        assert slope == pytest.approx((ahead[name] - behind[name])[0] / (2 * step), rel=1e-3), name


@pytest.mark.parametrize(
    ("kind", "dim"), [*((it, 2) for it in KINDS), ("flight", 3), in_full("heat", 3)]
)
def test_those_on_the_facets_have_a_taylor_rate_of_two(kind, dim, tmp_path):
    tests = fxto.check(mixed(kind, tmp_path, dim), gradients=True)["gradients"]
    assert min(test["rate"] for test in tests.values()) >= 1.9, tests


@pytest.mark.parametrize("kind", [in_full("bores"), "flight", in_full("heat")])
def test_one_rank_and_three_agree(kind, on_ranks, tmp_path):
    on_ranks(3, SAME_ON_RANKS, save(mixed(kind, tmp_path), tmp_path / "p.toml"))


@pytest.mark.parametrize("kind", ["flight", "heat"])
def test_the_solver_without_a_matrix_agrees_with_a_factorization(kind, tmp_path):
    def checked(method):
        problem = mixed(kind, tmp_path, 3)
        tables = {
            "solver": fxto.Solver(method=method),
            "objective": {"strain_energy": fxto.Term()},
            "verify": fxto.Verify(samples=1, refinements=1, buckling=False),
        }
        summary = fxto.evaluate(problem.model_copy(update=tables))
        peaks = [case["peak_stress"] for case in summary["cases"].values()]
        return [summary["verified"]["strain_energy"]["value"], *peaks]

    np.testing.assert_allclose(checked("iterative"), checked("direct"), rtol=2e-3)
