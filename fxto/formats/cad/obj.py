"""Parse the vertices and faces of a Wavefront OBJ file. Textures and normals are not needed."""

from collections import Counter

import numpy as np

from fxto.errors import InputError
from fxto.formats.cad.polygons import LooseTriangles, parse_points, plain_text, triangulate
from fxto.formats.refusals import damaged, note

_NOT_FACES = {
    b"surf": "free-form surfaces",
    b"curv": "free-form curves",
    b"l": "lines",
    b"p": "points",
    b"call": "calls of other files",
}


def parse_obj(data: bytes) -> LooseTriangles:
    """Read the faces as triangles. Each object is a block, or each group if there is no object."""
    coordinates: list[bytes] = []
    corners: list[int] = []
    faces = []  # for each: its size, object and group
    seen: Counter[bytes] = Counter()
    continued: list[bytes] = []
    for number, line in enumerate(plain_text(data).rstrip(b"\0\x1a").split(b"\n"), start=1):
        line = line.partition(b"#")[0].rstrip()
        continued += line.removesuffix(b"\\").split()
        is_name = continued[:1] not in ([b"v"], [b"f"])  # a path may end in a backslash
        if not continued or (line.endswith(b"\\") and not is_name):
            continue
        (keyword, *words), continued = continued, []
        seen[keyword] += 1
        if keyword == b"v":
            if len(words) < 3:
                raise damaged(f"the vertex in line {number:,} has fewer than three coordinates")
            coordinates += words[:3]  # a weight or a colour may follow
        elif keyword in (b"f", b"fo"):
            corners += _vertices(words, seen[b"v"], number)
            faces.append((len(words), seen[b"o"], seen[b"g"]))
    if corners and not 0 <= min(corners) <= max(corners) < seen[b"v"]:
        raise InputError("has a face on a vertex that is not listed; export it again")
    if others := ", ".join(f"{name} ({seen[k]:,})" for k, name in _NOT_FACES.items() if seen[k]):
        if not faces:
            raise InputError(f"holds no faces, only {others}; export it as a polygon mesh")
        note(f"has {others} beside its faces, which were left out")
    sizes, objects, groups = np.array(faces, np.int64).reshape(-1, 3).T
    points = parse_points(coordinates)[np.array(corners, np.int64)]
    return triangulate(points, sizes, objects if seen[b"o"] else groups)


def _vertices(words: list[bytes], listed: int, line: int) -> list[int]:
    """A face's vertices, counted from 0. A negative number counts back from the last `listed`."""
    try:
        numbers = [int(word.partition(b"/")[0]) for word in words]
    except ValueError:
        raise damaged(f"the face in line {line:,} has a corner that is not a number") from None
    return [n + listed if n < 0 else n - 1 for n in numbers]
