"""Parse an STL file, as text or binary."""

import re

import numpy as np

from fxto.formats.cad.polygons import LooseTriangles, parse_points, plain_text, triangulate
from fxto.formats.refusals import checked_points, damaged, note

_HEADER, _RECORD = 84, 50  # bytes
_PADDING = b"\0\x1a \t\r\n"
# A name is free text. It ends with its line, or in a file of one line with the first facet.
_SOLID = re.compile(rb"\b(end ?)?solid(?:(?!facet normal(?: +\S{1,40}){3} +outer loop).)*")
_VERTEX_OR_END = re.compile(rb"vertex\s+(\S+\s+\S+\s+\S+)|end ?facet")
_LOOP = re.compile(rb"outer\s+loop\s+vertex")


def parse_stl(data: bytes) -> LooseTriangles:
    """Tell text from binary by the contents: a binary header may start with `solid` too."""
    for order in "<>":
        if len(data) == _HEADER + _RECORD * _count(data, order):
            return _one_block(_records(data, order))
    text = plain_text(data).lower()
    if _LOOP.search(text) or b"\0" not in text[: _HEADER + _RECORD]:
        return _from_text(text)
    return _from_binary(data)


def _count(data: bytes, order: str = "<") -> int:
    return int.from_bytes(data[_HEADER - 4 : _HEADER], "little" if order == "<" else "big")


def _records(data: bytes | memoryview, order: str = "<") -> np.ndarray:
    """The corners in all whole records after the header."""
    record = np.dtype([("normal", "V12"), ("corners", f"{order}f4", (3, 3)), ("colour", "V2")])
    with np.errstate(invalid="ignore"):  # damaged bytes may be a signalling NaN
        found = np.frombuffer(data[_HEADER:], record, (len(data) - _HEADER) // _RECORD)
        return found["corners"].astype(float)


def _one_block(corners: np.ndarray) -> LooseTriangles:
    corners = checked_points(corners.reshape(-1, 3), 3).reshape(-1, 3, 3)
    return LooseTriangles(corners, np.zeros(len(corners), np.int64))


def _from_binary(data: bytes) -> LooseTriangles:
    """Read a binary file whose length is not the one that its header gives."""
    if len(data) < _HEADER + _RECORD:
        raise damaged("it holds no triangles")
    count, corners = _count(data), _records(data)
    rest = data[_HEADER + _RECORD * count :]
    if count > len(corners):
        if (len(data) - _HEADER) % _RECORD:
            raise damaged(f"its header counts {count:,} triangles, and {len(corners):,} follow")
    elif len(rest) < _RECORD or not rest.strip(_PADDING):
        return _one_block(corners[:count])
    elif not _are_joined(corners, count):
        note(f"has {len(rest):,} bytes after its {count:,} triangles, which were left out")
        return _one_block(corners[:count])
    note(f"counts {count:,} triangles in its header, but holds {len(corners):,}; all were read")
    return _one_block(corners)


def _are_joined(corners: np.ndarray, first: int) -> bool:
    """Tell whether the records from `first` on are triangles, each corner of which is shared."""
    _, point, uses = np.unique(corners.reshape(-1, 3), False, True, True, axis=0)
    return bool((uses[point.ravel()[3 * first :]] > 1).all())


def _from_text(text: bytes) -> LooseTriangles:
    pieces = _SOLID.split(text)  # the text between the keywords, and whether each is an end
    vertices, sizes, blocks = [], [], []
    for number, piece in enumerate(pieces[::2]):
        size = 0
        for vertex in _VERTEX_OR_END.findall(piece):
            if vertex:
                vertices.append(vertex)
                size += 1
            else:
                sizes.append(size)
                blocks.append(number)
                size = 0
        if size:
            raise damaged("a facet has no end")
    last = pieces[-1].strip(_PADDING)
    if b"facet" in last and not last.endswith(b"facet"):
        raise damaged("its last solid has no end")
    if b"facet" in last or (len(pieces) > 1 and not pieces[-2]):
        note("lacks its last `endsolid`, so it may be cut off; check that no body is missing")
    points = parse_points(word for vertex in vertices for word in vertex.split())
    return triangulate(points, np.array(sizes, np.int64), np.array(blocks, np.int64))
