"""The mesh in an Abaqus or CalculiX .inp file, flat or made of parts and instances.

meshio is not used: it leaves instances where their parts are, keeps only the last *NODE, and
drops *SURFACE and the element sets of included files. tests/formats/test_libraries.py shows it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.abaqus_assembly import Assembly, assemble
from fxto.formats.meshes.abaqus_keywords import (
    CONNECTORS,
    GENERATORS,
    NOT_JOINING,
    SECTIONS,
    Keyword,
    read_keywords,
    real,
)
from fxto.formats.meshes.abaqus_model import Model, Scope
from fxto.formats.meshes.abaqus_sets import Sets, named_sets, nodes_of
from fxto.formats.meshes.left_out import remark_on_connectors
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing, Tie, padded
from fxto.formats.refusals import damaged, warn


def read_abaqus(path: Path) -> Listing:
    """Read the nodes, elements, sets and ties, and warn of what else bears on the structure."""
    keywords = read_keywords(path)
    for keyword in keywords:
        if keyword.name in GENERATORS or (keyword.name == "SYSTEM" and keyword.lines):
            raise InputError(
                f"uses *{keyword.name}, which fxto does not follow; export the mesh with every "
                "node and element listed, in global coordinates"
            )
    assembly = assemble(keywords)
    model = assembly.model
    if keywords[-1].name == "ELEMENT":
        _check_last_elements(model, [len(k.lines) for k in keywords if k.name == "NODE"])
    _remark_on_the_rest(assembly)
    sets, on_sets = named_sets(assembly)
    try:
        blocks, ties = _blocks(assembly, sets), list(_ties(assembly))
    except InputError:
        raise
    except ValueError:
        raise damaged("a *TIE or a section holds something else than expected") from None
    return Listing(
        np.arange(len(model.points)),
        np.reshape(model.points, (-1, 3)),
        blocks,
        {name: np.array(m, np.int64) for (kind, name), m in sets.items() if kind == "node"},
        ties,
        frozenset(filter(None, (element.plane for element in model.elements))),
        on_sets,
    )


def _check_last_elements(model: Model, counts: list[int]) -> None:
    """A file that is cut off among its elements leaves part of a *NODE block unused."""
    used = np.zeros(len(model.points), bool)
    used[[*model.surplus, *(node for element in model.elements for node in element.nodes)]] = True
    if any(0 < block.sum() < len(block) for block in np.split(used, np.cumsum(counts))):
        raise InputError(
            "seems truncated: it ends among its elements, and some nodes belong to none; "
            "export it again, or remove those nodes"
        )


def _joins(tie: Keyword) -> bool:
    return not tie.options.keys() & set(NOT_JOINING)


def _remark_on_the_rest(assembly: Assembly) -> None:
    elements = assembly.model.elements
    counts = Counter(
        f"{element.name} elements"
        for element in elements
        if element.cell_type is None and not element.name.startswith("DASHPOT")  # they only damp
    )
    for keyword, _ in assembly.keywords:
        if keyword.name in CONNECTORS:
            counts[CONNECTORS[keyword.name]] += 1
        elif keyword.name == "TIE" and not _joins(keyword):
            counts["cyclic or periodic *TIE"] += 1
    remark_on_connectors(counts)
    if any(element.name.startswith("CPEG") for element in elements):
        warn("generalized plane strain (CPEG) is taken for plane strain")


def _blocks(assembly: Assembly, sets: Sets) -> list[Elements]:
    model, by_type = assembly.model, defaultdict(list)
    for place, element in enumerate(model.elements):
        if element.cell_type:
            by_type[element.cell_type].append(place)
    with_section = {
        model.elements[place].cell_type
        for keyword, scope in assembly.keywords
        if keyword.name in SECTIONS
        for place in model.find(scope, "element", keyword.options.get("ELSET", "")) or ()
    }
    blocks = []
    for cell_type, places in by_type.items():
        row = np.full(len(model.elements), -1)
        row[places] = np.arange(len(places))
        members: dict[str, np.ndarray] = {}
        for (kind, name), listed in sets.items():
            if kind != "node":
                rows = np.union1d(members.get(name, row[:0]), row[listed])
                members[name] = rows[rows >= 0]
        nodes = padded([model.elements[place].nodes for place in places])
        vertices, midside = np.hsplit(nodes, [VERTEX_COUNT[cell_type]])
        blocks.append(Elements(cell_type, vertices, members, midside, cell_type in with_section))
    return blocks


def _ties(assembly: Assembly) -> Iterator[Tie]:
    for keyword, scope in assembly.keywords:
        if keyword.name != "TIE" or not _joins(keyword):
            continue
        if not keyword.lines:
            raise damaged("a *TIE names no surfaces")
        gap = real(keyword.options.get("POSITIONTOLERANCE", ""))
        for row in keyword.rows():
            first, second = (_tied_nodes(assembly.model, scope, name) for name in row[:2])
            if only := keyword.options.get("TIEDNSET"):
                first = np.intersect1d(first, _tied_nodes(assembly.model, scope, only))
            yield Tie(f"*TIE of {row[0]} to {row[1]}", (first, second), gap)


def _tied_nodes(model: Model, scope: Scope, name: str) -> np.ndarray:
    for kind in ("surface", "node surface", "node"):
        if (members := model.find(scope, kind, name)) is not None:
            return np.array(sorted(nodes_of(model, kind, members)), np.int64)
    raise InputError(
        f"has a *TIE of {name}, which is no list of sides or nodes; define it as one, or merge the "
        "tied bodies, so that they share their nodes"
    )
