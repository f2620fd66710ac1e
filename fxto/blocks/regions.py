"""The cells and facets that a user's region or marker function means. All are collective."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import ValidationError

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.regions import is_surface, select_cells, select_facets
from fxto.problem.base import describe
from fxto.problem.structure import Region


def as_region(where: Any, key: str) -> Region:
    """Validate what a problem takes as a region. A list may also hold the values of tags."""
    if isinstance(where, list):
        where = {"union": where}
    try:
        return Region.model_validate(where)
    except ValidationError as error:
        lines = [f"{key}.{name}".strip(".") + f": {text}" for name, text in describe(error)]
        raise InputError("\n".join(lines)) from None


def facets_in(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """List the boundary facets. A marker takes those whose vertices it all marks."""
    found = []
    for name, member in region.members(key):
        if member.marker is None:
            found.append(select_facets(mesh, member, name))
            continue
        found.append(_marked_facets(mesh, member.marker, name))
        if not len(found[-1]):
            raise _nothing(name, "facet on the boundary")
    return np.unique(np.concatenate(found))


def cells_in(mesh: Mesh, region: Region, key: str) -> np.ndarray:
    """Mark the cells of a region. A surface stands for the cells behind it."""
    chosen = np.zeros(len(mesh.cells), dtype=bool)
    for name, member in region.members(key):
        if member.marker is not None:
            inside = at_points(member.marker, mesh.points, name, bool)[mesh.cells].all(axis=1)
            if not mesh.anywhere(inside):
                inside[mesh.boundary.cell[_marked_facets(mesh, member.marker, name)]] = True
            if not mesh.anywhere(inside):
                raise _nothing(name, "cell, or of a facet on the boundary")
            chosen |= inside
        elif is_surface(mesh, member, name):
            chosen[mesh.boundary.cell[select_facets(mesh, member, name)]] = True
        else:
            chosen |= select_cells(mesh, member, name)
    return chosen


def at_points(
    function: Callable[[np.ndarray], Any], points: np.ndarray, key: str, kind: type, width: int = 0
) -> np.ndarray:
    """Call a function of points x (3, n), as DOLFINx does. It gives (n,), or (`width`, n)."""
    values = np.asarray(function(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T))
    shape = (width, len(points)) if width else (len(points),)
    if values.shape != shape or values.dtype.kind not in ("b" if kind is bool else "iuf"):
        raise InputError(
            f"{key}: the function returned {values.dtype} {values.shape}; it gets the points as an "
            f"array (3, n), and must return {kind.__name__}s of the shape ({width or ''}"
            f"{', n' if width else 'n,'})"
        )
    return values.astype(kind)


def _marked_facets(mesh: Mesh, marker: Callable[[np.ndarray], Any], key: str) -> np.ndarray:
    marks = at_points(marker, mesh.surface_points, key, bool)
    return np.flatnonzero(marks[mesh.boundary.nodes].all(axis=1))


def _nothing(key: str, entity: str) -> InputError:
    return InputError(
        f"{key}: the function selects nothing; it must mark all vertices of a {entity}, so "
        "compare with np.isclose"
    )
