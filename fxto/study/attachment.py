"""Whether a design holds together: what hangs on the supports, and in how many bodies.

No gradient foresees that a member will break. So changes of the level set are examined for the
places where they would cut something off.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from fxto.cutfem.bodies import label_bodies
from fxto.cutfem.cut import Cut, cut_cells
from fxto.cutfem.space import make_space
from fxto.physics.domain import Attachment
from fxto.physics.system import System


@dataclass(frozen=True)
class Cohesion:
    """How the solid of one design joins the attachments. It is the same on every rank."""

    needed: np.ndarray  # the bodies that carry an attachment
    severed: tuple[Attachment, ...]  # those that the supports do not hold
    adrift: int  # needed bodies that are islands, and regions that no held solid reaches
    pieces: int  # needed bodies that the supports hold

    @property
    def load_cut_off(self) -> bool:
        return any(attachment.loaded for attachment in self.severed)

    def is_worse_than(self, other: "Cohesion", allowed: int) -> bool:
        """Whether more is adrift, or the part has fallen into more than `allowed` bodies."""
        return self.adrift > other.adrift or len(self.needed) > max(len(other.needed), allowed)


def cohesion_of(system: System) -> Cohesion:
    """Collective."""
    model, cut = system.model, system.cut
    attachments, found = model.domain.attachments, []
    for cells, at in model.attached_vertices:
        pieces = cut.piece_at[cells, at]
        pieces = pieces[pieces >= 0]
        found.append(
            [
                np.unique(system.body[pieces[system.loose[pieces] == is_loose]])
                for is_loose in (False, True)
            ]
        )
    shares = model.subdomain.comm.allgather(found)
    held: set[int] = set()
    islands: set[int] = set()
    severed, deserted = [], 0
    for i, attachment in enumerate(attachments):
        its_held, its_loose = (np.concatenate([share[i][k] for share in shares]) for k in (0, 1))
        held.update(its_held.tolist())
        if attachment.kept:
            islands.update(its_loose.tolist())
        else:
            deserted += not len(its_held)
        if not len(its_held) or (attachment.kept and len(its_loose)):
            severed.append(attachment)
    needed = np.array(sorted(held | islands), dtype=np.int64)
    return Cohesion(needed, tuple(severed), len(islands) + deserted, len(held))


def broken(cohesion: Cohesion, allowed_pieces: int) -> list[str]:
    """In words, how a design fails to hold together. Such a design meets no constraint."""
    warnings = []
    if keys := [attachment.key for attachment in cohesion.severed if attachment.loaded]:
        warnings.append(
            f"the load is cut off from the supports ({', '.join(keys)}), so the responses mean "
            "nothing and no constraint is met"
        )
    if keys := [attachment.key for attachment in cohesion.severed if not attachment.loaded]:
        warnings.append(
            f"the region of {', '.join(keys)} is loose: no solid joins it to the supports, so no "
            "constraint is met"
        )
    if cohesion.pieces > allowed_pieces:
        warnings.append(
            f"the part is in {cohesion.pieces} separate pieces, so no constraint is met; if that "
            f"is meant, set design.max_pieces = {cohesion.pieces}"
        )
    return warnings


def breaking_nodes(
    before: np.ndarray, links_before: np.ndarray, after: System, cohesion: Cohesion
) -> np.ndarray:
    """Mask of the owned nodes that must stay solid, as φ had them `before`, to hold together.

    The nodes that turn void form connected gaps. Gaps and the bodies of `after` that they touch
    form a graph, and the gaps on its shortest paths between the needed bodies are chosen.
    """
    model = after.model
    subdomain, comm = model.subdomain, model.subdomain.comm
    lost = (before < 0) & (after.cut.level_set >= 0)
    if after.cut.trim is not None:  # there a link can break while its nodes keep their sides
        lost = subdomain.halo.extend(lost | _unlinked(links_before, after.cut))
    gaps = cut_cells(subdomain.reference, subdomain.cells, subdomain.split, 0.5 - lost)
    # Gaps take the odd numbers of the graph, and bodies the even ones.
    gap = 2 * label_bodies(subdomain, gaps, make_space(subdomain, gaps)) + 1
    near = np.flatnonzero(subdomain.near[gaps.cell])
    beside = after.cut.piece_at[gaps.cell[near]]
    row, _ = np.nonzero(beside >= 0)
    links = np.column_stack([gap[near[row]], 2 * after.body[beside[beside >= 0]]])
    links = np.unique(np.concatenate(comm.allgather(np.unique(links, axis=0))), axis=0)

    def present_in(cells: np.ndarray) -> list[np.ndarray]:
        return [
            _in_cells(gaps, gap, cells, comm),
            _in_cells(after.cut, 2 * after.body, cells, comm),
        ]

    goals = [2 * cohesion.needed]
    for attachment, (cells, _) in zip(
        model.domain.attachments, model.attached_vertices, strict=True
    ):
        if not attachment.kept and any(attachment is other for other in cohesion.severed):
            goals += present_in(cells)
    paths = _on_shortest_paths(links, np.concatenate(goals))
    if not (paths % 2).any():  # no gap parts the needed bodies, so they have lost a support
        paths = _on_shortest_paths(links, np.concatenate(goals + present_in(model.supported.cell)))
    chosen = np.isin(gap, paths)
    mask = np.zeros(len(lost), dtype=bool)
    mask[gaps.vertices_of(chosen & subdomain.near[gaps.cell])] = True
    return mask[: subdomain.owned_nodes]


def linked_cells(cut: Cut) -> np.ndarray:
    """(links, 3): two cells whose solids meet on an envelope's surface, and a node of both."""
    return np.column_stack([np.sort(cut.cell[cut.links[:, :2]], axis=1), cut.links[:, 2]])


def _unlinked(before: np.ndarray, after: Cut) -> np.ndarray:
    """Mask of the nodes beside which two cells were linked, and no longer are."""
    was, now = (links[:, :2] @ (len(after.cells), 1) for links in (before, linked_cells(after)))
    mask = np.zeros(len(after.level_set), dtype=bool)
    mask[before[~np.isin(was, now), 2]] = True
    return mask


def _in_cells(cut: Cut, labels: np.ndarray, cells: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The labels of the pieces in some cells, from all ranks."""
    mine = np.unique(labels[np.isin(cut.cell, cells)])
    return np.unique(np.concatenate(comm.allgather(mine)))


def _on_shortest_paths(links: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """The goals, and the vertices that join each to the first goal that it can reach."""
    names, index = np.unique(np.append(goals, links), return_inverse=True)
    pending, ends = index[: len(goals)], index[len(goals) :].reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(names),) * 2)
    chosen = np.zeros(len(names), dtype=bool)
    while len(pending):
        reached, previous = breadth_first_order(graph, pending[0], directed=False)
        joined = np.isin(pending, reached)
        for vertex in pending[joined]:
            while vertex >= 0 and not chosen[vertex]:
                chosen[vertex], vertex = True, previous[vertex]
        pending = pending[~joined]
    return names[chosen]
