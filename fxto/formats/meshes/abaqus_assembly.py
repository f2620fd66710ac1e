"""Build the model of an .inp file from its parts and instances, whatever its keywords' order."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from fxto.errors import InputError
from fxto.formats.meshes.abaqus_keywords import Keyword, real
from fxto.formats.meshes.abaqus_model import Model, Scope, set_of
from fxto.formats.meshes.allowance import ELEMENT, Allowance
from fxto.formats.refusals import damaged

# As in CalculiX, all keywords of one kind are read before any of the next.
_ORDER = ("NODE", "ELEMENT", "ELSET", "NSET", "SURFACE")


@dataclass(frozen=True)
class Assembly:
    """A deck's model, and its keywords with those of each part repeated for every instance."""

    model: Model
    keywords: list[tuple[Keyword, Scope]]  # in the file's order
    spelling: dict[str, str]  # a name in capitals → as the file first has it


def assemble(keywords: list[Keyword]) -> Assembly:
    """Read the nodes, elements and sets, and move each instance to its place."""
    _check_ends(keywords)
    model = Model(Allowance(sum(1 + len(keyword.lines) for keyword in keywords)))
    scoped = _in_scopes(keywords, model)
    spelling: dict[str, str] = {}
    for keyword, _ in scoped:
        named = ("", keyword.option("NAME")) if keyword.name == "INSTANCE" else set_of(keyword)
        if named:
            spelling.setdefault(named[1].upper(), named[1])
    for name in (*_ORDER, "INSTANCE"):
        for keyword, scope in (pair for pair in scoped if pair[0].name == name):
            try:
                _place(model, keyword, scope) if name == "INSTANCE" else model.read(keyword, scope)
            except InputError:
                raise
            except (ValueError, OverflowError):
                raise damaged(f"*{name} holds something else than the numbers expected") from None
    model.remark_on_oddities()
    return Assembly(model, scoped, spelling)


def _check_ends(keywords: list[Keyword]) -> None:
    counts = Counter(keyword.name for keyword in keywords)
    for name in ("PART", "INSTANCE", "ASSEMBLY"):
        if counts[name] != counts[f"END{name}"]:
            raise damaged(f"*{name} has no end")
    if counts["PART"] and not counts["INSTANCE"]:
        raise InputError("has parts but no *INSTANCE; add the assembly, or export it again")


def _in_scopes(keywords: list[Keyword], model: Model) -> list[tuple[Keyword, Scope]]:
    """Give each instance a scope in the model, and the keywords of its part."""
    blocks, stream = list[tuple[Keyword, list[Keyword]]](), iter(keywords)
    for keyword in stream:
        blocks.append((keyword, inner := []))
        if keyword.name in ("PART", "INSTANCE"):
            while (line := next(stream, None)) and line.name != f"END{keyword.name}":
                if line.name in ("PART", "INSTANCE"):
                    raise damaged(f"*{keyword.name} has no end")
                inner.append(line)
    parts = {head.option("NAME").upper(): inner for head, inner in blocks if head.name == "PART"}
    scoped = []
    for head, inner in blocks:
        if head.name != "INSTANCE":
            scoped.append((head, model.scopes[""]))
            continue
        if (part := parts.get(head.option("PART").upper())) is None:
            raise damaged(f"it uses the part {head.option('PART')}, which is not listed")
        if (name := head.option("NAME").upper()) in model.scopes:
            raise InputError(f"has two instances named {head.option('NAME')}; rename one")
        model.allowance.spend(ELEMENT * sum(1 + len(keyword.lines) for keyword in part))
        model.scopes[name] = Scope()
        scoped += [(keyword, model.scopes[name]) for keyword in (head, *part, *inner)]
    return scoped


def _place(model: Model, instance: Keyword, scope: Scope) -> None:
    """Shift an instance, then turn it by some degrees about the line through two points."""
    rows = [[real(x) for x in row] for row in instance.rows()]
    if not rows:
        return
    places = list(scope.numbers["node"].values())
    with np.errstate(all="ignore"):  # coordinates that are not finite are refused later
        points = np.reshape([model.points[at] for at in places], (-1, 3)) + [*rows[0], 0, 0][:3]
        if len(rows) > 1:
            *ends, degrees = rows[1]
            start, end = np.reshape(ends, (2, 3))
            if not (length := np.linalg.norm(end - start)) > 0:
                raise damaged("an instance is turned about no axis")
            turn = Rotation.from_rotvec((end - start) / length * degrees, degrees=True)
            points = turn.apply(points - start) + start
    for at, point in zip(places, points.tolist(), strict=True):
        model.points[at] = point
