"""The places of a Nastran file's nodes in the basic coordinate system."""

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.nastran_cards import Cards, real
from fxto.formats.refusals import damaged

_DEEPEST = 100  # systems that are each given in the next one


def grid_points(cards: Cards) -> tuple[np.ndarray, np.ndarray]:
    """Give the numbers (nodes,) and the coordinates (nodes, 3). A GRID may be repeated as it is."""
    default = int(cards["GRDSET"][0][1] or 0) if cards["GRDSET"] else 0
    grids: dict[int, tuple[int, list[float]]] = {}
    for row in cards["GRID"]:
        grid = int(row[1] or default), [real(row[axis]) for axis in (2, 3, 4)]
        if grids.setdefault(int(row[0]), grid) != grid:
            raise InputError(f"has two different nodes with the number {row[0]}; remove one")
    points, systems = np.reshape([x for _, x in grids.values()], (-1, 3)), _Systems(cards, grids)
    rows: dict[int, list[int]] = {}
    for at, (system, _) in enumerate(grids.values()):
        rows.setdefault(system, []).append(at)
    with np.errstate(all="ignore"):  # coordinates that are not finite are refused later
        for system, some in rows.items():
            points[some] = systems.in_basic(system, points[some])
    return np.array(list(grids), np.int64), points


class _Systems:
    """Each is given by its origin, a point on its z axis and one in its xz plane."""

    def __init__(self, cards: Cards, grids: dict[int, tuple[int, list[float]]]) -> None:
        self._grids = grids
        self._cards: dict[int, tuple[str, list[str]]] = {}
        self._frames: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for kind in "RCS":
            for row in cards[f"CORD2{kind}"]:
                self._cards[int(row[0])] = f"2{kind}", row[1:]
            for row in cards[f"CORD1{kind}"]:  # it may give two systems
                for at in (at for at in (0, 4) if any(row[at : at + 1])):
                    self._cards[int(row[at])] = f"1{kind}", row[at + 1 : at + 4]

    def in_basic(self, system: int, points: np.ndarray, depth: int = 0) -> np.ndarray:
        """Turn points (n, 3) of a system into those of the basic one. Angles are in degrees."""
        if not system:
            return points
        if system not in self._cards or depth > _DEEPEST:
            raise InputError(
                f"has nodes in the coordinate system {system}, which no CORD1 or CORD2 card "
                "relates to the basic system; export them in the basic system"
            )
        if system not in self._frames:
            self._frames[system] = self._frame(system, depth + 1)
        (origin, axes), kind = self._frames[system], self._cards[system][0][1]
        r, (a, b) = points[:, 0], np.radians(points[:, 1:].T)
        if kind == "C":
            points = np.column_stack([r * np.cos(a), r * np.sin(a), points[:, 2]])
        elif kind == "S":  # the first angle is that from the z axis
            points = (r * [np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)]).T
        return origin + points @ axes

    def _frame(self, system: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
        kind, fields = self._cards[system]
        if kind[0] == "2":
            numbers = np.reshape([real(x) for x in fields[1:10]], (3, 3))
            given = [(int(fields[0] or 0), x.tolist()) for x in numbers]
        elif all(int(node) in self._grids for node in fields):
            given = [self._grids[int(node)] for node in fields]
        else:
            raise damaged(f"the coordinate system {system} uses a node that is not listed")
        origin, on_z, in_xz = (self.in_basic(s, np.array([x]), depth)[0] for s, x in given)
        y = np.cross(z := on_z - origin, in_xz - origin)
        if not np.linalg.norm(y) > 0:
            raise damaged(f"the points of the coordinate system {system} lie on one line")
        axes = np.array([np.cross(y, z), y, z])
        return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)
