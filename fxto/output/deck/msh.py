"""A deck's mesh and its named sets in gmsh's format 4.1, which DOLFINx reads."""

import numpy as np

from fxto.formats.cad.shells import rows_by
from fxto.mesh.distance import in_3d
from fxto.output.deck.deck import Deck

_TYPES = {1: 8, 2: 9, 3: 11}  # gmsh's numbers of the quadratic simplices
_ORDER = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]  # of their nodes


def msh_text(deck: Deck) -> str:
    """Each material and each set is a physical group. Facets in the same sets form an entity."""
    mesh, dim, points = deck.mesh, deck.mesh.dim, in_3d(deck.mesh.points)
    names = [(dim, it.name) for it in deck.materials] + [(dim - 1, it) for it in deck.surfaces]
    member = np.zeros((len(mesh.facets), len(names) + 1), dtype=bool)
    for tag, facets in enumerate(deck.surfaces.values(), len(deck.materials) + 1):
        member[facets, tag] = True
    kinds = rows_by(np.unique(member, axis=0, return_inverse=True)[1].ravel())
    entities = [
        (dim - 1, np.flatnonzero(member[rows[0]]).tolist(), mesh.facets[rows])
        for rows in kinds
        if member[rows[0]].any()
    ]
    entities += [(dim, [tag], mesh.cells[it.cells]) for tag, it in enumerate(deck.materials, 1)]
    lines: list[list[object]] = [["$MeshFormat"], [4.1, 0, 8], ["$EndMeshFormat"]]
    lines += [["$PhysicalNames"], [len(names)]]
    lines += [[own, tag, f'"{name}"'] for tag, (own, name) in enumerate(names, 1)]
    lines += [
        ["$EndPhysicalNames"],
        ["$Entities"],
        [sum(it[0] == d for it in entities) for d in range(4)],
    ]
    box = [*points.min(axis=0), *points.max(axis=0)]
    lines += [[n, *box, len(tags), *tags, 0] for n, (_, tags, _) in enumerate(entities, 1)]
    count = len(points)
    lines += [["$EndEntities"], ["$Nodes"], [1, count, 1, count], [dim, len(entities), 0, count]]
    lines += [[n + 1] for n in range(count)] + points.tolist()
    total, first = sum(len(it[2]) for it in entities), 1
    lines += [["$EndNodes"], ["$Elements"], [len(entities), total, 1, total]]
    for n, (own, _, simplices) in enumerate(entities, 1):
        nodes = simplices[:, _ORDER[: simplices.shape[1]]] + 1
        lines += [
            [own, n, _TYPES[own], len(nodes)],
            *np.c_[first + np.arange(len(nodes)), nodes].tolist(),
        ]
        first += len(nodes)
    lines.append(["$EndElements"])
    return "".join(" ".join(map(str, row)) + "\n" for row in lines)
