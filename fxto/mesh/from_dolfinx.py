"""A user's DOLFINx mesh and its MeshTags, as one of fxto's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.listing import FACET, VERTICES, Elements, Listing, tag_sets
from fxto.mesh.files.sets import to_mesh
from fxto.mesh.mesh import Mesh
from fxto.runtime.collective import any_size


def gathered_listing(mesh: Any, tags: Sequence[Any]) -> Listing | None:
    """On the first rank of the mesh; None on the others. Collective.

    Nodes and cells keep the order in which DOLFINx was given them, which no partition changes.
    """
    from dolfinx.mesh import Mesh as DolfinxMesh

    if not isinstance(mesh, DolfinxMesh):
        raise InputError(f"from_dolfinx: needs a dolfinx.mesh.Mesh, not a {type(mesh).__name__}")
    topology, cell_type = mesh.topology, mesh.topology.cell_name()
    if cell_type not in FACET:
        raise InputError(
            f"from_dolfinx: the mesh has {cell_type} cells; give one of {', '.join(FACET)}"
        )
    for given in tags:
        its = getattr(given, "topology", None)
        if getattr(its, "_cpp_object", its) is not topology._cpp_object:
            raise InputError("from_dolfinx: after the mesh, give only MeshTags of that same mesh")

    node_id, owned = mesh.geometry.input_global_indices, topology.index_map(topology.dim).size_local
    share = {"nodes": node_id, "points": mesh.geometry.x}
    share["order"] = np.asarray(topology.original_cell_index)[:owned]
    share["cells"] = _vertices(mesh, topology.dim, np.arange(owned, dtype=np.int32))
    for i, given in enumerate(tags):
        share[f"tagged {i}"] = _vertices(mesh, given.dim, given.indices)
        share[f"values {i}"] = np.asarray(given.values)
    if (shares := any_size(mesh.comm).gather(share)) is None:
        return None
    whole = {
        name: np.concatenate([s[name] for s in shares if len(s[name])] or [share[name]])
        for name in share
    }

    blocks = [_elements(cell_type, whole["cells"][whole["order"].argsort(kind="stable")], {})]
    for i, given in enumerate(tags):
        kind = {topology.dim - 1: FACET[cell_type], topology.dim: cell_type}.get(given.dim)
        values = whole[f"values {i}"]
        if not len(values):
            continue
        if (values != np.rint(values)).any():
            raise InputError("from_dolfinx: the values of MeshTags must be whole numbers")
        sets = tag_sets({given.name: values.astype(np.int64)})
        blocks.append(_elements(kind or ("point", "line")[given.dim], whole[f"tagged {i}"], sets))
    nodes, first = np.unique(whole["nodes"], return_index=True)
    return Listing(nodes, whole["points"][first].astype(np.float64), blocks)


def as_mesh(listing: Listing | None) -> Mesh:
    assert listing is not None
    try:
        return to_mesh(listing)
    except InputError as error:
        raise InputError(f"from_dolfinx: the mesh {error}") from None


def _vertices(mesh: Any, dim: int, entities: np.ndarray) -> np.ndarray:
    """The nodes of some entities, by their first numbers. Those of a higher order come last."""
    from dolfinx.mesh import entities_to_geometry

    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    if not len(entities):  # DOLFINx 0.9 would divide by zero
        return np.zeros((0, 0), np.int64)
    return np.asarray(mesh.geometry.input_global_indices)[entities_to_geometry(mesh, dim, entities)]


def _elements(kind: str, nodes: np.ndarray, sets: dict[str, np.ndarray]) -> Elements:
    """From Basix's order of vertices to that of files."""
    order = np.argsort(VERTICES.get(kind, [0]))
    return Elements(kind, nodes[:, order], sets, nodes[:, len(order) :])
