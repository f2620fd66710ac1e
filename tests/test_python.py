"""What a DOLFINx user passes in and gets back: meshes, markers, results and steps."""

import json

import numpy as np
import pytest
import trimesh
import ufl
from cases import CELL_TYPES, FIBERS, beam, cantilever, energy, history, script
from dolfinx import fem, io, mesh
from launch import ROOT, python
from mpi4py import MPI

import fxto
from fxto.output import unfinished

pytestmark = pytest.mark.usefixtures("no_pictures")

TAGGED = """
import json, sys
from pathlib import Path
from mpi4py import MPI
import numpy as np, ufl, fxto
from cases import FIBERS, cantilever, energy
from dolfinx import fem, io, mesh

folder, comm = Path(sys.argv[1]), MPI.COMM_WORLD
with io.XDMFFile(comm, folder / "plate.xdmf", "r") as file:
    plate = file.read_mesh()
    plate.topology.create_entities(1)
    tags = [file.read_meshtags(plate, name) for name in ("facets", "cells")]
found, file = {}, {"file": folder / "plate.xdmf"}
for name, table in {"file": file, "given": fxto.from_dolfinx(plate, *tags)}.items():
    problem = cantilever(
        mesh=table, material=FIBERS, support={"where": 7}, verify={"samples": 2},
        load={"where": "facets_8", "force": (0, -1)}, part={"where": 3, "E": 20, "nu": 0.3},
        design={"void": {"center": (0.8, 0.5), "radius": 0.3}, "smooth": False},
        optimizer={"iterations": 1},
    )
    found[name] = energy(problem)
seen = []
watch = lambda step: seen.append(step.level_set(plate))
fxto.run(problem, folder / "run", overwrite=True, callback=watch)
result, found["moments"] = fxto.result(folder / "run"), []
for f in (seen[0], result.level_set(plate), result.level_set()):
    x = ufl.SpatialCoordinate(f.function_space.mesh)
    found["moments"].append(comm.allreduce(fem.assemble_scalar(fem.form(f * x[0] * ufl.dx))))
if comm.rank == 0:
    (folder / f"{comm.size}.json").write_text(json.dumps(found))
"""


def at(x_value):
    return lambda x: np.isclose(x[0], x_value)


def tagged(domain, dim, markers, name):
    found = [mesh.locate_entities(domain, dim, marker) for marker in markers.values()]
    entities, values = np.concatenate(found), np.repeat(list(markers), list(map(len, found)))
    order = np.argsort(entities)
    tags = mesh.meshtags(domain, dim, entities[order], values[order].astype(np.int32))
    tags.name = name
    return tags


def test_a_tagged_mesh_gives_the_energy_of_its_file_on_one_rank_and_two(on_ranks, tmp_path):
    plate = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 1)], (16, 8))
    facets = tagged(plate, 1, {7: at(0), 8: at(2)}, "facets")
    cells = tagged(plate, 2, {3: lambda x: x[0] > 1.7}, "cells")
    plate.topology.create_connectivity(1, 2)
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "plate.xdmf", "w") as file:
        file.write_mesh(plate)
        for tags in (facets, cells):
            file.write_meshtags(tags, plate.geometry)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.argv", ["script", str(tmp_path)])
        exec(TAGGED, {})
    on_ranks(2, TAGGED, tmp_path)
    one, two = (json.loads((tmp_path / f"{ranks}.json").read_text()) for ranks in (1, 2))
    assert [one["given"], two["file"], two["given"]] == pytest.approx([one["file"]] * 3, rel=1e-7)
    assert one["moments"] + two["moments"] == pytest.approx([one["moments"][0]] * 6, rel=1e-6)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_bar_of_any_cells_stretches_by_hookes_law(cell_type):
    dim, kind = CELL_TYPES[cell_type][0], getattr(mesh.CellType, cell_type)
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    bar = create(MPI.COMM_WORLD, [np.zeros(dim), np.array([2.0, 1, 1][:dim])], [3] * dim, kind)
    problem = cantilever(
        mesh=fxto.from_dolfinx(bar, tagged(bar, dim - 1, {1: at(0)}, "ends")),
        material={"model": "isotropic", "E": 4, "nu": 0},
        support={"where": 1},
        load={"where": at(2), "force": (1, 0, 0)[:dim]},
    )
    assert energy(problem) == pytest.approx(2 / 4)


def test_markers_select_what_their_boxes_do():
    def tables(wall, tip, insert):
        return {
            "material": FIBERS,
            "verify": {"samples": 2},
            "support": {"where": [wall]},
            "load": {"where": tip, "force": (0, -1)},
            "part": {"where": insert, "E": 20, "nu": 0.3},
            "constraint": {"response": "displacement", "where": tip, "direction": "-y", "max": 9},
        }

    by_box, by_marker = (
        fxto.evaluate(cantilever(**tables(*regions)))["responses"]["displacement"]["mean"]
        for regions in [
            ({"x": 0}, {"x": 2}, {"x": (0, 0.5)}),
            (at(0), at(2), lambda x: x[0] < 0.51),
        ]
    )
    assert by_marker == pytest.approx(by_box, rel=1e-7)


