"""A least thickness, symmetry, extrusion, overhangs and closed voids, on small problems."""

import json

import numpy as np
import printability
import pytest
import trimesh
from cases import UNIT, beam, cantilever, history, irregular_mesh, save, stored_mesh, study_of

import fxto
from fxto.design.parametrization import Variables
from fxto.design.stored import read_design
from fxto.loop.nucleation import SoftDomain, Softness

pytestmark = pytest.mark.usefixtures("no_pictures")

LOPSIDED = {"where": {"x": 2, "y": [0, 0.25]}, "force": (0.3, -1, 0.2)}
ALL_RULES = {
    "min_thickness": 0.2,
    "symmetry": {"z": 0.25},
    "overhang": {"direction": "y"},
    "closed_voids": False,
}


def shared_with_image(part, point, normal):
    image = part.copy().apply_transform(trimesh.transformations.reflection_matrix(point, normal))
    return trimesh.boolean.intersection([part, image], engine="manifold").volume / part.volume


def part_of(folder):
    fxto.export(folder, folder / "part.stl")
    return trimesh.load(folder / "part.stl")


@pytest.mark.parametrize(
    ("cell_type", "design"),
    [
        ("quadrilateral", {"min_thickness": 0.25, "overhang": {"direction": "x", "angle": 55}}),
        ("triangle", {"symmetry": {"y": 0.5}, "overhang": {"direction": "-x"}}),
        ("hexahedron", ALL_RULES),
        ("tetrahedron", {"extrude": "z", "overhang": {"direction": (1, 1, 0)}}),
    ],
)
def test_the_gradients_under_the_rules_are_exact(cell_type, design):
    problem = cantilever(cell_type, design={"holes": {"count": (2, 1), "radius": 0.25}, **design})
    tests = fxto.check(problem, gradients=True)["gradients"]
    assert "overhang_penalty" in tests
    assert all(test["passed"] for test in tests.values()), tests


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_the_gradients_of_nucleation_match_differences(cell_type):
    design = {"min_thickness": 0.25, "overhang": {"direction": "y"}}
    study, theta = study_of(cantilever(cell_type, design=design, solver={"tolerance": 1e-12}))
    random, domain, softness = np.random.default_rng(0), SoftDomain(study), Softness(2.5, 3.0)
    phi = study.parametrization.level_set(Variables(random.uniform(-0.6, 0.3, len(theta))))
    direction = random.normal(size=len(phi)) * (phi > -0.9) * 1e-6

    def values(phi):
        printed = study.printer.print(phi, 0.2)
        energy, by_energy, _ = domain.compliance(softness, printed.level_set, 0)
        volume, by_volume = domain.volume(softness, printed.level_set)
        return np.array([np.log(energy), volume]), map(printed.pull_back, (by_energy, by_volume))

    change = (values(phi + direction)[0] - values(phi - direction)[0]) / 2
    slopes = [gradient @ direction for gradient in values(phi)[1]]
    # The first leaves out that the supports' penalty softens too.
    assert slopes[0] == pytest.approx(change[0], rel=0.02)
    assert slopes[1] == pytest.approx(change[1], rel=1e-5)


def test_holes_open_by_themselves_inside_and_at_the_boundary(tmp_path):
    design = {"nucleation": 30}
    summary = fxto.run(beam(iterations=0, material=UNIT, design=design), tmp_path)
    stored = read_design(tmp_path)
    assert part_of(tmp_path).euler_number < 2
    assert (stored.level_set[np.abs(stored.mesh.points - (2, 1)).max(axis=1) < 0.1] > 0).all()
    assert summary["volume"] == pytest.approx(0.5, abs=0.03)
    # Solid, the block has Ψ = 37.8. Half its material, spread evenly, would give twice that.
    assert summary["strain_energy"]["mean"] < 2 * 37.8


def test_nucleation_is_the_default_start_and_joins_what_carries_no_load(tmp_path):
    boss = {"x": [1.8, 2], "y": [0.85, 1]}
    load = {"where": {"x": 2, "y": [0, 0.1]}, "force": (0, -1)}
    problem = cantilever(
        load=load, design={"keep_solid": boss, "nucleation": None}, optimizer={"iterations": 0}
    )
    summary = fxto.run(problem, tmp_path)
    assert fxto.load(tmp_path).design.nucleation > 0
    assert (summary["loose"], summary["part"]["pieces"]) == ([], 1)
    assert summary["volume"] < 0.6


