"""A cut and its fields, as DOLFINx functions and PyVista meshes. All of it is collective."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from fxto.blocks.background import Background
from fxto.blocks.fields import Fields, degree_of
from fxto.blocks.random_field import RandomField
from fxto.cutfem.tessellation import Tessellation
from fxto.errors import InputError
from fxto.mesh.to_dolfinx import nodal_function
from fxto.runtime.collective import any_size

_SAME_PLACE = 1e-3  # in cell sizes
_SIMPLEX = {2: 5, 3: 10}  # VTK's numbers for triangles and tetrahedra


def level_set_function(background: Background, phi: np.ndarray) -> Any:
    """φ at the vertices."""
    fetch = partial(background.ownership.fetch, phi)
    return nodal_function(background.mesh, fetch, background.in_dolfinx, "level_set")


def field_function(background: Background, fields: Fields, field: Any) -> Any:
    """A field of the same element, whose nodes are matched by their places."""
    subdomain, values, mesh = background.subdomain, fields.of(field), background.in_dolfinx
    if isinstance(field, RandomField):
        points = subdomain.points[subdomain.cells[subdomain.owns]].mean(axis=1)
        values = values[subdomain.owns]
    else:
        space = fields.assembler(degree_of(field)).space
        points, values = space.points[: space.owned], values[: space.owned]
    function = fem.Function(fem.functionspace(mesh, field.ufl_element()))
    nodes = function.function_space.tabulate_dof_coordinates()[:, : subdomain.dim]
    points, values = _gathered(subdomain.comm, points, values)
    if len(nodes) and len(points):
        near = _SAME_PLACE * background.mesh.cell_size.min()
        gaps, node = KDTree(nodes).query(points, distance_upper_bound=near)
        here, sums = np.isfinite(gaps), function.x.array.reshape(len(nodes), -1)
        np.add.at(sums, node[here], values.reshape(len(values), -1)[here])
        sums /= np.bincount(node[here], minlength=len(nodes)).clip(1)[:, None]
    return function


def solid_mesh(background: Background, fields: Fields, named: Mapping[str, Any]) -> Any:
    """The simplices of the solid. Each piece of a cell has corners of its own."""
    import pyvista

    mesh, subdomain, dim = background.mesh, background.subdomain, background.subdomain.dim
    boundary = subdomain.facets(mesh, np.zeros(0, np.int64))
    degrees = {name: degree_of(it) for name, it in named.items()}
    parts = {}  # the corners are the same for every degree
    for degree in sorted(set(degrees.values())) or [1]:
        pieces = fields.assembler(degree).pieces
        parts[degree] = Tessellation(pieces[subdomain.owns[pieces.cell]], boundary)
    solid = next(iter(parts.values()))
    simplices = solid.simplices[0][solid.measures[0] > 0]
    turned = np.linalg.det(np.diff(solid.places[simplices], axis=1)) < 0  # VTK's volumes have signs
    simplices[turned, :2] = simplices[turned, 1::-1]
    first = subdomain.comm.exscan(len(solid.places)) or 0
    points, cells = _gathered(subdomain.comm, solid.places, simplices + first)
    grid = pyvista.UnstructuredGrid({_SIMPLEX[dim]: cells}, np.pad(points, ((0, 0), (0, 3 - dim))))
    for name, field in named.items():
        if isinstance(field, RandomField):
            data, values = grid.cell_data, fields.of(field)[solid.cell[simplices[:, 0]]]
        else:
            nodal = fields.of(field)[fields.assembler(degrees[name]).space.of_piece]
            data, values = grid.point_data, parts[degrees[name]].values(nodal)
        (values,) = _gathered(subdomain.comm, values)
        values = values.reshape(len(values), np.prod(field.ufl_shape, dtype=int))
        if field.ufl_shape == (2,) == (dim,):  # ParaView's vectors have three components
            values = np.pad(values, ((0, 0), (0, 1)))
        data[name] = values if field.ufl_shape else values[:, 0]
    return grid


def write(solid: Any, path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: there is no such folder; make it first")
    solid.save(path)


def _gathered(comm: Any, *arrays: np.ndarray) -> list[np.ndarray]:
    return [np.concatenate(parts) for parts in zip(*any_size(comm).allgather(arrays), strict=True)]
