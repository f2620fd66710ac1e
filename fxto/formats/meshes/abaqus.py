"""The mesh in an Abaqus or CalculiX .inp file, flat or made of parts and instances.

meshio is not used: it leaves instances where their parts are, keeps only the last *NODE, and
drops *SURFACE and the element sets of included files. tests/formats/test_libraries.py shows it.
"""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fxto.errors import InputError
from fxto.formats.meshes.abaqus_keywords import Keyword, read_keywords
from fxto.formats.meshes.abaqus_model import Model, Scope, real
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing
from fxto.formats.refusals import damaged

_PLAIN = "export the mesh with every node and element listed, in global coordinates"
# Keywords that change the mesh, and the mend for each.
_REFUSED = dict.fromkeys(("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"), _PLAIN)
_REFUSED["TIE"] = "merge the tied bodies, so that they share their nodes"


def read_abaqus(path: Path) -> Listing:
    keywords = read_keywords(path)
    _check(keywords)
    try:
        model = _assemble(keywords)
    except InputError:
        raise
    except ValueError:
        raise damaged("a line holds something else than the numbers expected") from None
    if keywords[-1].name == "ELEMENT":
        _check_last_elements(model, [len(k.lines) for k in keywords if k.name == "NODE"])
    return _listing(model)


def _check(keywords: list[Keyword]) -> None:
    counts = Counter(keyword.name for keyword in keywords)
    for keyword in keywords:
        if keyword.name in _REFUSED or (keyword.name == "SYSTEM" and keyword.lines):
            mend = _REFUSED.get(keyword.name, _PLAIN)
            raise InputError(f"uses *{keyword.name}, which fxto does not follow; {mend}")
    for name in ("PART", "INSTANCE", "ASSEMBLY"):
        if counts[name] != counts[f"END{name}"]:
            raise damaged(f"*{name} has no end")
    if counts["PART"] and not counts["INSTANCE"]:
        raise InputError("has parts but no *INSTANCE; add the assembly, or export it again")


def _assemble(keywords: list[Keyword]) -> Model:
    model, stream = Model(), iter(keywords)
    parts: dict[str, list[Keyword]] = {}
    for keyword in stream:
        if keyword.name not in ("PART", "INSTANCE"):
            model.read(keyword, model.scopes[""])
            continue
        inner = []
        while (line := next(stream, None)) and line.name != f"END{keyword.name}":
            inner.append(line)
        if keyword.name == "PART":
            parts[keyword.option("NAME").upper()] = inner
            continue
        if (part := parts.get(keyword.option("PART").upper())) is None:
            raise damaged(f"it uses the part {keyword.option('PART')}, which is not listed")
        scope = model.scopes[model.key(keyword.option("NAME"))] = Scope()
        first = len(model.points)
        for line in part + inner:
            model.read(line, scope)
        model.points[first:] = _placed(np.reshape(model.points[first:], (-1, 3)), keyword).tolist()
    return model


def _placed(points: np.ndarray, instance: Keyword) -> np.ndarray:
    """An instance is shifted, then turned by some degrees about the line through two points."""
    rows = [[real(x) for x in row] for row in instance.rows()]
    if rows:
        points = points + [*rows[0], 0, 0][:3]
    if len(rows) > 1:
        *ends, degrees = rows[1]
        start, end = np.reshape(ends, (2, 3))
        if not (length := np.linalg.norm(end - start)) > 0:
            raise damaged("an instance is turned about no axis")
        turn = Rotation.from_rotvec((end - start) / length * degrees, degrees=True)
        points = turn.apply(points - start) + start
    return points


def _check_last_elements(model: Model, counts: list[int]) -> None:
    """A file that is cut off among its elements leaves part of a *NODE block unused."""
    used = np.zeros(len(model.points), bool)
    used[[node for element in model.elements for node in element.nodes]] = True
    if any(0 < block.sum() < len(block) for block in np.split(used, np.cumsum(counts))):
        raise InputError(
            "seems truncated: it ends among its elements, and some nodes belong to none; "
            "export it again, or remove those nodes"
        )


def _named_sets(model: Model) -> dict[tuple[str, str], list[int]]:
    """An instance's sets are INSTANCE.SET, and SET too if no other has that name."""
    uses = Counter(name for scope in model.scopes.values() for name in {n for _, n in scope.sets})
    sets = {}
    for instance, scope in model.scopes.items():
        for (kind, key), members in scope.sets.items():
            if kind == "element" and key.startswith("_"):  # Abaqus/CAE's own, behind a surface
                continue
            if instance:
                sets[kind, f"{model.spelling[instance]}.{model.spelling[key]}"] = members
            if not instance or uses[key] == 1:
                sets[kind, model.spelling[key]] = members
        if instance and instance not in uses:
            sets["element", model.spelling[instance]] = list(scope.numbers["element"].values())
    return sets


def _listing(model: Model) -> Listing:
    sets = _named_sets(model)
    by_type = defaultdict(list)
    for place, element in enumerate(model.elements):
        if element.cell_type:
            by_type[element.cell_type].append(place)
    blocks = []
    for cell_type, places in by_type.items():
        vertices = [model.elements[place].nodes[: VERTEX_COUNT[cell_type]] for place in places]
        row = np.full(len(model.elements), -1)
        row[places] = np.arange(len(places))
        members: dict[str, np.ndarray] = {}
        for (kind, name), listed in sets.items():
            if kind != "node":
                rows = np.union1d(members.get(name, row[:0]), row[listed])
                members[name] = rows[rows >= 0]
        blocks.append(Elements(cell_type, np.array(vertices), members))
    nodes = {name: np.array(m, np.int64) for (kind, name), m in sets.items() if kind == "node"}
    return Listing(np.arange(len(model.points)), np.reshape(model.points, (-1, 3)), blocks, nodes)
