"""The .msh format, versions 2.2 and 4.1, text and binary.

No library is used. meshio reads a file that is cut off inside a number as if it were whole. gmsh
sorts cells by entity, while stored runs rely on the order given here.
tests/formats/test_libraries.py shows both.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.msh_numbers import Numbers
from fxto.formats.meshes.text import decoded, wide_encoding
from fxto.formats.refusals import damaged

# Cell type → gmsh's number of an element type → its count of nodes. The vertices come first.
_TYPES = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    "prism": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_SECTION = re.compile(rb"\s*\$(\S(?:[^\r\n]*\S)?)[ \t\r]*\n")
_HEADER = re.compile(rb"\s*([\d.]+)\s+([01])\s+([48])[ \t\r]*\n")
_NAME = re.compile(rb'(\d)\s+(\d+)\s+"(.*)"')


@dataclass(frozen=True)
class Block:
    """Elements of one type that lie on one geometric entity, in the same physical groups."""

    cell_type: str
    entity: int
    groups: tuple[int, ...]
    nodes: np.ndarray  # (elements, nodes) node tags, in gmsh's order


@dataclass(frozen=True)
class Contents:
    """What a .msh file holds, in its own numbering."""

    tags: np.ndarray  # (nodes,)
    points: np.ndarray  # (nodes, 3)
    blocks: list[Block]
    names: dict[tuple[int, int], str]  # (dimension, physical tag) → name
    has_volumes: bool  # in the geometry, whether or not their cells were saved


def parse(data: bytes) -> Contents:
    """Parse a whole file. The message of an InputError continues a sentence about that file."""
    if wide_encoding(data) or b"\n" not in data.rstrip():  # a binary file has line feeds too
        data = decoded(data).encode()
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not data.startswith((b"$MeshFormat", b"$Comments")):
        if b"$MeshFormat".startswith(data):
            raise damaged("it is all but empty")
        raise InputError(
            "is not a gmsh mesh (it does not start with $MeshFormat); "
            "export it from gmsh as .msh, or name it .geo if it is a script"
        )
    sections = dict(_sections(data))
    has_only_parametric = "Nodes" not in sections and "ParametricNodes" in sections
    for name in ("MeshFormat", "ParametricNodes" if has_only_parametric else "Nodes", "Elements"):
        if name not in sections:
            raise damaged(f"it has no ${name} section")
    try:
        return _contents(sections)
    except InputError:
        raise
    except (ValueError, ArithmeticError, DeprecationWarning):
        raise damaged("a section holds something else than the numbers expected") from None


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at, seen = 0, set()
    while start := _SECTION.match(data, at):
        name = decoded(start[1])
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise damaged(f"${name} has no end" if name.isprintable() else "a section has no end")
        if name in seen and name in ("Nodes", "ParametricNodes", "Elements"):
            raise InputError("holds several meshes; merge them in gmsh and save it again")
        seen.add(name)
        yield name, data[start.end() : end]
        at = end + len(b"$End" + start[1])
    if data[at:].strip():
        raise damaged("a section has no proper heading")


def _contents(sections: dict[str, bytes]) -> Contents:
    header = _HEADER.match(sections["MeshFormat"])
    if header is None:
        raise damaged("$MeshFormat is unreadable")
    version, types = header[1].decode(), None
    if header[2] == b"1":
        order = "<" if sections["MeshFormat"][header.end() :].startswith(b"\1") else ">"
        types = {"int": f"{order}i4", "size": f"{order}u{int(header[3])}", "real": f"{order}f8"}
    names = {
        (int(dim), int(tag)): decoded(name)
        for dim, tag, name in _NAME.findall(sections.get("PhysicalNames", b""))
    }
    if version in ("2", "2.0", "2.1", "2.2"):
        if "Nodes" in sections:
            tags, points = _nodes_2(sections["Nodes"], types)
        else:
            tags, points = _parametric_nodes_2(sections["ParametricNodes"], types)
        return Contents(tags, points, list(_blocks_2(sections["Elements"], types)), names, False)
    if version != "4.1":
        raise InputError(f"has format version {version}; save it as version 4.1 or 2.2")
    groups: dict[tuple[int, int], tuple[int, ...]] = {}
    for name in ("Entities", "PartitionedEntities"):
        if name in sections:
            groups.update(_entities_4(Numbers(sections[name], types), name != "Entities"))
    tags, points = _nodes_4(Numbers(sections.get("Nodes", b""), types))
    blocks = list(_blocks_4(Numbers(sections["Elements"], types, whole=True), groups))
    return Contents(tags, points, blocks, names, any(dim == 3 for dim, _ in groups))


def _element_type(number: int) -> tuple[str, int]:
    for cell_type, counts in _TYPES.items():
        if number in counts:
            return cell_type, counts[number]
    raise InputError(f"has elements of the unknown type {number}; save a first-order mesh")


def _nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[np.ndarray, np.ndarray]:
    first, _, body = body.partition(b"\n")
    count = int(first)
    if types is None:
        numbers = Numbers(body, None)
        rows = numbers.take("real", 4 * count).reshape(count, 4)
        numbers.finish()
        with np.errstate(invalid="raise"):
            return rows[:, 0].astype(np.int64), rows[:, 1:]
    records = np.frombuffer(body, [("tag", types["int"]), ("point", types["real"], 3)], count)
    return records["tag"].astype(np.int64), records["point"].astype(np.float64)


def _parametric_nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[np.ndarray, np.ndarray]:
    first, _, body = body.partition(b"\n")
    numbers, tags, points = Numbers(body, types), [], []
    for _ in range(int(first)):
        tags.append(numbers.one("int"))
        points.append(numbers.take("real", 3))
        dim, _ = numbers.take("int", 2).tolist()
        numbers.take("real", dim if dim in (1, 2) else 0)  # its place on a curve or a surface
    numbers.finish()
    return np.array(tags, np.int64), np.reshape(points, (-1, 3))


def _blocks_2(body: bytes, types: dict[str, str] | None) -> Iterator[Block]:
    first, _, body = body.partition(b"\n")
    numbers, left = Numbers(body, types, whole=True), int(first)
    while left > 0:
        head = numbers.peek("int", 3).tolist()
        if types is None:  # each row: number, type, count of tags, tags, nodes
            (_, kind, tag_count), count, lead, same = head, 1, 3, slice(1, 3)
        else:  # type, count of rows, count of tags; then each row: number, tags, nodes
            (kind, count, tag_count), lead, same = head, 4, slice(0, 3)
        if count < 1 or tag_count < 0:
            raise damaged("an element has a negative size")
        cell_type, node_count = _element_type(kind)
        width = tag_count + node_count
        if count == 1:
            rows = _like_rows(numbers, lead + width, same)[:, lead:]
        else:
            numbers.take("int", 3)
            rows = numbers.take("int", count * (1 + width)).reshape(count, -1)[:, 1:]
        left -= len(rows)
        labels = np.zeros((len(rows), 2), np.int64)  # physical group, entity
        labels[:, : min(tag_count, 2)] = rows[:, : min(tag_count, 2)]
        keys = (labels[:, 1] << 32) + np.abs(labels[:, 0])
        for key in np.unique(keys).tolist():
            entity, group = divmod(key, 1 << 32)
            yield Block(cell_type, entity, (group,) if group else (), rows[keys == key, tag_count:])
    if left:
        raise damaged("a section is longer than it says")
    numbers.finish()


def _like_rows(numbers: Numbers, width: int, same: slice) -> np.ndarray:
    """Take rows for as long as their columns `same` repeat, which saves a loop over elements."""
    window = 64
    while True:
        ahead = numbers.peek("int", window * width)
        rows = ahead[: len(ahead) // width * width].reshape(-1, width)
        differ = np.flatnonzero((rows[:, same] != rows[:1, same]).any(axis=1))
        if len(differ) or len(rows) < window:
            count = int(differ[0]) if len(differ) else max(len(rows), 1)
            return numbers.take("int", count * width).reshape(count, width)
        window *= 4


def _entities_4(numbers: Numbers, partitioned: bool) -> dict[tuple[int, int], tuple[int, ...]]:
    if partitioned:
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))  # ghost entities
    groups = {}
    for dim, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            tag, parent_dim = numbers.one("int"), dim
            if partitioned:
                parent_dim, _ = numbers.take("int", 2).tolist()
                numbers.counted()
            numbers.take("real", 6 if dim else 3)
            physical = tuple(map(abs, numbers.counted()))  # a sign gives only the orientation
            # A face between two partitions inherits the groups of the volume that it cuts.
            groups[dim, tag] = physical if parent_dim == dim else ()
            if dim:
                numbers.counted()
    return groups


def _nodes_4(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags = [np.empty(0, np.int64)]
    points: list[np.ndarray] = [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dim, _, parametric = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 3 + dim * parametric
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points)


def _blocks_4(numbers: Numbers, groups: dict[tuple[int, int], tuple[int, ...]]) -> Iterator[Block]:
    for _ in range(numbers.take("size", 4)[0]):
        dim, entity, kind = numbers.take("int", 3).tolist()
        cell_type, node_count = _element_type(kind)
        count = numbers.one("size")
        rows = numbers.take("size", count * (1 + node_count)).reshape(count, 1 + node_count)
        if count:
            yield Block(cell_type, entity, groups.get((dim, entity), ()), rows[:, 1:])
    numbers.finish()
