"""All that a deck states, whichever format it is written in."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fxto.errors import RunError
from fxto.mesh.regions import is_shape, is_surface
from fxto.micro.expansion import mixed_expansion
from fxto.micro.library_file import read_library
from fxto.output.deck.boundary import on_outline, on_patches
from fxto.output.deck.cells import Cells, filled
from fxto.output.deck.conditions import Holding, forces, holding
from fxto.output.deck.references import References
from fxto.output.deck.regions import Regions, cuts_along
from fxto.output.deck.sizes import LARGEST, cell_sizes
from fxto.output.deck.steps import Step, make_steps
from fxto.output.part import SAME_VOLUME, THICKEN, ExportedPart
from fxto.problem.problem import Problem
from fxto.problem.structure import Region
from fxto.study.materials import expansions, part_tensors
from fxto.study.quantities import quantities_of
from fxto.study.tiles import Tiles, make_tiles

_LEAST_FACTOR = 0.7  # of buckling, for which a step has the case's own loads
_LEAST_FREQUENCY = 0.2  # it finds the modes whose ω² is nearest to 1


@dataclass(frozen=True)
class Material:
    name: str
    stiffness: np.ndarray  # as in a library
    density: float
    cells: np.ndarray
    expansion: np.ndarray | None = None  # likewise, if the problem has a temperature


@dataclass(frozen=True)
class Deck:
    problem: Problem
    mesh: Cells
    materials: list[Material]
    supports: list[Holding]  # one for each table of the problem
    steps: dict[str, Step]  # by load case
    references: References
    surfaces: dict[str, np.ndarray]  # the facets of each named set
    buckling_loads: dict[str, float]  # by case: the share of its loads in its step for buckling
    warnings: list[str]  # what it states otherwise than fxto analyses it


def set_name(key: str) -> str:
    """Turn a key of the problem file, such as load.0, into the name of its set."""
    return "".join(c if c.isascii() and c.isalnum() else "_" for c in key).upper()[:60]


def make_deck(folder: Path, place: Path, problem: Problem, part: ExportedPart) -> Deck:
    """`place` is where the design is stored, in or below the run's folder."""
    mesh = part.design.mesh
    acted_on = {f"support.{i}": table.where for i, table in enumerate(problem.support)}
    acted_on |= {
        f"load.{i}": it.where for i, it in enumerate(problem.load) if it.where and not it.on_body
    }
    acted_on |= {f"mass.{i}": it.where for i, it in enumerate(problem.mass)}
    measured: dict[str, Region] = {
        named.key: where
        for named in quantities_of(problem)
        if (where := named.quantity.where) and is_surface(mesh, where, f"{named.key}.where")
    }
    cuts = [
        it for key, where in (acted_on | measured).items() for it in cuts_along(mesh, where, key)
    ]
    volumes = {f"part.{i}": it.where for i, it in enumerate(problem.part)}
    volumes |= {
        f"load.{i}": it.where for i, it in enumerate(problem.load) if it.where and it.temperature
    }
    of_parts = [
        it
        for name, where in volumes.items()
        for key, member in where.members(f"{name}.where")
        if is_shape(member)
        for it in cuts_along(mesh, member, key)
    ]
    cuts += of_parts
    size = cell_sizes(place, problem, part, acted_on)
    if mesh.dim == 3:
        boundary = on_patches(part.patches().patches, size, cuts)
    else:
        boundary = on_outline(part.outline(), size, cuts)
    largest = LARGEST[mesh.dim] * float(part.cell_size(boundary.points).max())
    cells = filled(boundary, largest, of_parts)
    change = cells.over_cells(np.arange(len(cells.cells))).weights.sum() / part.volume - 1
    if abs(change) > SAME_VOLUME:
        raise RunError(f"was not written: its volume is {change:+.1%} off. {THICKEN}")

    regions = Regions(mesh.whole(), cells, problem.snaps)
    library = read_library(folder / "library.npz", mesh.dim)
    materials = _materials(problem, regions, make_tiles(problem, mesh, library))
    density = np.empty(len(cells.cells))
    for material in materials:
        density[material.cells] = material.density
    supports = [
        holding(regions, part.quadrics, it, f"support.{i}") for i, it in enumerate(problem.support)
    ]
    loads = [forces(regions, it, f"load.{i}", density) for i, it in enumerate(problem.load)]
    surfaces = {f"support.{i}": it.facets for i, it in enumerate(supports)}
    surfaces |= {f"load.{i}": it.facets for i, it in enumerate(loads)}
    surfaces |= {key: regions.facets(where, f"{key}.where")[0] for key, where in measured.items()}
    surfaces |= {
        f"mass.{i}": regions.covered(it.where, f"mass.{i}.where")
        for i, it in enumerate(problem.mass)
    }
    steps, references = make_steps(problem, regions, density, supports, loads, part.summary)
    named = {set_name(key): rows for key, rows in surfaces.items() if len(rows)}
    left = [
        f"has no support.{i}, which the part does not touch"
        for i, it in enumerate(supports)
        if not (len(it.nodes) or len(it.facets))
    ]
    shares = {} if problem.is_heated else _buckling_loads(problem, part)
    if problem.is_heated and problem.uses("buckling"):
        left.append("has no step for buckling, as CalculiX takes no temperature in one")
    left += [
        f"seeks the buckling of the case '{case}' under {share:g} times its loads, as CalculiX "
        f"misses factors below a half; multiply the ones that it finds by {share:g}"
        for case, share in shares.items()
    ]
    if (faster := _faster(problem, part)) > 1:
        materials = [replace(it, density=it.density / faster**2) for it in materials]
        references.masses = {node: it / faster**2 for node, it in references.masses.items()}
        left.append(
            f"has {faster**-2:g} times the true densities, as CalculiX misses the lowest of very "
            f"slow modes; divide the frequencies that it finds by {faster:g}"
        )
    return Deck(
        problem,
        cells,
        materials,
        supports,
        steps,
        references,
        named,
        shares,
        left + _unlike(problem, library),
    )


