"""Values at the nodes of one of fxto's meshes, as a DOLFINx Function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.runtime.collective import on_each
from fxto.runtime.ranks import even_share

_SAME_PLACE = 1e-3  # in cell sizes


def dolfinx_mesh(mesh: Mesh, comm: MPI.Comm) -> Any:
    """The whole mesh, shared out by DOLFINx. Collective."""
    import basix.ufl
    import ufl
    from dolfinx.mesh import create_mesh

    nodes, cells = even_share(mesh.node_count, comm), even_share(mesh.cell_count, comm)
    if mesh.excerpt:
        points, vertices = mesh.excerpt.sites.points(nodes), mesh.excerpt.sites.vertices(cells)
    else:
        points, vertices = mesh.points[nodes], mesh.cells[cells]
    element = basix.ufl.element("Lagrange", mesh.cell_type, 1, shape=(mesh.dim,))
    return create_mesh(comm, cells=vertices.astype(np.int64), x=points, e=ufl.Mesh(element))


def nodal_function(
    mesh: Mesh, values_at: Callable[[np.ndarray], np.ndarray], target: Any, name: str
) -> Any:
    """A first-order Function on the DOLFINx mesh `target`, whose vertices are nodes of `mesh`.

    `values_at` takes the numbers of nodes in the whole mesh. Collective.
    """
    from dolfinx import fem

    function = fem.Function(fem.functionspace(target, ("Lagrange", 1)), name=name)
    points, nodes = function.function_space.tabulate_dof_coordinates()[:, : mesh.dim], []
    on_each(target.comm, lambda: nodes.append(_nodes_at(mesh, points)))
    function.x.array[:] = values_at(nodes[0])
    return function


def _nodes_at(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    if mesh.excerpt:
        sites = mesh.excerpt.sites
        places = np.rint((points - [x[0] for x in sites.axes]) / sites.spacing).astype(np.int64)
        wanted = places.clip(0, np.subtract(sites.shape, 1)) @ sites.strides
        wanted[~sites.nodes.holds(wanted)] = sites.nodes.members(np.zeros(1, np.int64))[0]
        nodes = sites.nodes.numbers(wanted)
        gaps = np.linalg.norm(sites.points(nodes) - points, axis=1)
    else:
        gaps, nodes = KDTree(mesh.points).query(points)
    if (gaps > _SAME_PLACE * mesh.cell_size.min()).any():
        raise InputError(
            "level_set: the given mesh has vertices that the design's mesh lacks; leave it out, "
            "and interpolate the result"
        )
    return nodes
