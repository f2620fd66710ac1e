"""A run's part as it is exported: its facets, and the curved faces that follow them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fxto.design.stored import StoredDesign
from fxto.errors import RunError
from fxto.geometry.curved.fitting import Fit, fit_patches
from fxto.geometry.curved.outline import Body, fit_outline
from fxto.geometry.curved.quadrics import Quadric, quadrics_of
from fxto.geometry.detail import in_detail
from fxto.geometry.faces import Faced, by_creases, in_faces, upright, walls_of, without_specks
from fxto.geometry.surface import Surface, shell_volumes
from fxto.mesh.grid import Grid
from fxto.mesh.planes import Plane
from fxto.output.mirror import mirrored

SAME_VOLUME = 0.02
"""A solid with curved faces whose volume is further off has lost or turned a face."""
THICKEN = "Walls or struts may be thinner than a cell; give design.min_thickness and run it again"

_FINER_AT_PEAKS = (0.4, 2.5), (0.08, 1.0)  # distances in cells, and the factors on a patch's size


@dataclass(frozen=True)
class ExportedPart:
    """The solid that the supports hold. A 2D one is a prism."""

    design: StoredDesign
    surface: Surface
    height: float | None  # of a prism
    sockets: list[Surface]  # the fixed parts that were cut out of it
    mirrors: list[Plane]  # in which it was mirrored
    warnings: list[str]
    summary: dict[str, Any]  # empty before the final check
    smooth: bool

    @property
    def volume(self) -> float:
        return float(shell_volumes(self.surface)[1].sum())

    @property
    def peaks(self) -> dict[str, tuple[float, list[float]]]:
        """The stress and its place, in the cases that have them."""
        found = {
            n: (it.get("peak_stress"), it.get("peak_stress_at"))
            for n, it in self.summary.get("cases", {}).items()
        }
        return {name: (stress, at) for name, (stress, at) in found.items() if stress and at}

    @property
    def peak_places(self) -> np.ndarray:
        places = [place for _, place in self.peaks.values()]
        return np.unique(np.reshape(places, (-1, self.design.mesh.dim)), axis=0)

    def cell_size(self, points: np.ndarray) -> np.ndarray:
        """Give that of the run's mesh at some points, or at their originals if they are images."""
        mesh = self.design.mesh
        if mesh.spacing is not None:
            return np.full(len(points), mesh.typical_size)
        points = points[:, : mesh.dim]
        for plane in 3 * self.mirrors:
            normal = plane.normal[: mesh.dim]
            points = points - 2 * np.outer(
                ((points - plane.origin[: mesh.dim]) @ normal).clip(0), normal
            )
        return mesh.node_size[self._nodes.query(points)[1]]

    @cached_property
    def walls(self) -> Faced:
        """The faces of the domain and of the sockets, which the part may share."""
        walls = walls_of(self.design.mesh)
        walls = walls if self.height is None else upright(walls, self.height)
        for socket in map(by_creases, self.sockets):
            walls = Faced(
                np.vstack([walls.points, socket.points]),
                np.vstack([walls.faces, socket.faces + len(walls.points)]),
                np.append(walls.label, socket.label + walls.label.max()),
            )
        images = mirrored(walls, self.mirrors, quietly=True) if self.mirrors else walls
        assert isinstance(images, Faced)
        return images

    @cached_property
    def faced(self) -> Faced:
        return self.in_faces(self.surface)

    def in_faces(self, surface: Surface) -> Faced:
        """Label the part's surface, or a piece of it, with the walls."""
        bulging = self.smooth and not isinstance(self.design.mesh, Grid)
        found = in_faces(surface, self.walls, self._smallest_cell, bulging)
        return without_specks(found, self._smallest_cell) if self.height is None else found

    @cached_property
    def quadrics(self) -> dict[int, Quadric]:
        walls, met = self.walls, np.isin(self.walls.label, self.faced.label)
        return (
            quadrics_of(Faced(walls.points, walls.faces[met], walls.label[met]))
            if met.any()
            else {}
        )

    def patches(self, most: float = np.inf) -> Fit:
        """Fit a 3D part, if possible with at `most` so many patches that are faces of their own."""
        faced, design, places = self.faced, self.design, self.peak_places
        peaks = KDTree(places)

        def size(points: np.ndarray) -> np.ndarray:
            cell = self.cell_size(points)
            away = peaks.query(points)[0] / cell
            return cell * np.interp(away, *_FINER_AT_PEAKS)

        if self.smooth and len(places):
            for at, cell in zip(places, self.cell_size(places), strict=True):
                faced = in_detail(faced, design.mesh, design.level_set, at, cell)
            with suppress(RunError):  # a hot spot may lie in a film, which has no such detail
                return fit_patches(faced, self.quadrics, size, most)
        return fit_patches(self.faced, self.quadrics, self.cell_size, most)

    def outline(self) -> list[Body]:
        """Fit a 2D part."""
        return fit_outline(self.faced, self.quadrics, self._smallest_cell)

    @cached_property
    def _nodes(self) -> KDTree:
        return KDTree(self.design.mesh.points)

    @cached_property
    def _smallest_cell(self) -> float:
        return float(np.quantile(self.cell_size(self.surface.points), 0.05))
