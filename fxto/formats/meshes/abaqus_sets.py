"""Give the sets and surfaces of an .inp file the names by which a problem selects them."""

from collections import Counter
from collections.abc import Iterable

from fxto.formats.meshes.abaqus_assembly import Assembly
from fxto.formats.meshes.abaqus_model import Model, set_of

Sets = dict[tuple[str, str], list[int]]
"""("node", "element" or "surface", name) → places in the model."""


def named_sets(assembly: Assembly) -> tuple[Sets, dict[str, str]]:
    """Name the sets, and give a warning for each name that the deck uses for two things.

    An instance's sets are INSTANCE.SET, and SET too if no other has that name.
    """
    model, spelling = assembly.model, assembly.spelling
    # A stored run knows its mesh by the order of the groups too, which is that of the file.
    listed: dict[int, dict[tuple[str, str], None]] = {id(s): {} for s in model.scopes.values()}
    for keyword, scope in assembly.keywords:
        if named := set_of(keyword):
            listed[id(scope)].setdefault((named[0], named[1].upper()))
    uses = Counter(name for scope in model.scopes.values() for name in {n for _, n in scope.sets})
    sets: Sets = {}
    for instance, scope in model.scopes.items():
        for kind, key in listed[id(scope)]:
            if kind == "element" and key.startswith("_"):  # Abaqus/CAE's own, behind a surface
                continue
            members = list(scope.sets[kind, key])
            if instance:
                sets[kind, f"{spelling[instance]}.{spelling[key]}"] = members
            if not instance or uses[key] == 1:
                sets[kind, spelling[key]] = members
        if instance and instance not in uses:
            sets["element", spelling[instance]] = list(scope.numbers["element"].values())
    return _told_apart(model, sets)


def nodes_of(model: Model, kind: str, members: Iterable[int]) -> set[int]:
    """Collect the nodes of a set of any kind."""
    if kind.startswith("node"):
        return set(members)
    return {node for place in members for node in model.elements[place].nodes}


def _told_apart(model: Model, sets: Sets) -> tuple[Sets, dict[str, str]]:
    """A surface keeps its name. A set of other nodes or other sides becomes NAME.nodes or so."""
    apart: Sets = {}
    warnings = {}
    for (kind, name), members in sets.items():
        rival = {"node": "node surface", "element": "surface"}.get(kind, "")
        if (rival, name) in sets and _clash(model, kind, members, sets[rival, name]):
            other = f"{name}.{kind}s"
            while (kind, other) in sets:
                other += "_"
            warnings[name] = f"is the file's surface; its {kind} set of that name is '{other}'"
            name = other
        apart["node" if kind == "node surface" else kind, name] = members
    return apart, warnings


def _clash(model: Model, kind: str, members: list[int], surface: list[int]) -> bool:
    if kind == "node":
        return set(members) != set(surface)
    types = {model.elements[place].cell_type for place in surface}
    alike = [place for place in members if model.elements[place].cell_type in types]
    return bool(alike) and nodes_of(model, kind, alike) != nodes_of(model, kind, surface)
