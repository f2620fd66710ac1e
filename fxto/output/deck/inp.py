"""A deck in the keywords of CalculiX, which are for the most part those of Abaqus."""

from collections.abc import Iterable, Iterator
from itertools import batched, count
from textwrap import wrap

import numpy as np

from fxto import __version__
from fxto.errors import InputError
from fxto.mesh.distance import in_3d
from fxto.micro.tensors import lame_stiffness
from fxto.output.deck.conditions import Restraints
from fxto.output.deck.deck import Deck, Material, set_name
from fxto.study.quantities import quantities_of

_MODES = 6
_ROUNDING = 1e-9
_LIMP = 1e-6  # the stiffness of a point mass's tetrahedron, which is never strained
_ORDER = [0, 1, 2, 5, 4, 3]  # a deck has the shears as 12, 13, 23
_RESULTS = "*NODE FILE", "U", "*EL FILE", "S"


def inp_text(deck: Deck) -> str:
    problem = deck.problem
    lines = [*_heading(deck), *_mesh(deck), *_references(deck)]
    lines += _equations({case: step.held for case, step in deck.steps.items()})
    for material in deck.materials:
        lines += _material(material, problem.material.plane)
    if problem.is_heated:  # newer versions of CalculiX want one at the nodes of springs too
        lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NALL,0."]
        lines += ["REFERENCES,0."] * bool(deck.references.places)
    for case in deck.steps:
        lines += _step(deck, case, "stress", "*STATIC")
    for kind in ("frequency",) if problem.is_heated else ("buckling", "frequency"):
        asked = {it.quantity.case for it in quantities_of(problem) if it.quantity.response == kind}
        done: set[tuple[bool, ...]] = set()
        for case, step in deck.steps.items():
            acting = tuple(table.acts_in(case) for table in problem.support)
            if asked & {case, None} and kind == "buckling":
                lines += _step(deck, case, kind, "*BUCKLE", f"{_MODES},1e-4")
            elif asked & {case, None} and acting not in done:
                lines += _step(deck, case, kind, "*FREQUENCY", str(_MODES + len(step.anchors)))
                done.add(acting)
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    """Users' words stay within comment lines."""
    return [f"** {line}" for line in wrap(ascii(text)[1:-1], 76)]


def _numbers(values: Iterable[float]) -> str:
    return ",".join(f"{value:.12g}" for value in values)


def _heading(deck: Deck) -> Iterator[str]:
    yield from ("*HEADING", f"A part designed by fxto {__version__}")
    yield from _comment(deck.problem.title or "")
    yield from _comment("Lengths, forces and moduli are in the problem file's own units.")
    for warning in deck.warnings:
        yield from _comment(f"This deck {warning}.")


def _mesh(deck: Deck) -> Iterator[str]:
    mesh = deck.mesh
    yield "*NODE, NSET=NALL"
    yield from (f"{n},{_numbers(x)}" for n, x in enumerate(in_3d(mesh.points).tolist(), 1))
    for material in deck.materials:
        yield f"*ELEMENT, TYPE={'C3D10' if mesh.dim == 3 else 'CPE6'}, ELSET={material.name}"
        rows = np.column_stack([material.cells, mesh.cells[material.cells]]) + 1
        yield from (",".join(map(str, row)) for row in rows.tolist())
    sets = {name: mesh.facets[rows] for name, rows in deck.surfaces.items()}
    sets |= {
        set_name(f"support.{i}"): it.nodes for i, it in enumerate(deck.supports) if len(it.nodes)
    }
    for name, nodes in sets.items():
        yield f"*NSET, NSET={name}"
        yield from (",".join(map(str, some)) for some in batched(np.unique(nodes) + 1, 12))


def _references(deck: Deck) -> Iterator[str]:
    """Springs of nearly the same stiffness share a set."""
    found, sets = deck.references, dict[str, list[int]]()
    if not found.places:
        return
    yield from _comment("Reference nodes, for joints, springs, rigid regions and point masses.")
    yield "*NODE, NSET=REFERENCES"
    places = np.array(found.places).tolist()
    yield from (f"{n},{_numbers(x)}" for n, x in enumerate(places, found.first + 1))
    for node, stiffness in found.springs.items():
        sets.setdefault(f"{stiffness:.2e}", []).append(node)
    numbers = count(len(deck.mesh.cells) + 1)
    for n, nodes in enumerate(sets.values()):
        yield f"*ELEMENT, TYPE=SPRING1, ELSET=SPRINGS_{n}"
        yield from (f"{next(numbers)},{node + 1}" for node in nodes)
        yield from (
            f"*SPRING, ELSET=SPRINGS_{n}",
            "1",
            f"{np.mean([found.springs[it] for it in nodes]):.11e}",
        )
    for n, (node, mass) in enumerate(found.masses.items()):
        name, volume = (
            f"POINT_MASS_{n}",
            np.linalg.det(np.diff(places[node - found.first :][:4], axis=0)) / 6,
        )
        yield f"*ELEMENT, TYPE=C3D4, ELSET={name}"
        yield ",".join(map(str, [next(numbers), *range(node + 1, node + 5)]))
        limp = lame_stiffness(0, _LIMP * deck.materials[0].stiffness.max(), 3)
        yield from _material(Material(name, limp, mass / volume, np.zeros(0)), "")
    for equation in found.equations:
        least = _ROUNDING * max(map(abs, equation.values()))
        terms = [
            f"{node + 1},{axis + 1},{it:.12g}"
            for (node, axis), it in equation.items()
            if abs(it) > least
        ]
        yield from ("*EQUATION", str(len(terms)), *map(",".join, batched(terms, 3)))