def _faster(problem: Problem, part: ExportedPart) -> float:
    """Give the power of ten by which the deck's frequencies are to be raised."""
    lowest = part.summary.get("verified", {}).get("frequency", {}).get("value")
    if not (problem.uses("frequency") and lowest and lowest < _LEAST_FREQUENCY):
        return 1.0
    return 10.0 ** math.ceil(math.log10(_LEAST_FREQUENCY / lowest))


def _buckling_loads(problem: Problem, part: ExportedPart) -> dict[str, float]:
    lowest = part.summary.get("verified", {}).get("buckling", {}).get("value")
    factors = {n: it.get("buckling") or lowest for n, it in part.summary.get("cases", {}).items()}
    return {
        name: 10.0 ** math.floor(math.log10(factor))
        for name, factor in factors.items()
        if problem.uses("buckling") and factor and factor < _LEAST_FACTOR
    }


def _materials(problem: Problem, regions: Regions, tiles: Tiles) -> list[Material]:
    cells, density = regions.cells, problem.material.density or 1.0
    owner, found = np.full(len(cells.cells), -1), []
    for i, table in enumerate(problem.part):
        owner[regions.holds(table.where, f"part.{i}.where", cells.centres)] = i
    for i, (table, stiffness) in enumerate(
        zip(problem.part, part_tensors(problem, cells.dim), strict=True)
    ):
        own = density if table.density is None else table.density
        found.append(Material(set_name(f"part.{i}"), stiffness, own, np.flatnonzero(owner == i)))
    designed = Material("DESIGN", tiles.tensors.mean(axis=0), density, np.flatnonzero(owner < 0))
    if problem.is_heated:
        (of_tiles, of_parts), count = expansions(problem, tiles), len(tiles.tensors)
        mean = mixed_expansion(np.full(count, 1 / count), tiles.tensors, of_tiles)
        pairs = zip((designed, *found), (mean, *of_parts), strict=True)
        designed, *found = (replace(it, expansion=strain) for it, strain in pairs)
    return [material for material in (designed, *found) if len(material.cells)]


def _unlike(problem: Problem, library: np.ndarray) -> list[str]:
    has_modes = problem.uses("buckling") or problem.uses("frequency")
    notes = {
        "has the library's mean stiffness everywhere, and so no scatter": len(library) > 1,
        "has each load in the middle of its ranges": problem.has_random_loads,
        "gives a fixed part that is not a box, sphere or cylinder the cells whose centres lie in "
        "it, so its mass and the stress along its bounds are rough": any(
            problem.snaps or not is_shape(member)
            for table in problem.part
            for _, member in table.where.members("")
        ),
        "ties each joint to its region's mean motion, and spreads the reaction that fxto found as "
        "a pin's pressure, by forces without a resultant; for other loads, export again": any(
            table.joint and not table.rigid for table in problem.support
        ),
        "has the inertia as forces, and holds a few nodes, which take no load; so its "
        "displacements differ from fxto's by a rigid motion": problem.inertia_relief,
        "has the temperature at its nodes, so that a region's bounds are blurred over a cell": any(
            it.temperature and it.where for it in problem.load
        ),
        "finds only the symmetric modes, where a support is a plane of symmetry; fxto seeks the "
        "others too": has_modes and any(table.symmetry for table in problem.support),
        "has a pressure as forces of fixed direction; in fxto's buckling it also follows the "
        "surface": problem.uses("buckling") and any(it.kind == "pressure" for it in problem.load),
    }
    return [note for note, applies in notes.items() if applies]