@pytest.mark.parametrize("method", ["adam", "gcmma"])
def test_a_least_thickness_holds_in_2d(method, tmp_path):
    design = {"min_thickness": 0.16, "nucleation": 25}
    summary = fxto.run(beam(2, method, 60, material=UNIT, design=design), tmp_path)
    rays = printability.thickness(part_of(tmp_path), 2, rays=600)
    assert np.quantile(rays, 0.02) > 0.9 * 0.16
    assert summary["part"]["thickness"]["median"] == pytest.approx(np.median(rays), rel=0.1)
    assert not summary["warnings"]


def test_the_core_reaches_a_support_that_is_one_facet_wide():
    supports = [
        {"where": {"x": 0}, "fix": ["x", "z"]},
        {"where": {"x": [1.8, 2], "y": 0}, "fix": "y"},
    ]
    load = {"where": {"x": [0, 0.2], "y": 1}, "force": (0, -1, 0)}
    study, theta = study_of(cantilever("hexahedron", support=supports, load=load))
    assert not study.shape(Variables(theta)).core.system.loose.any()


def test_a_limit_holds_for_the_part_and_not_for_its_core(tmp_path):
    tables = {"objective": {"volume": 1}, "constraint": {"response": "strain_energy", "max": 80}}
    design = {"min_thickness": 0.12, "nucleation": 25}
    summary = fxto.run(beam(iterations=80, material=UNIT, design=design, **tables), tmp_path)
    assert summary["strain_energy"]["mean"] == pytest.approx(80, rel=0.01)


@pytest.mark.parametrize("cells", [(12, 6, 4), (12, 7, 3)])
def test_a_symmetric_part_under_a_lopsided_load_is_its_mirror_image(cells, tmp_path):
    design = {"symmetry": [{"y": 0.5}, {"z": 0.25}], "nucleation": 30}
    problem = cantilever(
        "hexahedron", cells, load=LOPSIDED, design=design, optimizer={"iterations": 4}
    )
    assert fxto.run(problem, tmp_path)["volume"] < 0.7
    part = part_of(tmp_path)
    for normal in ((0, 1, 0), (0, 0, 1)):
        assert shared_with_image(part, (0, 0.5, 0.25), normal) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_an_extruded_part_has_one_section(cell_type, tmp_path):
    design = {"extrude": "z", "nucleation": 30}
    fxto.run(
        cantilever(cell_type, load=LOPSIDED, design=design, optimizer={"iterations": 4}), tmp_path
    )
    part = part_of(tmp_path)
    upright = np.abs(part.face_normals[part.area_faces > 1e-5, 2])
    assert np.minimum(upright, 1 - upright).max() < 1e-2
    assert np.ptp(read_design(tmp_path).level_set.reshape(11, 7, 4), axis=2).max() < 1e-12
    assert part.volume < 0.7


def test_on_an_irregular_mesh_symmetry_holds_to_a_fraction_of_a_cell(tmp_path):
    mesh = stored_mesh(tmp_path, irregular_mesh("triangle", (24, 12)))
    load = {"where": LOPSIDED["where"], "force": (0.3, -1)}
    design = {"symmetry": {"y": 0.5}, "nucleation": 15}
    fxto.run(beam(iterations=10, mesh=mesh, load=load, design=design), tmp_path / "run")
    assert shared_with_image(part_of(tmp_path / "run"), (0, 0.5, 0), (0, 1, 0)) > 0.95


def test_a_symmetric_problem_gets_a_hint_and_a_lopsided_one_does_not():
    assert "design.symmetry = [{ y = 0.5 }]" in fxto.check(beam())["hints"][0]
    assert not fxto.check(beam(load={"where": LOPSIDED["where"], "force": (0, -1)}))["hints"]
    assert not fxto.check(beam(design={"symmetry": {"y": 0.5}}))["hints"]


