"""What holds and loads a deck's mesh in each load case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fxto.output.deck.case_forces import Masses, anchors, pin_pressures
from fxto.output.deck.conditions import Forces, Holding, Restraints, restraints, temperatures
from fxto.output.deck.pads import on_deck
from fxto.output.deck.references import References, make_references
from fxto.output.deck.regions import Regions
from fxto.physics.couplings import resolve_couplings
from fxto.physics.rigid_motions import Frame
from fxto.physics.supports import resolve_supports
from fxto.problem.problem import Problem


@dataclass(frozen=True)
class Step:
    """One load case."""

    held: Restraints
    joints: list[int]  # the reference nodes that are held
    anchors: np.ndarray  # (k, 2): a node and a component for each motion of a part in free flight
    forces: np.ndarray  # (nodes, dim)
    temperatures: np.ndarray | None  # (nodes,)


def make_steps(
    problem: Problem,
    regions: Regions,
    density: np.ndarray,
    supports: Sequence[Holding],
    loads: Sequence[Forces],
    summary: Mapping[str, Any],
) -> tuple[dict[str, Step], References]:
    """Give each case's step, and the reference nodes that they share."""
    mesh, cells, frame = regions.mesh, regions.cells, Frame.of(regions.mesh)
    couplings, tables = (
        resolve_couplings(mesh, problem),
        list(zip(problem.support, supports, strict=True)),
    )
    surfaces = [supports[it.table].facets for it in couplings.joints]
    surfaces += [regions.covered(it.where, f"mass.{i}.where") for i, it in enumerate(problem.mass)]
    pads = [on_deck(pad, cells, rows) for pad, rows in zip(couplings.pads, surfaces, strict=True)]
    of_rigid = [it.facets for table, it in tables if table.rigid and table.holds_mean]
    of_rigid += [it.facets for table, it in zip(problem.load, loads, strict=True) if table.rigid]
    rigid = [np.concatenate([of_rigid[n] for n in it.members]) for it in couplings.rigid]
    held = {
        case: restraints(
            cells.points,
            [it for table, it in tables if table.acts_in(case) and not table.stiffness],
        )
        for case in problem.cases
    }
    references = make_references(
        problem, cells, frame, couplings, pads, rigid, supports, list(held.values())
    )
    tied = np.zeros((references.first + len(references.places), cells.dim), dtype=bool)
    for equation in references.equations:
        tied[next(iter(equation))] = True

    masses, steps = Masses(cells, density, couplings, pads), {}
    whole = resolve_supports(mesh, problem, couplings) if problem.inertia_relief else None
    for case, own in held.items():
        forces = masses.weights(problem, case)
        forces += sum(
            it.on_nodes
            for table, it in zip(problem.load, loads, strict=True)
            if table.acts_in(case)
        )
        flying = whole.freedom[whole.set_of[case]].flying if whole else np.zeros((0, 0))
        forces += masses.relief(frame, flying, forces)
        forces += pin_pressures(problem, couplings, pads, summary.get("cases", {}).get(case, {}))
        for table, it in tables:  # a spring whose foot moves pulls on its node
            if len(it.springs) and table.acts_in(case):
                np.add.at(forces, it.nodes, (it.springs * it.values)[:, None] * it.directions)
        taken = tied[: references.first] | own.held
        taken[[node for node, *_ in own.skew]] = True
        steps[case] = Step(
            held=own,
            joints=[it for it, i in references.held.items() if problem.support[i].acts_in(case)],
            anchors=anchors(cells, frame, flying, taken),
            forces=forces,
            temperatures=temperatures(regions, problem, case) if problem.is_heated else None,
        )
    return steps, references
