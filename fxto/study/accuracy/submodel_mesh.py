"""The mesh of a submodel: the sub-cells of a neighbourhood, with its supports and loads."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from fxto.cutfem.element import element
from fxto.mesh.cover import Cover
from fxto.mesh.grid import Grid, Lattice, immerse
from fxto.mesh.mesh import Arcs, Mesh, Origin
from fxto.mesh.regions import Spot
from fxto.physics.couplings import Carried, Couplings
from fxto.physics.domain import Domain
from fxto.physics.fixities import Selection
from fxto.physics.loads import Loading
from fxto.physics.supports import merge_supports
from fxto.study.accuracy.neighbourhood import Neighbourhood, Solved


@dataclass(frozen=True)
class SubmodelMesh:
    """Its cells are half as large as those that it is cut from."""

    domain: Domain
    parent: np.ndarray  # (cells,): the row in the neighbourhood
    real: np.ndarray  # (boundary facets,), as in `Solved`
    carried: list[Carried]  # likewise


def submodel_mesh(
    solved: Solved, around: Neighbourhood, centre: np.ndarray, reach: np.ndarray
) -> SubmodelMesh:
    """On a grid, `centre` ± `reach` must be a box of whole cells."""
    domain = solved.system.model.domain
    outer, problem = domain.mesh, domain.problem
    facets = np.flatnonzero(np.isin(outer.cell_id[outer.boundary.cell], around.cell) & solved.real)
    if isinstance(outer, Grid) and len(facets):
        mesh, parent, source = _immersed(outer, around, facets, centre - reach, centre + reach)
    else:
        mesh, parent, source = _fitted(outer, around, facets, solved.system.space.is_curved)
    selections = [_selected(mesh, source, it) for it in domain.supports.selections]
    pads = [_inherited(mesh, source, cover) for cover in domain.supports.couplings.covers]
    rigid = [
        replace(it, facets=np.flatnonzero(np.isin(source, it.facets)))
        for it in domain.supports.couplings.rigid
    ]
    couplings = Couplings([cover for cover, *_ in pads], rigid, relief=problem.inertia_relief)
    supports = merge_supports(mesh, problem, selections, couplings, 2, domain.supports)
    carried = [
        replace(
            it,
            tractions=[
                f[:, None] * t[rows] for t, (_, rows, f) in zip(it.tractions, pads, strict=True)
            ],
        )
        for it in solved.carried
    ]
    loads = [
        _on_body(mesh, it, around.loaded[parent, i])
        if it.load.on_body
        else _on_surface(mesh, source, it, outer.boundary.normal)
        for i, it in enumerate(domain.loads)
    ]
    domain = replace(domain, mesh=mesh, supports=supports, loads=loads, attachments=[])
    return SubmodelMesh(domain, parent, source >= 0, carried)


def _immersed(
    outer: Grid, around: Neighbourhood, facets: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """Make the mesh. Also returns each cell's parent, and each facet's among the outer `facets`."""
    spacing, envelope = outer.lattice.spacing / 2, replace(outer.envelope, solid_groups={})
    lattice = Lattice(low, spacing, np.rint((high - low) / spacing).astype(np.int64))
    origin = Origin(outer.original, 1 + (outer.origin.level if outer.origin else 0))
    mesh = replace(immerse(envelope, lattice).whole(), origin=origin)
    assert isinstance(mesh, Grid)
    parent = KDTree(around.points.mean(axis=1)).query(mesh.points[mesh.cells].mean(axis=1))[1]
    # Rounding may leave a speck of a triangle in a cell that had none, so take the nearest.
    far, cells = (
        100 * spacing,
        np.searchsorted(around.cell, outer.cell_id[outer.boundary.cell[facets]]),
    )
    known = np.column_stack([far * outer.facet_triangle[facets], around.points[cells].mean(axis=1)])
    centres = around.points[parent[mesh.boundary.cell]].mean(axis=1)
    nearest = KDTree(known).query(np.column_stack([far * mesh.facet_triangle, centres]))[1]
    return mesh, parent, facets[nearest]


def _fitted(
    outer: Mesh, around: Neighbourhood, facets: np.ndarray, is_curved: bool
) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """The same for cells that end where the domain does. A facet within the domain has −1."""
    quadratic, parent = element(outer.cell_type, 2), np.searchsorted(around.cell, around.parent)
    _, first, cells = np.unique(around.node_id, True, True)
    cells = cells.reshape(around.node.shape)
    points = around.points[parent[:, None], around.node].reshape(-1, outer.dim)[first]

    edges = outer.reference.edges[: None if is_curved else 0]
    middles = quadratic.points[around.node[:, edges]].mean(axis=2)
    shapes = quadratic.values(middles.reshape(-1, outer.dim)) if is_curved else np.zeros(0)
    on_arc = shapes.reshape(len(cells), len(edges), len(quadratic.points)) @ around.points[parent]
    ends = np.sort(cells[:, edges].reshape(-1, 2), axis=1)
    arcs = Arcs(ends, on_arc.reshape(-1, outer.dim) - points[ends].mean(axis=1))
    mesh = Mesh(outer.cell_type, points, cells, arcs=arcs)

    boundary, numbers = mesh.boundary, outer.node_id[outer.boundary.nodes[facets]]
    known = dict(zip(map(frozenset, numbers.tolist()), facets.tolist(), strict=True))
    nodes = around.node[boundary.cell[:, None], boundary.order[:, outer.reference.facets[0]]]
    spanned, vertices = (
        quadratic.from_vertices[nodes].any(axis=1),
        around.vertices[parent[boundary.cell]],
    )
    pairs = zip(vertices, spanned, strict=True)
    return mesh, parent, np.array([known.get(frozenset(v[s].tolist()), -1) for v, s in pairs])


def _selected(mesh: Mesh, source: np.ndarray, selection: Selection) -> Selection:
    """Each place of a point or a line goes to the nearest part of its facet."""
    spots = []
    for spot in selection[1]:
        own = source == spot.facets[:, None]
        distance = np.linalg.norm(spot.places[:, None] - mesh.boundary.midpoint, axis=2)
        if (there := own.any(axis=1)).any():
            nearest = np.where(own, distance, np.inf).argmin(axis=1)
            spots.append(Spot(nearest[there], spot.places[there]))
    return np.flatnonzero(np.isin(source, selection[0])), spots


@dataclass(frozen=True, kw_only=True)
class _Inherited(Loading):
    """A load on the surface of a submodel, as the outer model has it."""

    outer: Loading
    rows: np.ndarray  # (facets,): in the outer one's cover
    maps: np.ndarray = field(repr=False)  # (facets, dim, dim): from the outer density to this one

    def turned(self, turn: np.ndarray) -> np.ndarray:
        return np.einsum("fij,fj->fi", self.maps, self.outer.turned(turn)[self.rows])


def _inherited(
    mesh: Mesh, source: np.ndarray, outer: Cover
) -> tuple[Cover, np.ndarray, np.ndarray]:
    """Give a surface's facets, each one's row in the outer cover, and a factor on its traction.

    A load on a share of a facet is spread over all of it, with the same force and moment.
    """
    boundary, facets = mesh.boundary, np.flatnonzero(np.isin(source, outer.rows))
    rows, factor = np.searchsorted(outer.rows, source[facets]), np.ones(len(facets))
    for row in np.unique(rows[outer.partial[rows]]):
        area, places = (it[facets[rows == row]] for it in (boundary.area, boundary.midpoint))
        middle = np.average(places, axis=0, weights=area)
        spread = (places - middle).T * area @ (places - middle) / area.sum()
        slope = np.linalg.pinv(spread, 1e-3) @ (outer.centre[row] - middle)
        factor[rows == row] = outer.share[row] * (1 + (places - middle) @ slope)
    return Cover(facets, np.ones(len(facets)), boundary.midpoint[facets]), rows, factor


def _on_surface(mesh: Mesh, source: np.ndarray, outer: Loading, normals: np.ndarray) -> Loading:
    cover, rows, factor = _inherited(mesh, source, outer.cover)
    maps = np.tile(np.eye(mesh.dim), (len(rows), 1, 1))
    if outer.load.pressure:
        maps = mesh.boundary.normal[cover.rows, :, None] * normals[source[cover.rows], None]
    maps *= factor[:, None, None]
    return _Inherited(outer.load, cover, outer.density[rows], outer=outer, rows=rows, maps=maps)


def _on_body(mesh: Mesh, outer: Loading, shares: np.ndarray) -> Loading:
    return replace(outer, cover=Cover(np.arange(len(shares)), shares, mesh.midpoints))
