"""What must hold for the files of a part that is handed on, and the figures of them."""

import json
import subprocess
import sys
import time
import tomllib

import numpy as np
import trimesh
from opencascade import inspect_step

import fxto
from audit.calculix import solve
from audit.peaks import peak_stress
from fxto.geometry.faces import Faced

MESH_IT = """
import sys, gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(sys.argv[1])
gmsh.model.mesh.generate(3)
print(len(gmsh.model.mesh.getElementsByType(4)[0]))
"""


def timed_export(folder, name):
    started = time.perf_counter()
    fxto.export(folder, folder / name)
    megabytes = (folder / name).stat().st_size / 1e6
    print(f"{name}: {time.perf_counter() - started:.0f} s, {megabytes:.1f} MB")
    return folder / name, json.loads((folder / "summary.json").read_text())


def assert_step_is_sound(folder, radii=()):
    path, summary = timed_export(folder, "part.step")
    facts = inspect_step(path)
    meshed = subprocess.run([sys.executable, "-c", MESH_IT, path], capture_output=True, text=True)
    print(
        facts,
        facts["volume"] / summary["solid_volume"],
        meshed.stdout,
        meshed.stderr[-300:],
        flush=True,
    )
    assert facts["valid"] and facts["solids"] == 1
    assert abs(facts["volume"] / summary["solid_volume"] - 1) < 0.005
    assert path.stat().st_size < 20e6
    assert set(radii) <= set(facts["radii"])
    assert int(meshed.stdout) > 0


def assert_stl_is_even(folder):
    part = trimesh.load(timed_export(folder, "part.stl")[0])
    needles = np.mean(part.face_angles.min(axis=1) < np.radians(5))
    crossing = Faced(
        np.array(part.vertices), np.array(part.faces), np.zeros(len(part.faces))
    ).crossings()
    print(f"{len(part.faces)} triangles, {needles:.3%} needles, {len(crossing)} cross", flush=True)
    assert part.is_watertight and needles < 0.01 and not len(crossing)


def assert_calculix_agrees(folder):
    path, summary = timed_export(folder, "part.inp")
    model, tables = solve(path), tomllib.loads((folder / "problem.toml").read_text())
    found = [
        (
            np.linalg.norm(step.displacement, axis=1).max(),
            *peak_stress(model, step, name, tables, summary),
        )
        for name, step in zip(summary["cases"], model.steps, strict=False)
    ]
    ours = np.array(
        [(it["peak_displacement"], it["peak_stress"]) for it in summary["cases"].values()]
    )
    theirs = np.array([it[:2] for it in found])
    print(f"{len(model.cells)} cells", ours, found, sep="\n", flush=True)
    np.testing.assert_allclose(theirs[:, 0], ours[:, 0], rtol=0.02)
    np.testing.assert_allclose(theirs[:, 1].max(), ours[:, 1].max(), rtol=0.05)


def assert_can_be_handed_on(folder, radii=()):
    assert_stl_is_even(folder)
    assert_step_is_sound(folder, radii)
    assert_calculix_agrees(folder)
