"""The demos at full size."""

import json

import numpy as np
import pytest
import pyvista
import trimesh
import ufl
from body_fitted import Body, within
from cases import history
from launch import ROOT
from launch import fxto as command

import fxto
from fxto.design.stored import read_design

pytestmark = pytest.mark.full
both_methods = pytest.mark.parametrize("method", ["adam", "gcmma"])


def run(demo, folder, ranks=1, **settings):
    """Keyword `a__b` sets the key a.b."""
    line = [part for k, v in settings.items() for part in ("--set", f"{k.replace('__', '.')}={v}")]
    command("run", ROOT / f"demos/{demo}.toml", "-o", folder, *line, ranks=ranks, timeout=3600)
    return json.loads((folder / "summary.json").read_text())


@both_methods
@pytest.mark.parametrize(
    ("case", "reference", "its_modulus"),
    # From a separate implementation of the method: E[Ψ] by GCMMA, and its library's mean C1111.
    [("Ia", 74.3, 3.0), ("Ib", 347, 0.75), ("IIa", 73.1, 3.2), ("IIb", 311, 1.17)],
)
def test_the_half_beam_is_as_stiff_as_its_reference(case, reference, its_modulus, method, tmp_path):
    summary = run(f"beam_{case}", tmp_path, optimizer__method=method)
    modulus = np.load(tmp_path / "library.npz")["stiffness"][:, 0, 0].mean()
    assert summary["strain_energy"]["mean"] <= 1.03 * reference * max(1, its_modulus / modulus)
    assert summary["volume"] <= 0.401
    assert (summary["bodies"], summary["warnings"]) == (1, [])


@pytest.mark.both_cores
@both_methods
def test_the_fibre_beam_converges_to_one_printable_body(method, tmp_path):
    summary = run("fiber_beam", tmp_path, ranks=2, optimizer__method=method)
    assert summary["volume"] <= 0.201
    assert (summary["bodies"], summary["load_cut_off"]) == (1, False)
    assert history(tmp_path)[-20:, 2].mean() == pytest.approx(
        summary["strain_energy"]["mean"], rel=0.02
    )
    fxto.export(tmp_path, tmp_path / "beam.stl", mirror=True)
    part = trimesh.load(tmp_path / "beam.stl")
    assert part.is_watertight
    assert part.volume == pytest.approx(4 * summary["solid_volume"], rel=1e-3)


def true_bracket_energy(folder):
    """Body-fitted, with the payload and bolts, and the isotropic part of the library's mean."""
    C = np.load(folder / "library.npz")["stiffness"].mean(axis=0)
    bulk = C[:3, :3].sum() / 9
    shear = (3 * np.trace(C[:3, :3]) - 9 * bulk + 6 * np.trace(C[3:, 3:])) / 30
    E, nu = 9 * bulk * shear / (3 * bulk + shear), (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)

    def by_part(alloy, bolts, payload):
        def value(x):
            from_bolt = np.hypot(np.abs(x[0] - 76.2) - 22, np.abs(x[2] - 50.8) - 27)
            in_bolt = (from_bolt < 5.5) & within(y=[43.6, 69.6])(x)
            in_payload = within(x=[42.2, 110.2], y=[61.6, 101.6])(x)
            return np.select([in_bolt, in_payload], [bolts, payload], alloy)

        return value

    fxto.export(folder, folder / "all.stl", fixed_parts=True)
    pads = [(within(x=x, y=[0, 20], z=[28.8, 72.8]), range(3)) for x in (0, 152.4)]
    E, nu = by_part(E, 2e5, 2e5), by_part(nu, 0.3, 0.3)
    body = Body(folder / "all.stl", 4, E, nu, pads, halvings=2)
    shock = 9.81e6 * body.by_cell(by_part(4.43e-9, 7.85e-9, 2.7e-9)) * body.v[1] * ufl.dx
    return body.solve_for(-120 * body.v[1] * body.surface(within(y=101.6)) - shock)[1]


@pytest.mark.both_cores
def test_the_bracket_joins_all_four_bolts_and_is_as_stiff_as_verified(tmp_path):
    summary = run("bracket", tmp_path, ranks=2)
    assert (summary["bodies"], summary["warnings"]) == (1, [])
    low, high = summary["verified"]["strain_energy"]["interval"]
    true = true_bracket_energy(tmp_path)
    print(summary["strain_energy"]["mean"], low, high, true)
    assert low <= true <= high
    design = read_design(tmp_path)
    mesh, groups = design.mesh, design.mesh.cell_groups
    assert len(mesh.cells) >= 60_000
    # Without the payload, the bolts and both supports must still be one body.
    solid = pyvista.read(tmp_path / "solid.vtu")
    body = solid.extract_cells(solid.cell_centers().points[:, 1] < 61.5).connectivity("largest")
    for name in ("bolt_1", "bolt_2", "bolt_3", "bolt_4", "pads"):
        lowest = mesh.midpoints[groups[name]]
        assert body.find_containing_cell(lowest[lowest[:, 1] < 55]).min() >= 0, name
    assert not np.intersect1d(mesh.cells[groups["payload"]], mesh.cells[groups["design"]]).size


@both_methods
@pytest.mark.parametrize("seed", range(3))
def test_the_lightest_beam_meets_its_limit(method, seed, tmp_path):
    summary = run("lightest_beam", tmp_path, optimizer__method=method, seed=seed)
    assert summary["verified"]["strain_energy"]["value"] == pytest.approx(330, rel=0.015)


@both_methods
def test_a_tail_limit_holds_under_correlated_defects(method, tmp_path):
    (limit,) = run("lightest_beam", tmp_path, preset="tail", optimizer__method=method)[
        "constraints"
    ]
    assert limit["verified"]["value"] == pytest.approx(limit["limit"], rel=0.03)


def test_a_column_braced_for_an_uncertain_load_beats_the_upright_one(tmp_path):
    run("column", tmp_path / "braced")
    run("column", tmp_path / "upright", optimizer__design_for="mean")
    energy = fxto.compare(tmp_path / "braced", tmp_path / "upright")["responses"]["strain_energy"]
    assert energy["interval"][0] > energy["a"]