def test_on_a_grid_a_marker_selects_whole_faces(tmp_path):
    grid = {"file": script(tmp_path, "Rectangle(1) = {0, 0, 0, 2, 1};"), "grid": 0.11}
    assert energy(cantilever(mesh=grid, support={"where": at(0)})) == energy(cantilever(mesh=grid))
    with pytest.raises(
        fxto.InputError, match=r"design.keep_solid.0: .*only select whole CAD faces"
    ):
        fxto.check(cantilever(mesh=grid, design={"keep_solid": lambda x: x[0] < 1}))


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        (at(5), "selects nothing"),
        (lambda x: x[0], "returned float64"),
        (lambda x: x[0] > 1 and x[1] > 0, "raised ValueError"),
    ],
)
def test_a_faulty_marker_is_named(marker, message):
    with pytest.raises(fxto.InputError, match=rf"support.0.where: the function {message}"):
        fxto.check(cantilever(support={"where": marker}))


def test_other_meshes_and_their_tags_are_refused():
    a, b = (mesh.create_unit_square(MPI.COMM_WORLD, n, n) for n in (2, 3))
    with pytest.raises(fxto.InputError, match="MeshTags of that same mesh"):
        fxto.from_dolfinx(a, tagged(b, 1, {1: at(0)}, "wall"))
    with pytest.raises(fxto.InputError, match=r"mesh: is a DOLFINx mesh; give fxto.from_dolfinx"):
        cantilever(mesh=a)


def test_a_stopped_run_shows_its_design_and_then_goes_on(tmp_path, monkeypatch):
    design = {"holes": {"count": (4, 2), "radius": 0.17}, "smooth": False}  # or it would be rounded
    problem, folder, seen = beam(iterations=4, design=design), tmp_path / "run", {}
    monkeypatch.setattr(unfinished, "_LEAST_PAUSE", 0.0)

    def stop_at_two(step):
        seen[step.iteration] = step.values, step.level_set()
        if step.iteration == 2:
            raise fxto.Stopped("the test")

    with pytest.raises(fxto.Stopped):
        fxto.run(problem, folder, callback=stop_at_two)
    assert (folder / "progress.png").read_bytes().startswith(b"\x89PNG")
    result, then = fxto.result(folder), seen[2][1]
    assert (result.finished, result.summary["iterations"]) == (False, 2)
    assert "has not finished" in result.summary["warnings"][-1]
    np.testing.assert_array_equal(result.level_set(then.function_space.mesh).x.array, then.x.array)
    with pytest.raises(fxto.InputError, match="vertices that the design's mesh lacks"):
        result.level_set(mesh.create_unit_square(MPI.COMM_WORLD, 7, 7))

    fxto.export(folder, tmp_path / "part.stl")
    inside = ufl.conditional(then < 0, 1, 0) * ufl.dx(metadata={"quadrature_degree": 20})
    areas = result.solid().area, trimesh.load(tmp_path / "part.stl").volume
    assert areas == pytest.approx([fem.assemble_scalar(fem.form(inside))] * 2, rel=5e-3)

    summary = fxto.run(problem, folder, resume=True, callback=stop_at_two)
    assert (fxto.result(folder).finished, fxto.result(folder).summary) == (True, summary)
    assert [values["objective"] for values, _ in seen.values()] == pytest.approx(
        history(folder)[:, 1]
    )
    assert result.summary["volume"] == pytest.approx(seen[3][0]["volume"])
    assert not (folder / "progress.png").exists()


def test_a_run_that_stopped_on_its_coarser_grid_shows_that_design(tmp_path):
    def stop(step):
        raise fxto.Stopped("the test")

    with pytest.raises(fxto.Stopped):
        fxto.run(beam(optimizer={"coarse_grids": 1}), tmp_path, callback=stop)
    assert len(fxto.result(tmp_path).level_set().x.array) == 17 * 9


def test_the_notebook_runs(tmp_path):
    cells = json.loads((ROOT / "demos/notebook.ipynb").read_text("utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    python("-c", code, cwd=tmp_path, PYVISTA_OFF_SCREEN="true")
    result = fxto.result(tmp_path / "runs/bridge")
    assert result.summary["constraints"][0]["verdict"] == "met"
    assert result.solid().area == pytest.approx(0.35 * 3, rel=0.01)


@pytest.mark.full
@pytest.mark.both_cores
def test_the_dolfinx_demo_runs_on_two_ranks(tmp_path):
    printed = python(ROOT / "demos/with_dolfinx.py", ranks=2, cwd=tmp_path).stdout.split()
    assert [float(printed[i]) for i in (-6, -3)] == pytest.approx([0.4 * 1.5] * 2, rel=0.01)
