"""The fixed parts of a problem, resolved to the cells that they fill, wholly or in part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.mesh.cover import Cover, cover_cells
from fxto.mesh.mesh import Mesh
from fxto.micro.expansion import mixed_expansion
from fxto.physics.laminate import laminate
from fxto.problem.structure import Part
from fxto.runtime.chunks import compact

_OVERLAP = 0.02  # of a cell, by which curved parts that touch may seem to overlap


@dataclass(frozen=True)
class FixedParts:
    """A *mixed* cell has several materials, which lie in layers."""

    covers: list[Cover]  # by part
    whole: np.ndarray  # (cells,): the part that fills the cell, or -1
    mixed: np.ndarray  # (m,) rising numbers of cells
    shares: np.ndarray  # (m, 1 + parts): of the designed material, and of each part
    normal: np.ndarray  # (m, dim): across the layers, out of the part that has the most

    def blend(self, values: Sequence[float]) -> np.ndarray:
        """(cells,): the mean of a property that the designed material and each part have."""
        blended = np.array(values, dtype=float)[self.whole + 1]
        blended[self.mixed] = self.shares @ values
        return compact(blended)

    def stiffness(self, tensors: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the tensors of the parts and of the mixed cells among `cells`, and each cell's row.

        `tensors` are those of the designed material and of each part. A designed cell has -1.
        """
        first, row = self._kinds(cells)
        mixed = laminate(tensors, self.shares[first], self.normal[first])
        return np.concatenate([tensors[1:], mixed]), row

    def expansion(self, tensors: np.ndarray, strains: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """List the thermal strains that go with those, from the materials' own."""
        mixed = mixed_expansion(self.shares[self._kinds(cells)[0]], tensors, strains)
        return np.concatenate([strains[1:], mixed])

    def _kinds(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find one mixed cell of each kind, and each cell's row."""
        row, (_, here, there) = self.whole[cells], np.intersect1d(cells, self.mixed, True, True)
        keys = np.column_stack([self.shares[there], self.normal[there]]).round(9)
        _, first, kind = np.unique(keys, True, True, axis=0)
        row[here] = len(self.covers) + kind.ravel()
        return there[first], row

    def mass_share(self, mesh: Mesh, cover: Cover, densities: Sequence[float]) -> np.ndarray:
        """The share of each cell's mass that a region covers, from its own side of the layers."""
        share, (cells, here, there) = (
            cover.share.copy(),
            np.intersect1d(cover.rows, self.mixed, True, True),
        )
        layers, masses = self.shares[there], self.shares[there] * densities
        in_parts = layers[:, 1:].sum(axis=1)
        from_part = np.sum((cover.centre[here] - mesh.midpoints[cells]) * self.normal[there], 1) < 0
        overlap = np.where(
            from_part, np.minimum(share[here], in_parts), share[here] + in_parts - 1
        ).clip(0)
        mass = (
            overlap / in_parts * masses[:, 1:].sum(axis=1) + (share[here] - overlap) * densities[0]
        )
        share[here] = mass / np.where(masses.any(axis=1), masses.sum(axis=1), np.inf)
        return share


def resolve_parts(mesh: Mesh, tables: Sequence[Part], snap: bool) -> FixedParts:
    """Refuses parts that overlap. Collective."""
    covers = [cover_cells(mesh, it.where, f"part.{i}.where", snap) for i, it in enumerate(tables)]
    whole = np.full(len(mesh.cells), -1, np.int32)
    for i, cover in enumerate(covers):
        for other in reversed(range(i)):
            _, here, there = np.intersect1d(cover.rows, covers[other].rows, True, True)
            if mesh.anywhere(cover.share[here] + covers[other].share[there] > 1 + _OVERLAP):
                raise InputError(f"part.{i}.where: overlaps part.{other}; move one of them")
        whole[cover.rows[~cover.partial]] = i
    mixed = np.unique(np.concatenate([whole[:0], *(it.rows[it.partial] for it in covers)]))
    mixed = mixed[whole[mixed] < 0]
    shares, arms = (
        np.zeros((len(mixed), 1 + len(covers))),
        np.zeros((len(mixed), 1 + len(covers), mesh.dim)),
    )
    for i, cover in enumerate(covers, 1):
        cells, here, there = np.intersect1d(mixed, cover.rows, True, True)
        shares[here, i], arms[here, i] = (
            cover.share[there],
            mesh.midpoints[cells] - cover.centre[there],
        )
    normal = arms[np.arange(len(mixed)), shares.argmax(axis=1)]
    normal[np.linalg.norm(normal, axis=1) < 1e-9 * mesh.typical_size] = 1  # in the cell's middle
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    shares[:, 0] = (1 - shares.sum(axis=1)).clip(0)
    return FixedParts(
        covers, whole, mixed, shares, normal / np.linalg.norm(normal, axis=1, keepdims=True)
    )