def _material(material: Material, plane: str) -> Iterator[str]:
    C, is_flat = material.stiffness, len(material.stiffness) == 3
    yield f"*MATERIAL, NAME={material.name}"
    if is_flat and plane == "stress":
        yield from _comment(
            "Plane stress. CalculiX gives its own plane-stress elements a real thickness. So these "
            "are of plane strain, with a material that has no coupling across the plane."
        )
    C = _across_the_plane(C, plane) if is_flat else C
    lam, mu = C[0, 1], C[5, 5]
    is_isotropic = np.abs(C - lame_stiffness(lam, mu, 3)).max() < _ROUNDING * C.max()
    # CalculiX 2.23 gives wrong results for isotropic elasticity with an anisotropic expansion.
    if is_isotropic and material.expansion is None:
        yield from (
            "*ELASTIC",
            _numbers([mu * (3 * lam + 2 * mu) / (lam + mu), lam / (2 * (lam + mu))]),
        )
    else:
        yield "*ELASTIC, TYPE=ANISO"
        yield from map(_numbers, batched([*C[np.ix_(_ORDER, _ORDER)][np.tril_indices(6)], 0], 8))
    if material.expansion is not None:
        strain = (
            _strain_across(material.stiffness, material.expansion, plane)
            if is_flat
            else material.expansion
        )
        yield from ("*EXPANSION, TYPE=ANISO", _numbers(strain[_ORDER] / [1, 1, 1, 2, 2, 2]))
    yield from ("*DENSITY", _numbers([material.density]))
    yield f"*SOLID SECTION, ELSET={material.name}, MATERIAL={material.name}"
    if is_flat:
        yield "1."


def _across_the_plane(C: np.ndarray, plane: str) -> np.ndarray:
    """Complete a 2D tensor, so that σ_zz is zero, or as `responses.surface_stress` has it."""
    full, own = C[2, 2] * np.eye(6), [0, 1, 5]
    poisson = C[0, 1] / ((C[0, 0] + C[1, 1]) / 2 + C[0, 1]) * (plane == "strain")
    full[np.ix_(own, own)] = C
    full[2, own] = full[own, 2] = poisson * (C[0] + C[1])
    full[2, 2] = (C[0, 0] + C[1, 1]) / 2
    return full


def _strain_across(C: np.ndarray, strain: np.ndarray, plane: str) -> np.ndarray:
    """Complete a 2D thermal strain, so that it gives the same stresses in that tensor."""
    full, own = _across_the_plane(C, plane), [0, 1, 5]
    stress = full[:, own] @ strain
    stress[2] += C[2, 2] * (strain[0] + strain[1]) * (plane == "strain")
    return np.linalg.solve(full, stress)


def _equations(cases: dict[str, Restraints]) -> Iterator[str]:
    """Hold nodes along directions that are no axes. Such conditions apply in every step."""
    first, *others = (
        np.array([[node, pivot, *row] for node, pivot, row in held.skew]) for held in cases.values()
    )
    if any(it.shape != first.shape or not np.allclose(it, first) for it in others):
        raise InputError(
            "support: one that slides on a slanted or curved surface differs between the load "
            "cases, which a deck cannot state; export .step or .msh, and set the cases up there"
        )
    for node, pivot, row in next(iter(cases.values())).skew:
        axes = [pivot, *np.setdiff1d(np.flatnonzero(row), pivot)]
        terms = (f"{node + 1},{axis + 1},{row[axis]:.12g}" for axis in axes)
        yield from ("*EQUATION", str(len(axes)), ",".join(terms))


def _step(deck: Deck, case: str, kind: str, *procedure: str) -> Iterator[str]:
    share = {"buckling": deck.buckling_loads.get(case, 1.0), "frequency": 0.0}.get(kind, 1.0)
    step, references = deck.steps[case], deck.references
    yield from _comment(f"The {kind} in the load case {case}")
    yield from ("*STEP", *procedure, "*BOUNDARY, OP=NEW")
    for node, axis in np.argwhere(step.held.held).tolist():
        value = share * step.held.values[node, axis]
        yield f"{node + 1},{axis + 1},{axis + 1}" + f",{value:.12g}" * bool(value)
    yield from (f"{node + 1},1,1" for node in step.joints)
    yield from (f"{node + 1},2,3" for node in references.springs)
    yield from (
        f"{it + k},3,3" for it in references.masses for k in range(1, 5) if deck.mesh.dim == 2
    )
    if kind != "frequency":
        yield from (f"{node + 1},{axis + 1},{axis + 1}" for node, axis in step.anchors.tolist())
        if step.temperatures is not None:
            yield "*TEMPERATURE, OP=NEW"
            yield from (
                f"{n},{share * it:.12g}" for n, it in enumerate(step.temperatures.tolist(), 1)
            )
        total = share * step.forces
        yield "*CLOAD, OP=NEW"
        for node, axis in np.argwhere(np.abs(total) > 1e-14 * np.abs(total).max()).tolist():
            yield f"{node + 1},{axis + 1},{total[node, axis]:.12g}"
    yield from (*_RESULTS, "*END STEP")
