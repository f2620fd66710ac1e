"""Supports and loads of the problem, resolved to facets and cells of the whole mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import select_cells, select_facets
from fxto.problem.structure import Load, Support
from fxto.xfem.bodies import restraint
from fxto.xfem.rigidity import refuse_free_motion


@dataclass(frozen=True)
class Supports:
    """All supports, merged facet by facet."""

    facets: np.ndarray  # (facets,) numbers in the mesh's boundary
    held: np.ndarray  # (facets, dim, dim): projector onto the held components
    prescribed: np.ndarray  # (facets, dim)
    restraint: np.ndarray  # (facets, modes, modes)


@dataclass(frozen=True)
class Loading:
    """One load, at its nominal size and direction."""

    load: Load
    where: np.ndarray  # numbers of boundary facets, or a mask of cells for a load on the body
    density: np.ndarray  # (facets, dim) force per area, or (dim,) per volume or per mass


def resolve_supports(mesh: Mesh, supports: Sequence[Support]) -> Supports:
    if not supports:
        raise InputError("support: there is none; add a [[support]] table")
    resolved = [_support(mesh, support, f"support.{i}") for i, support in enumerate(supports)]
    facets = np.unique(np.concatenate([where for where, _, _ in resolved]))
    total, values = np.zeros((len(facets), mesh.dim, mesh.dim)), np.zeros((len(facets), mesh.dim))
    for where, projector, value in resolved:
        total[np.searchsorted(facets, where)] += projector
        values[np.searchsorted(facets, where)] += value
    inverse = np.linalg.pinv(total, 1e-10, hermitian=True)
    prescribed = np.einsum("fij,fj->fi", inverse, values)
    for i, (where, projector, value) in reversed(list(enumerate(resolved))):
        met = np.einsum("fij,fj->fi", projector, prescribed[np.searchsorted(facets, where)])
        if np.abs(met - value).max() > 1e-9 * np.abs(values).max():
            raise InputError(
                f"support.{i}: holds a component that another support holds at another value; "
                "separate their regions"
            )
    held = inverse @ total
    corners = (mesh.points[mesh.boundary.nodes[facets]] - mesh.points.mean(0)) / mesh.extent.max()
    merged = Supports(facets, held, prescribed, restraint(corners, held))
    refuse_free_motion(mesh, mesh.boundary.cell[facets], merged.restraint, "")
    return merged


def resolve_loads(mesh: Mesh, loads: Sequence[Load]) -> list[Loading]:
    return [_loading(mesh, load, f"load.{i}") for i, load in enumerate(loads)]


def _support(mesh: Mesh, support: Support, key: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The facets, the projector on each, and the prescribed vector."""
    facets, value = select_facets(mesh, support.where, f"{key}.where"), np.zeros(mesh.dim)
    if support.symmetry:
        normal = mesh.boundary.normal[facets]
        return facets, normal[:, :, None] * normal[:, None, :], value
    axes = ["xyz".index(axis) for axis in support.fix or "xyz"[: mesh.dim]]
    if max(axes) >= mesh.dim:
        raise InputError(f"{key}.fix: the mesh is 2D and has no z; remove it")
    if support.value is not None:
        if len(support.value) != len(axes):
            raise InputError(f"{key}.value: give {len(axes)} numbers, one for each held component")
        value[axes] = support.value
    projector = np.diag(np.isin(range(mesh.dim), axes).astype(float))
    return facets, np.broadcast_to(projector, (len(facets), mesh.dim, mesh.dim)), value


def _loading(mesh: Mesh, load: Load, key: str) -> Loading:
    given = np.array(getattr(load, load.kind), dtype=float)
    if given.ndim and len(given) != mesh.dim:
        raise InputError(
            f"{key}.{load.kind}: the mesh is {mesh.dim}D; give {mesh.dim} components, "
            "with decimal points, not commas"
        )
    if mesh.dim == 2 and any(load.axis[:2]):
        raise InputError(f"{key}.axis: in 2D a load turns about z; remove the axis")
    if load.where is None:
        return Loading(load, np.ones(len(mesh.cells), dtype=bool), given)
    if load.on_body:
        return Loading(load, select_cells(mesh, load.where, f"{key}.where"), given)
    facets = select_facets(mesh, load.where, f"{key}.where")
    if load.kind == "pressure":
        return Loading(load, facets, -given * mesh.boundary.normal[facets])
    area = mesh.boundary.area[facets].sum() if load.kind == "force" else 1.0
    return Loading(load, facets, np.tile(given / area, (len(facets), 1)))
