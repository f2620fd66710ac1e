"""Bodies of an STL, an OBJ or a script that cross, touch or lie in one another."""

import numpy as np
import pytest
import trimesh
from cases import UNIT
from envelopes import volumes
from grids import grid_of, rotation
from manifold3d import Manifold
from triangle_files import binary_stl, block, read, text_stl, volume_and_area

import fxto
from fxto.formats.cad.measures import measure
from fxto.formats.cad.read import CadPart
from fxto.geometry.cad_part import cad_part
from fxto.mesh.coarseness import too_coarse
from fxto.mesh.stored import mesh_arrays, read_mesh
from fxto.runtime.stored import write_stored

BAR, POST = block((0, 0, 0), (60, 10, 10)), block((20, -25, 0), (30, 35, 10))
PLATE, BLOCK = block((0, 0, 0), (30, 20, 10)), block((10, 0, 10), (20, 10, 20))
CORE = block((6, 2, 2), (54, 8, 8))
# Bodies, and the volume and the area of their union.
UNIONS = {
    "crossing": ([BAR, POST], 11_000, 4600),
    "standing on": ([PLATE, BLOCK], 7000, 2600),
    "lying across": ([BAR, POST + np.array([0, 0, 10])], 12_000, 5000),
    "sharing a face": ([BAR, BAR + np.array([0, 10, 0])], 12_000, 4000),
    "overlapping from one corner": ([BAR, block((0, 0, 0), (10, 30, 10))], 8000, 3400),
    "flush inside": ([BAR, block((10, 0, 0), (20, 10, 10))], 6000, 2600),
}


@pytest.mark.parametrize("seed", [0, 1], ids=["upright", "tilted and rounded"])
@pytest.mark.parametrize("name", UNIONS)
def test_bodies_are_united_with_no_wall_or_gap_between_them(tmp_path, name, seed):
    bodies, volume, area = UNIONS[name]
    data = text_stl(np.concatenate(bodies) @ rotation(3, seed).T, digits=".5e")
    envelope, remarks = read(tmp_path, data)
    assert volume_and_area(envelope) == pytest.approx((volume, area), rel=1e-4 if seed else 1e-12)
    overlaps = sum(trimesh.Trimesh(**trimesh.triangles.to_kwargs(x)).volume for x in bodies)
    assert ("overlap" in remarks) == (overlaps > volume + 1)
    grid = grid_of(envelope, 3.0)
    assert too_coarse(grid, {}) == []
    shares = [grid.filled_by(solid).clip(0).sum() for solid in (0, 1)]
    assert [grid.volumes.sum(), sum(shares)] == pytest.approx([volume, volume], rel=1e-4)


def test_bodies_that_touch_keep_their_faces_and_groups_also_when_stored(tmp_path):
    apart = read(tmp_path, binary_stl([*PLATE, *(BLOCK + 50)]))[0]
    grid = grid_of(read(tmp_path, binary_stl([*PLATE, *BLOCK]))[0], 3.0)
    write_stored(tmp_path / "mesh.npz", mesh_arrays(grid))
    envelope = read_mesh(tmp_path / "mesh.npz").envelope
    before, after = (measure(CadPart(e))["faces"] for e in (apart, envelope))
    lost = [a["area"] - b["area"] for a, b in zip(before, after, strict=True)]
    assert sorted(lost) == pytest.approx(11 * [0] + [100])
    for name, volume in (("solid_1", 6000), ("solid_2", 1000)):
        alone = envelope.only(envelope.solid_groups[name])
        assert volume_and_area(alone)[0] == pytest.approx(volume)


def test_crossing_bodies_are_as_stiff_as_their_union(tmp_path):
    cross = Manifold.cube((60, 10, 10)) + Manifold.cube((10, 60, 10)).translate((20, -25, 0))
    united = cross.to_mesh64()
    summaries = []
    for corners in ([*BAR, *POST], united.vert_properties[united.tri_verts]):
        (tmp_path / "part.stl").write_bytes(binary_stl(corners))
        problem = fxto.Problem(
            mesh={"file": tmp_path / "part.stl", "grid": 5},
            material=UNIT,
            support={"where": {"x": 0}},
            load={"where": {"x": 60}, "force": (0, 0, -1)},
            verify={"refinements": 0, "buckling": False},
        )
        summaries.append(fxto.evaluate(problem))
    energies = [summary["strain_energy"]["mean"] for summary in summaries]
    assert energies[0] == pytest.approx(energies[1], rel=1e-5)
    assert summaries[0]["part"]["pieces"] == 1
    assert "overlap, by a volume of 1000" in " ".join(summaries[0]["warnings"])


