"""Small problems for the tests, and short cuts to their insides."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import fxto
from fxto.mesh.box import box_mesh
from fxto.mesh.mesh import Mesh
from fxto.mesh.stored import mesh_arrays
from fxto.micro.tensors import isotropic_stiffness
from fxto.problem.toml import as_tables, dumps
from fxto.runtime.stored import write_stored
from fxto.study.progress import silent
from fxto.study.resolve import make_domain
from fxto.study.start import first_variables, start_design
from fxto.study.study import make_library, make_study

CELL_TYPES = {  # dimension, and whether the cells are simplices
    "triangle": (2, True),
    "quadrilateral": (2, False),
    "tetrahedron": (3, True),
    "hexahedron": (3, False),
}
FIBERS = {
    "model": "chopped_fiber",
    "fiber": {"E": [9, 11], "nu": 0.3},
    "matrix": {"E": 1, "nu": 0.3},
    "volume_fraction": [0.1, 0.4],
    "aspect_ratio": 20,
    "in_plane_angle": [0, 180],
    "out_of_plane_angle": [0, 60],
    "count": 12,
}
# Finer meshes, buckling and a nucleated start take longer than most tests, and have their own.
QUICK_CHECK = {"refinements": 0, "buckling": False}
UNIT = {"model": "isotropic", "E": 1.0, "nu": 0.3}


def cantilever(cell_type="quadrilateral", cells=None, **tables):
    """A 2 × 1 (× 0.5) box, clamped at x = 0, with a unit load down on x = 2."""
    dim, simplices = CELL_TYPES[cell_type]
    mesh = {"box": (2, 1, 0.5)[:dim], "cells": cells or {2: (20, 10), 3: (10, 6, 3)}[dim]}
    defaults = {
        "mesh": mesh | {"shape": "simplex" if simplices else "box"},
        "material": UNIT,
        "support": [{"where": {"x": 0}}],
        "load": [{"where": {"x": 2}, "force": (0, -1, 0)[:dim]}],
    }
    for name, keys in {"verify": QUICK_CHECK, "design": {"nucleation": 0}}.items():
        given = tables.get(name, {})
        tables[name] = keys | given if isinstance(given, dict) else given
    return fxto.Problem(**defaults | tables)


def beam(dim=2, method="adam", iterations=10, **tables):
    """A quick stochastic optimization of the cantilever."""
    defaults = {
        "material": FIBERS,
        "load": [{"where": {"x": 2, "y": [0.375, 0.625]}, "force": (0, -1, 0)[:dim]}],
        "design": {"holes": {"count": (4, 2), "radius": 0.17}},
        "constraint": [{"response": "volume", "max": 0.5}],
        "optimizer": {"method": method, "iterations": iterations},
        "verify": {"samples": 8},
    }
    cell_type, cells = {2: ("quadrilateral", (32, 16)), 3: ("hexahedron", (16, 8, 3))}[dim]
    return cantilever(cell_type, cells, **defaults | tables)


def save(problem, path):
    path.write_text(dumps(as_tables(problem)), encoding="utf-8")
    return path


def study_of(problem, comm=MPI.COMM_SELF):
    """The study and its start design, at the owned nodes."""
    domain = make_domain(problem, comm)
    start = start_design(domain, seed_holes=False)
    study = make_study(domain, make_library(problem, domain.mesh.dim, comm, silent))
    return study, first_variables(study, start).theta


def solve(study, level_set):
    """The analysis, one state per load case, and Ψ, for the mean sample."""
    with study.analysis(study.shape_of(level_set), 1e-11) as analysis:
        sample = study.sampler.mean()
        return analysis, analysis.solve([sample]), analysis.evaluate([sample], False)[0][0, 0]


def dense_matrix(study, level_set):
    with study.analysis(study.shape_of(level_set), 1e-11) as analysis:
        matrices = analysis.solver.matrices
        return matrices.rows(matrices.blocks(study.model.materials.mean())).toarray()


def stored_mesh(folder, mesh):
    """The [mesh] table for a mesh made in a test."""
    write_stored(folder / "given.npz", mesh_arrays(mesh))
    return {"file": folder / "given.npz"}


def irregular_mesh(cell_type, counts=None, jitter=0.15):
    """The cantilever's mesh with its inner nodes moved, and all nodes renumbered at random."""
    dim, simplices = CELL_TYPES[cell_type]
    box, counts = np.array((2, 1, 0.5)[:dim]), counts or (8, 5, 3)[:dim]
    grid, random = box_mesh(box, counts, simplices), np.random.default_rng(1)
    inner = (grid.points > 1e-9) & (grid.points < box - 1e-9)
    points = grid.points + inner * jitter * box / counts * random.uniform(-1, 1, grid.points.shape)
    order = random.permutation(len(points))
    return Mesh(cell_type, points[order], np.argsort(order)[grid.cells])


def write_library(path, moduli, dim=2):
    np.savez(path, stiffness=[isotropic_stiffness(E, 0.3, dim) for E in moduli])
    return {"model": "library", "file": path}


def history(folder):
    """history.csv without its timings, as (steps, columns)."""
    table = np.genfromtxt(folder / "history.csv", delimiter=",", names=True, ndmin=1)
    return np.column_stack([table[name] for name in table.dtype.names if name != "seconds"])


def given(name, **settings):
    """The problem in inputs/NAME. Keyword `a__b` sets the key a.b."""
    path = Path(__file__).parent / "inputs" / name / "p.toml"
    return fxto.load(path, {key.replace("__", "."): value for key, value in settings.items()})


def energy(problem):
    """Ψ on the problem's own mesh."""
    problem = problem.model_copy(update={"verify": problem.verify.model_copy(update=QUICK_CHECK)})
    return fxto.evaluate(problem)["strain_energy"]["mean"]


def script(folder, text, name="part.geo"):
    """A gmsh script for OpenCASCADE."""
    (folder / name).write_text(f'SetFactory("OpenCASCADE");\n{text}\n')
    return folder / name
