"""What a submodel needs of the model that it is cut from, gathered from the ranks that have it."""

from dataclasses import dataclass, fields

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.cutfem.samples import sample_points
from fxto.physics.couplings import Carried
from fxto.physics.system import System

_MOST_PIECES = 64  # of one cell


@dataclass(frozen=True)
class Solved:
    """The whole part or a submodel of it, in some states of the mean material."""

    system: System[NestedCut]
    states: list[tuple[str, Data]]  # each one's load case, and its coefficients with "u"
    turns: list[np.ndarray]  # of the loads, in each state
    carried: list[Carried]  # what the couplings do, in each state
    counted: np.ndarray  # (local cells,) bool: a peak is sought in it
    origin: np.ndarray  # (local cells,): the number of the run's own cell that each lies in
    real: np.ndarray  # (boundary facets,) bool: it bounds the domain, and not just the submodel
    depth: int = 0  # how many submodels deep it is


@dataclass(frozen=True)
class Neighbourhood:
    """Some cells, by their rising numbers in the whole mesh, with their sub-cells and pieces."""

    cell: np.ndarray  # (cells,)
    vertices: np.ndarray  # (cells, vertices): their numbers in the whole mesh
    points: np.ndarray  # (cells, nodes, dim)
    level_set: np.ndarray  # (cells, nodes)
    stiffness: np.ndarray  # (cells, k, k)
    density: np.ndarray  # (cells,)
    expansion: np.ndarray  # (cells, k), or (cells, 0) without a temperature
    loaded: np.ndarray  # (cells, loads): the share that each load on the body covers
    counted: np.ndarray  # (cells,), as in `Solved`
    origin: np.ndarray

    subcell: np.ndarray  # (sub-cells,): the rising number in the refined mesh
    parent: np.ndarray  # (sub-cells,): the number of its cell
    node: np.ndarray  # (sub-cells, vertices), as in `Subcells`
    node_id: np.ndarray

    piece: np.ndarray  # (held pieces,): a rising number, from which `cell_of` gives the cell's
    displacement: np.ndarray  # (held pieces, nodes, states, dim)

    sample: np.ndarray  # (samples,): the number of its piece
    place: np.ndarray  # (samples, dim): points that cover the pieces

    def cell_of(self, pieces: np.ndarray) -> np.ndarray:
        """Find the rows of the cells that pieces with these numbers lie in."""
        return np.searchsorted(self.cell, pieces // _MOST_PIECES)


def neighbourhood(solved: Solved, centre: np.ndarray, reach: np.ndarray) -> Neighbourhood:
    """Gather the cells whose centres lie within `reach` (dim,) of a point. Collective."""
    system, cut = solved.system, solved.system.cut
    model, subcells, subdomain = system.model, cut.subcells, system.model.subdomain
    centres = subdomain.points[subdomain.cells].mean(axis=1)
    cells = np.flatnonzero(subdomain.owns & (np.abs(centres - centre) < reach).all(axis=1))
    row, children = cut.subcells_of(cells)
    level_set = np.full((len(cells), len(subcells.element.points)), np.nan)
    level_set[row[:, None], subcells.node[children]] = cut.level_set.values[
        subcells.cells[children]
    ]
    loaded = np.zeros((len(cells), len(model.loads)))
    for i, it in enumerate(model.domain.loads):
        if it.load.on_body:
            loaded[:, i] = it.cover.spread(len(model.domain.mesh.cells))[subdomain.cell_row[cells]]

    pieces = system.solid.piece[np.isin(system.solid.cell, cells)]
    number = np.arange(len(cut.cell)) - np.searchsorted(cut.cell, cut.cell)
    number += _MOST_PIECES * subdomain.cell_id[cut.cell]
    unknowns, samples = system.space.of_piece[pieces], sample_points(cut, pieces)
    mean = model.materials.mean()
    mine = Neighbourhood(
        cell=subdomain.cell_id[cells],
        vertices=subdomain.node_id[subdomain.cells[cells]],
        points=subcells.node_points(cells),
        level_set=level_set,
        stiffness=mean[cells],
        expansion=np.zeros((len(cells), 0))
        if mean.expansion is None
        else mean.expansion[mean.entry[cells]],
        density=model.materials.density[cells],
        loaded=loaded,
        counted=solved.counted[cells],
        origin=solved.origin[cells],
        subcell=subcells.cell_id[children],
        parent=subdomain.cell_id[cells[row]],
        node=subcells.node[children],
        node_id=subcells.node_id[subcells.cells[children]],
        piece=number[pieces],
        displacement=np.stack([data["u"][unknowns] for _, data in solved.states], axis=2),
        sample=number[samples.piece],
        place=samples.values(system.space, system.space.points),
    )
    shares, arrays = subdomain.comm.allgather(mine), {}
    for name in (it.name for it in fields(Neighbourhood)):
        arrays[name] = np.concatenate([getattr(share, name) for share in shares])
        if name in ("cell", "subcell", "piece", "sample"):  # each heads a table
            order = np.argsort(arrays[name], kind="stable")
        arrays[name] = arrays[name][order]
    return Neighbourhood(**arrays)
