"""Regions that are Python functions. They become groups of the mesh, which a run can store."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.problem.base import Table
from fxto.problem.conditions import Load, Support
from fxto.problem.problem import Problem
from fxto.problem.structure import Region
from fxto.runtime.collective import on_root
from fxto.study.meshing import as_table, load_mesh

Marker = Callable[[np.ndarray], Any]
Resolve = Callable[[Marker, str, bool], Region]
"""From a marker, its key in the problem, and whether it must select a surface."""


def without_markers(problem: Problem, comm: MPI.Comm) -> Problem:
    """Only rank 0 calls them. Collective."""
    found: dict[str, tuple[Marker, bool]] = {}

    def note(marker: Marker, key: str, surface: bool) -> Region:
        found[key] = marker, surface
        return Region(group=key)

    _replaced(problem, note)
    if not found:
        return problem
    mesh = load_mesh(problem, comm)
    if isinstance(mesh, Grid):
        faces = on_root(comm, lambda: {key: _faces(mesh, key, *found[key]) for key in found})
        return _replaced(problem, lambda marker, key, surface: Region(faces=faces[key]))

    def marked() -> Mesh:
        whole = replace(mesh.whole(), excerpt=None)
        for key, (marker, surface) in found.items():
            whole = _with_group(whole, key, marker, surface)
        return whole

    return _replaced(problem, note).model_copy(update={"mesh": as_table(marked, comm)})


def _replaced(value: Any, resolve: Resolve, key: str = "", surface: bool = False) -> Any:
    """A table, or any value within one, with regions for its markers; itself if it has none."""
    if isinstance(value, Region) and value.marker:
        return resolve(value.marker, key, surface)
    if not isinstance(value, Table | dict | tuple):
        return value
    surface |= isinstance(value, Support) or (isinstance(value, Load) and not value.on_body)
    old: dict[Any, Any] = dict(enumerate(value)) if isinstance(value, tuple) else dict(value)
    new = {
        name: _replaced(item, resolve, f"{key}.{name}".strip(".").removesuffix(".union"), surface)
        for name, item in old.items()
    }
    if not (changed := {name: item for name, item in new.items() if item is not old[name]}):
        return value
    if isinstance(value, Table):
        return value.model_copy(update=changed)
    return new if isinstance(value, dict) else tuple(new.values())


def _marks(marker: Marker, points: np.ndarray, key: str) -> np.ndarray:
    mend = "it gets the points as an array (3, n), and must return n booleans"
    try:
        marks = np.asarray(marker(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T))
    except Exception as error:  # it is the user's code, and all ranks must hear of its fault
        raise InputError(f"{key}: the function raised {error!r}; {mend}") from error
    if marks.shape != (len(points),) or marks.dtype != bool:
        raise InputError(f"{key}: the function returned {marks.dtype} {marks.shape}; {mend}")
    return marks


def _with_group(mesh: Mesh, key: str, marker: Marker, surface: bool) -> Mesh:
    """As in DOLFINx, a cell or a facet is selected if all of its vertices are marked."""
    marks, facets = _marks(marker, mesh.points, key), mesh.boundary.nodes
    if not surface and len(cells := np.flatnonzero(marks[mesh.cells].all(axis=1))):
        return replace(mesh, cell_groups=mesh.cell_groups | {key: cells})
    if len(chosen := facets[marks[facets].all(axis=1)]):
        return replace(mesh, facet_groups=mesh.facet_groups | {key: chosen})
    if len(nodes := np.intersect1d(facets, np.flatnonzero(marks))):
        return replace(mesh, point_groups=mesh.point_groups | {key: mesh.points[nodes]})
    raise InputError(
        f"{key}: the function selects nothing; it must mark all vertices of a "
        f"{'facet on the boundary' if surface else 'cell'}, so compare with np.isclose"
    )


def _faces(grid: Grid, key: str, marker: Marker, surface: bool) -> tuple[int, ...]:
    """The CAD faces that are marked all over."""
    envelope = grid.envelope
    marked = _marks(marker, envelope.points, key)[envelope.triangles].all(axis=1)
    faces = np.unique(envelope.face[marked & (envelope.ahead < 0)])
    if not (surface and len(faces) and marked[np.isin(envelope.face, faces)].all()):
        raise InputError(
            f"{key}: with mesh.grid, a function can only select whole CAD faces to hold or to "
            "load; give a box, a sphere or a cylinder"
        )
    return tuple(faces.tolist())