@pytest.mark.parametrize(
    ("solids", "volume", "words"),
    [
        ([BAR, CORE], 6000, "It was read as a body"),
        ([[*BAR, *CORE]], 4272, "It was read as a cavity"),
        ([BAR, CORE[:, ::-1]], 4272, ""),
        ([BAR[:, ::-1], CORE], 4272, ""),
        ([[*BAR, *CORE[:, ::-1]], CORE], 6000, ""),
        ([BAR, CORE[:, ::-1], block((4, 4, 4), (10, 6, 6))[:, ::-1]], 4264, ""),
        ([BAR, POST[:, ::-1] + 100], 12_000, "wound against the largest"),
    ],
    ids=["insert", "ambiguous", "cavity", "inside out", "filled", "two cavities", "mirrored"],
)
def test_the_winding_tells_a_cavity_from_a_body(tmp_path, solids, volume, words):
    envelope, remarks = read(tmp_path, text_stl(*solids))
    assert volume_and_area(envelope)[0] == pytest.approx(volume)
    assert words in remarks if words else not remarks


def test_an_insert_has_the_cells_that_it_fills(tmp_path):
    grid = grid_of(read(tmp_path, text_stl(BAR, CORE))[0], 2.0)
    assert grid.volumes[grid.cell_groups["solid_2"]].sum() == pytest.approx(1728, rel=1e-4)


@pytest.mark.parametrize("top", [12, 8], ids=["pockets", "cavities"])
def test_a_body_may_touch_itself_along_an_edge(tmp_path, top):
    tool = Manifold.cube((6, 6, top - 4))
    body = Manifold.cube((40, 20, 10)) - tool.translate((14, 4, 4)) - tool.translate((20, 10, 4))
    mesh, volume = body.to_mesh64(), 8000 - 72 * (min(top, 10) - 4)
    corners = np.random.default_rng(0).permutation(mesh.vert_properties[mesh.tri_verts])
    envelope, remarks = read(tmp_path, binary_stl(corners))
    grid = grid_of(envelope, 2.5)
    part = cad_part(grid, np.full(len(grid.points), -1.0))
    found = [grid.volumes.sum(), trimesh.Trimesh(part.points, part.faces, process=False).volume]
    assert (found, remarks) == (pytest.approx([volume, volume]), "")


def test_bodies_that_share_only_an_edge_stay_as_they_are(tmp_path):
    corners = np.concatenate([BAR, BAR + np.array([0, 10, 10])])
    for order in (np.arange(24), np.random.default_rng(0).permutation(24)):
        envelope, remarks = read(tmp_path, binary_stl(corners[order]))
        assert (volumes(envelope), remarks) == (pytest.approx([6000, 6000]), "")


def test_a_wall_that_is_listed_once_has_a_body_on_each_side(tmp_path):
    second = BAR + np.array([60, 0, 0])
    envelope, remarks = read(tmp_path, binary_stl([*BAR, *second[second[..., 0].max(axis=1) > 60]]))
    assert volume_and_area(envelope) == pytest.approx((12_000, 5000))
    assert list(envelope.solid_groups) == ["solid_1", "solid_2"]
    assert "walls inside" in remarks


def test_the_volumes_of_a_script_are_united_on_a_grid(tmp_path):
    text = """SetFactory("OpenCASCADE");
        Box(1) = {0, 0, 0, 60, 10, 10}; Cylinder(2) = {30, 5, 5, 0, 0, 15, 3};"""
    envelope, remarks = read(tmp_path, text + "\n", ".geo")
    assert volume_and_area(envelope)[0] == pytest.approx(6000 + 90 * np.pi, rel=1e-4)
    assert "overlap" in remarks
