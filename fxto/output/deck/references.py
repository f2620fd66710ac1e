"""Joints, springs, rigid regions and point masses in a deck, as equations with reference nodes.

A reference node stands for one number, which is its displacement along x. A point mass is a small
tetrahedron whose four nodes move alike, since CalculiX cannot tie a mass element to other nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fxto.errors import InputError
from fxto.mesh.distance import in_3d
from fxto.output.deck.cells import Cells
from fxto.output.deck.conditions import Holding, Restraints
from fxto.output.deck.pads import DeckPad
from fxto.physics.couplings import Couplings, Joint
from fxto.physics.rigid_motions import Frame
from fxto.problem.problem import Problem

Unknown = tuple[int, int]  # a node and a component
Equation = dict[Unknown, float]
"""Terms whose sum is zero. The first is solved for."""

_ROUNDING = 1e-10
_SPECK = 0.02  # of the part's size: the side of a point mass


@dataclass
class References:
    """Their numbers follow those of the mesh's nodes."""

    first: int
    places: list[np.ndarray] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    springs: dict[int, float] = field(default_factory=dict)  # by node: the stiffness along x
    masses: dict[int, float] = field(default_factory=dict)  # by the first of their nodes
    held: dict[int, int] = field(default_factory=dict)  # by node: the support in whose cases it is

    def new(self, place: np.ndarray) -> int:
        self.places.append(in_3d(place))
        return self.first + len(self.places) - 1


@dataclass(frozen=True)
class RigidBody:
    """A rigid region, with a reference node for each motion that it may make."""

    nodes: np.ndarray
    allowed: np.ndarray  # (modes, m), in the frame of the run's mesh
    references: list[int]


def make_references(
    problem: Problem,
    cells: Cells,
    frame: Frame,
    couplings: Couplings,
    pads: Sequence[DeckPad],
    rigid: Sequence[np.ndarray],
    supports: Sequence[Holding],
    cases: Sequence[Restraints],
) -> References:
    """`rigid` has the facets of each rigid region, and `cases` what plain supports hold."""
    found, taken = References(len(cells.points)), np.any([it.held for it in cases], axis=0)
    taken[[node for it in cases for node, *_ in it.skew]] = True
    bodies = [
        _rigid_body(found, cells, frame, np.unique(cells.facets[rows]), region.allowed, taken)
        for region, rows in zip(couplings.rigid, rigid, strict=True)
    ]
    rows = [
        row for it in couplings.joints for row in _of_joint(found, it, pads[it.pad], frame, bodies)
    ]
    bodily = {node for body in bodies for node in body.references}
    found.equations += _solved(
        rows, lambda it: it[0] in bodily or (it[0] < found.first and not taken[it])
    )
    for mass in couplings.masses:
        found.masses[node := found.new(mass.place)] = mass.mass
        for axis, terms in enumerate(_measures(pads[mass.pad], mass.moving.T, frame, bodies)):
            found.equations.append({(node, axis): -1.0} | terms)
        for edge in _SPECK * frame.length * np.eye(3):
            corner = found.new(in_3d(mass.place) + edge)
            found.equations += [{(corner, it): -1.0, (node, it): 1.0} for it in range(cells.dim)]
    for i, (table, holding) in enumerate(zip(problem.support, supports, strict=True)):
        if table.stiffness and not table.holds_mean:
            if not all(map(table.acts_in, problem.cases)):
                raise InputError(
                    f"support.{i}.case: a deck cannot state a spring that is there in some load "
                    "cases only; export .step or .msh, and set the cases up there"
                )
            _bed(found, cells, holding)
    return found


def _rigid_body(
    found: References,
    cells: Cells,
    frame: Frame,
    nodes: np.ndarray,
    allowed: np.ndarray,
    taken: np.ndarray,
) -> RigidBody:
    references = [found.new(cells.points[nodes].mean(axis=0)) for _ in allowed.T]
    for node, motions in zip(
        nodes.tolist(), frame.modes(cells.points[nodes]) @ allowed, strict=True
    ):
        for axis in np.flatnonzero(~taken[node]).tolist():
            terms = zip(references, motions[axis].tolist(), strict=True)
            found.equations.append({(node, axis): -1.0} | {(it, 0): share for it, share in terms})
    taken[nodes] = True
    return RigidBody(nodes, allowed, references)


def _measures(
    pad: DeckPad, motions: np.ndarray, frame: Frame, bodies: Sequence[RigidBody]
) -> list[Equation]:
    """Give some coordinates (modes, m) of a pad's mean motion, each as a sum of terms."""
    for body in bodies:
        if np.isin(pad.cells.facets[pad.rows], body.nodes).all():
            rows = motions.T @ frame.to(pad.pad.frame) @ body.allowed
            unknowns = [(it, 0) for it in body.references]
            return [dict(zip(unknowns, row.tolist(), strict=True)) for row in rows]
    return [
        {(node, axis): float(weights[node, axis]) for node, axis in np.argwhere(weights).tolist()}
        for weights in np.moveaxis(pad.measure() @ motions, 2, 0)
    ]


def _of_joint(
    found: References, joint: Joint, pad: DeckPad, frame: Frame, bodies: Sequence[RigidBody]
) -> list[Equation]:
    """Each motion is that of a node which a step may hold, and of one on a spring."""
    compliances, axes = np.linalg.eigh(joint.compliance)
    rows = _measures(pad, joint.held @ axes, frame, bodies)
    for row, compliance in zip(rows, compliances.tolist(), strict=True):
        found.held[node := found.new(pad.pad.frame.centre)] = joint.table
        row[node, 0] = -1.0
        if compliance:
            found.springs[node := found.new(pad.pad.frame.centre)] = 1 / compliance
            row[node, 0] = -1.0
    return rows


def _solved(rows: list[Equation], is_free: Callable[[Unknown], bool]) -> list[Equation]:
    """Give each equation an unknown of its own, by Gauss and Jordan's elimination."""
    unknowns = list(dict.fromkeys(it for row in rows for it in row))
    matrix = np.reshape(
        [[row.get(it, 0.0) for it in unknowns] for row in rows], (len(rows), len(unknowns))
    )
    free, pivots = np.array([is_free(it) for it in unknowns]), []
    for n, row in enumerate(matrix):
        pivots.append(pivot := int(np.abs(row * free).argmax()))
        if abs(row[pivot] * free[pivot]) < _ROUNDING * np.abs(row).max():
            raise InputError(
                "support: two joints hold the very same motion, which a deck cannot state; remove "
                "one of them"
            )
        row /= row[pivot]
        others = np.arange(len(matrix)) != n
        matrix[others] -= np.outer(matrix[others, pivot], row)
    return [
        {unknowns[k]: float(row[k]) for k in (pivot, *np.flatnonzero(row))}
        for pivot, row in zip(pivots, matrix, strict=True)
    ]


def _bed(found: References, cells: Cells, holding: Holding) -> None:
    """Put a spring on each node, along each direction in which it is held."""
    for node, direction, stiffness in zip(
        holding.nodes.tolist(), holding.directions, holding.springs, strict=True
    ):
        if stiffness > _ROUNDING * holding.springs.max():
            found.springs[reference := found.new(cells.points[node])] = float(stiffness)
            along = {(node, axis): share for axis, share in enumerate(direction.tolist())}
            found.equations.append({(reference, 0): -1.0} | along)
