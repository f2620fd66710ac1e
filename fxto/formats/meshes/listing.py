"""What a mesh file lists: nodes, elements and sets, in the file's own numbering."""

from dataclasses import dataclass, field

import numpy as np

from fxto.formats.refusals import damaged

SOLIDS = {"tetrahedron", "hexahedron", "prism", "pyramid"}
FACET = {
    "triangle": "line",
    "quadrilateral": "line",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}
# Where each of Basix's vertices stands among an element's nodes. gmsh, VTK, Abaqus and Nastran
# all list the vertices first, and in the same order.
VERTICES = {
    "line": [0, 1],
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
VERTEX_COUNT = {"point": 1, "pyramid": 5, "prism": 6} | {k: len(v) for k, v in VERTICES.items()}
NO_NODE = -1
_MOST_TAGS = 1000  # an array with more values than this numbers the cells, and names no groups


@dataclass(frozen=True)
class Elements:
    """Elements of one type. They are cells, or facets, lines or points that belong to sets."""

    cell_type: str
    vertices: np.ndarray  # (elements, vertices) node tags, in the order of VTK and gmsh
    sets: dict[str, np.ndarray] = field(default_factory=dict)  # name → rows of `vertices`
    midside: np.ndarray | None = None  # (elements, n) tags of their other nodes, or NO_NODE
    stiffens: bool = False  # the deck gives them a section, so they do more than mark a place


@dataclass(frozen=True)
class Tie:
    """Two surfaces that a deck joins, each as node tags. The first follows the second."""

    name: str
    nodes: tuple[np.ndarray, np.ndarray]
    gap: float = 0.0  # the distance that the deck allows between them


@dataclass(frozen=True)
class Listing:
    """What a mesh file lists, in its own numbering."""

    tags: np.ndarray  # (nodes,)
    points: np.ndarray  # (nodes, 3)
    blocks: list[Elements]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)  # name → node tags
    ties: list[Tie] = field(default_factory=list)
    planes: frozenset[str] = frozenset()  # "stress" or "strain", as the types of 2D elements say
    on_sets: dict[str, str] = field(default_factory=dict)  # name → a warning for whoever uses it


def padded(rows: list[list[int]]) -> np.ndarray:
    """Make a table of node tags from rows of unequal length."""
    width = max(map(len, rows))
    return np.array([row + [NO_NODE] * (width - len(row)) for row in rows], np.int64)


def tag_sets(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The rows with each value of each integer array, as ARRAY_VALUE.

    They go by VALUE alone too if there is only one such array, or for gmsh's physical tags.
    """
    tags = {
        name: values.ravel()
        for name, values in arrays.items()
        if values.dtype.kind in "iu" and values.size == len(values) and not name.startswith("vtk")
        if len(np.unique(values)) <= _MOST_TAGS
    }
    sets = {}
    for name, values in tags.items():
        for value in np.unique(values).tolist():
            rows = sets[f"{name}_{value}"] = np.flatnonzero(values == value)
            if len(tags) == 1 or name == "gmsh:physical":
                sets[str(value)] = rows
    return sets


def node_tag_sets(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The nodes with each value but zero of each integer array, as ARRAY_VALUE."""
    return {
        name: rows
        for array, values in arrays.items()
        for name, rows in tag_sets({array: values}).items()
        if name.startswith(f"{array}_") and name != f"{array}_0"
    }


def rows_of(wanted: np.ndarray, tags: np.ndarray, noun: str = "node") -> np.ndarray:
    """Where each wanted number stands among the numbers that a file gives its nodes or elements."""
    known, rows = np.unique(tags, return_index=True)
    if len(known) < len(tags):
        raise damaged(f"two {noun}s have the same number")
    missing = wanted[~np.isin(wanted, known)]
    if len(missing):
        raise damaged(f"it uses {noun} {missing[0]}, which is not listed")
    return rows[np.searchsorted(known, wanted)]
