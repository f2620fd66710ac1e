"""The space that a part may fill, as a CAD file gives it: a closed surface with numbered faces."""

from dataclasses import dataclass, field, replace

import numpy as np

from fxto.formats.cad.union import Bodies, unite


@dataclass(frozen=True)
class Envelope:
    """The tessellated boundaries of one or more solids. In 2D a solid is an area, a face a curve.

    Each solid's triangles close up, and share their corners. A triangle between two solids is
    listed once. Its `area_vectors` normal points from the solid `behind` it to the one `ahead`.

    Solids that a file lets cross or touch without common triangles are the exception. Then the
    triangles are the surface of their union, and `bodies` has the closed surface of each.
    """

    points: np.ndarray  # (points, dim), in the file's own unit
    triangles: np.ndarray  # (triangles, dim) point numbers; in 2D they are segments
    face: np.ndarray  # (triangles,): the face's number, as `fxto inspect` shows it
    behind: np.ndarray  # (triangles,): a solid, counted from 0
    ahead: np.ndarray  # (triangles,): another solid, or -1 for the outside
    solid_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → solids
    face_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → faces
    point_groups: dict[str, np.ndarray] = field(default_factory=dict)  # name → (points, dim)
    bodies: Bodies | None = None
    unit: str = ""  # of length, such as "mm", if the file states one

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def solids(self) -> np.ndarray:
        """The numbers of the solids."""
        if self.bodies is not None:
            return np.unique(self.bodies.solid)
        return np.union1d(self.behind, self.ahead[self.ahead >= 0])

    def only(self, solids: np.ndarray) -> "Envelope":
        """The envelope of some solids. Their faces towards the others become outer ones."""
        if self.bodies is not None:
            if np.isin(self.solids, solids).all():
                return self
            bodies = self.bodies.only(solids)
            surface = unite(bodies) if len(np.unique(bodies.solid)) > 1 else None
            return self.with_surface(surface or bodies, bodies if surface else None)
        behind, ahead = (np.where(np.isin(s, solids), s, -1) for s in (self.behind, self.ahead))
        kept, turned = (behind >= 0) | (ahead >= 0), behind < 0
        return replace(
            self,
            triangles=np.where(turned[:, None], self.triangles[:, ::-1], self.triangles)[kept],
            face=self.face[kept],
            behind=np.where(turned, ahead, behind)[kept],
            ahead=np.where(turned, -1, ahead)[kept],
        )

    def with_surface(self, surface: Bodies, bodies: Bodies | None) -> "Envelope":
        """Keep the groups and the unit, but take other triangles."""
        groups = self.solid_groups, self.face_groups, self.point_groups
        return Envelope(*surface.arrays(), *groups, bodies, self.unit)

    @property
    def outer(self) -> np.ndarray:
        """The numbers of the triangles that have no solid ahead."""
        return np.flatnonzero(self.ahead < 0)
