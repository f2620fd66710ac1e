"""The sets of nodes and of elements in a Nastran file."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.allowance import Allowance
from fxto.formats.meshes.nastran_cards import Cards
from fxto.formats.refusals import damaged, warn


def node_sets(
    cards: Cards, tags: np.ndarray, elements: np.ndarray, allowance: Allowance
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Give the sets nodes_ID and spc_ID, and a warning for each that may mean something else."""
    known, elements = np.unique(tags), np.unique(elements)
    parts, warnings = defaultdict(list), {}
    for number, *fields in cards["SET1"]:  # it may list elements, and does not say so
        members = _members(fields, known, allowance)
        if not _among(members, known).all() or not len(members):
            warn(f"SET1 {number} lists other things than nodes, and gives no group")
            continue
        parts[f"nodes_{number}"].append(members)
        if _among(members, elements).all():
            warnings[f"nodes_{number}"] = "is taken to list nodes, though elements fit its SET1 too"
    for number, fields in _typed_sets(cards, "GRID"):
        parts[f"nodes_{number}"].append(_members(fields, known, allowance))
    components = defaultdict(set)
    for number, held, fields in _constraints(cards):
        parts[f"spc_{number}"].append(_members(fields, known, allowance))
        components[f"spc_{number}"].add(frozenset(held) & frozenset("123"))
    for name in (name for name, held in components.items() if len(held) > 1):
        warnings[name] = "is held alike at all its nodes, while the file holds them differently"
    sets = {}
    for name, lists in parts.items():
        members = np.unique(np.concatenate(lists))
        sets[name] = members[exist := _among(members, known)]
        if not exist.all():
            warn(f"{name} lists nodes that do not exist, such as {members[~exist][0]}")
    return sets, warnings


def element_sets(cards: Cards, numbers: np.ndarray, allowance: Allowance) -> dict[str, np.ndarray]:
    """Give the sets elements_ID, as rows among the elements with these `numbers`."""
    order, sets = np.argsort(numbers), {}
    known = numbers[order]
    for number, fields in _typed_sets(cards, "ELEM"):
        members = _members(fields, known, allowance)
        rows = order[np.searchsorted(known, members[_among(members, known)])]
        sets[f"elements_{number}"] = np.unique(rows)
    return sets


def _typed_sets(cards: Cards, kind: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the lists of SET3, and of OptiStruct's SET."""
    for number, its_kind, *fields in cards["SET3"]:
        if its_kind == kind:
            yield number, fields
    for number, its_kind, form, *fields in cards["SET"]:
        if its_kind == kind and form in ("", "LIST"):
            yield number, fields
        elif its_kind == kind:
            warn(f"SET {number} is no plain list, and gives no group")


def _constraints(cards: Cards) -> Iterator[tuple[str, str, list[str]]]:
    """Yield the number of a set, the components that it holds, and the nodes."""
    for number, held, *fields in cards["SPC1"]:
        yield number, held, fields
    for number, *fields in cards["SPC"]:  # up to two of: node, components, value
        for at in (0, 3):
            if any(fields[at : at + 1]):
                yield number, fields[at + 1], [fields[at]]


def _among(numbers: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Mask the numbers that are in a sorted array, at a cost that hardly grows with that."""
    return np.searchsorted(known, numbers, "right") > np.searchsorted(known, numbers)


def _members(fields: list[str], known: np.ndarray, allowance: Allowance) -> np.ndarray:
    """Read a list. A range such as 1 THRU 9 BY 2 may span gaps among the sorted `known`."""
    items = [item for item in fields if item and item != "SKIN"]
    if "EXCEPT" in items:
        raise InputError("has a set with EXCEPT, which fxto does not follow; list its members")
    single, ranges, at = [], [], 0
    while at < len(items):
        if items[at + 1 : at + 2] != ["THRU"]:
            single.append(int(items[at]))
            at += 1
            continue
        first, last = int(items[at]), int(items[at + 2])
        has_step = items[at + 3 : at + 4] == ["BY"]
        step, at = (int(items[at + 4]), at + 5) if has_step else (1, at + 3)
        if not step:
            raise damaged(f"the range from {first} to {last} has no step")
        ends = np.array([min(first, last), max(first, last) + 1], np.int64)
        low, high = np.searchsorted(known, ends)
        allowance.spend(int(high - low))
        ranges.append(known[low:high][(known[low:high] - first) % step == 0])
    return np.concatenate([np.array(single, np.int64), *ranges])