def test_a_closed_void_is_counted_and_gets_a_vent_if_it_is_forbidden(tmp_path):
    cavity = {"void": {"x": [0.5, 1.5], "y": [0.25, 0.75], "z": [0.1, 0.4]}, "min_thickness": 0}
    tables = {
        "optimizer": {"iterations": 22, "step": 0.002},
        "constraint": {"response": "volume", "max": 0.9},
    }
    allowed = cantilever("hexahedron", (16, 8, 6), design=cavity, **tables)
    forbidden = cantilever(
        "hexahedron", (16, 8, 6), design=cavity | {"closed_voids": False}, **tables
    )
    assert fxto.evaluate(allowed)["part"]["closed_voids"] == 1
    assert "closed_voids is missed" in fxto.evaluate(forbidden)["warnings"][0]
    summary = fxto.run(forbidden, tmp_path)
    assert summary["part"]["closed_voids"] == 0
    assert len(part_of(tmp_path).split()) == 1
    assert summary["volume"] < 0.9  # it was opened, and not filled


def test_the_measures_of_a_known_shape():
    """A square window leaves walls of 0.25, and its top is a flat overhang of length 0.5."""
    design = {"void": {"x": [0.75, 1.25], "y": [0.25, 0.75]}, "filter_radius": 0}
    rule = {"overhang": {"direction": "y"}}
    summary = fxto.evaluate(cantilever(cells=(60, 30), design=design | rule))
    assert summary["part"]["thickness"]["p02"] == pytest.approx(0.25, rel=0.01)
    assert summary["part"]["overhang_share"] == pytest.approx(0.5 / 8, rel=0.1)
    assert "overhang is missed" in summary["warnings"][-1]
    drip = [{"center": (x, 0.5), "radius": 0.3} for x in (0.8, 1.2)]
    assert (
        fxto.evaluate(cantilever(cells=(60, 30), design={"void": drip} | rule))["part"][
            "starts_in_air"
        ]
        == 1
    )
    assert (
        fxto.evaluate(cantilever(cells=(60, 30), design={"void": drip[0]} | rule))["part"][
            "starts_in_air"
        ]
        == 0
    )


def test_all_rules_and_nucleation_agree_on_one_rank_and_three(run_on, tmp_path):
    design = ALL_RULES | {"nucleation": 6}
    problem = cantilever("hexahedron", (12, 6, 4), design=design, optimizer={"iterations": 2})
    path = save(problem, tmp_path / "p.toml")
    one = fxto.run(path, tmp_path / "one")
    run_on(3, path, "-o", tmp_path / "three")
    np.testing.assert_allclose(history(tmp_path / "three"), history(tmp_path / "one"), rtol=1e-6)
    three = json.loads((tmp_path / "three/summary.json").read_text())
    assert three["part"]["thickness"] == pytest.approx(one["part"]["thickness"], rel=1e-4)


def test_a_coarse_grid_gives_the_start_and_a_stopped_run_goes_on_from_it(tmp_path):
    optimizer = {"iterations": 12, "coarse_grids": 1}
    problem = beam(material=UNIT, design={"nucleation": 20}, optimizer=optimizer)

    def stop(stage, done, total, note):
        if stage == "On 128 cells" and done == 11:
            raise fxto.Stopped("asked")

    with pytest.raises(fxto.Stopped):
        fxto.run(problem, tmp_path / "stopped", progress=stop)
    fxto.run(problem, tmp_path / "stopped", resume=True)
    fxto.run(problem, tmp_path / "straight")
    steps = history(tmp_path / "straight")
    np.testing.assert_array_equal(history(tmp_path / "stopped"), steps)
    assert steps[0, 3] == pytest.approx(
        history(tmp_path / "straight/checkpoints/coarse")[-1, 3], abs=0.01
    )


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"symmetry": {"y": 0}}, "must pass through the domain"),
        ({"symmetry": {"z": 0.1}}, "has no z"),
        ({"symmetry": {"x": 1, "y": 0.5}}, "give one of x, y and z"),
        ({"symmetry": {"y": 0.5}, "overhang": {"direction": "y"}}, "crosses a plane"),
        ({"extrude": "z"}, "the mesh is 2D"),
        ({"min_thickness": 30}, "in the mesh's own unit"),
        ({"min_thickness": 0.3, "filter_radius": 2}, "is below design.min_thickness"),
        (
            {
                "symmetry": {"y": 0.5},
                "keep_solid": {"x": [0, 1], "y": [0, 0.2]},
                "keep_void": {"x": [0.3, 1], "y": [0.7, 1]},
            },
            "into one that is kept void",
        ),
    ],
)
def test_rules_that_cannot_hold_are_refused(design, message):
    with pytest.raises(fxto.InputError, match=message):
        fxto.check(cantilever(design=design))
