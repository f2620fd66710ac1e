"""Tiles: the squares or cubes that one tensor of the library stands for."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fxto.errors import InputError
from fxto.mesh.ancestry import original_cells
from fxto.mesh.mesh import Mesh
from fxto.micro.blocks import block_library
from fxto.micro.tensors import logarithms
from fxto.problem.problem import Problem
from fxto.runtime.chunks import in_chunks

_STRIDES = np.array([1, 2**21, 2**42])
_MOST_PER_CELL = 1e9  # tiles along its side
_BLOCK_DOUBT = 0.06  # covers the error against fully resolved tiles; see docs/verification.md
_ON_EDGE = 1e-7  # of a tile: rounding must not decide on which side of an edge a centre lies


@dataclass(frozen=True)
class Tiles:
    """How layouts lie on a mesh. A refined mesh has the tiles of the one that it came from."""

    library: np.ndarray  # as the material gives it
    size: float | None  # None if each cell is a tile
    block: int  # tiles along the side of a block, to which a layout gives one tensor
    tensors: np.ndarray  # of the blocks
    thinning: float  # below 1 if cells hold more than one block, and so scatter too much

    @property
    def doubt(self) -> float:
        """The relative error of homogenizing blocks: a share of what that takes from the mean."""
        if self.block == 1:
            return 0.0
        means = logarithms(np.array([self.library.mean(axis=0), self.tensors.mean(axis=0)]))
        return _BLOCK_DOUBT * float(np.trace(means[0] - means[1])) / len(means[0])

    def locate(self, mesh: Mesh, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number and the centre of the block in the middle of each of some cells."""
        if self.size is None:
            numbers, centres = original_cells(mesh)
            return numbers[rows], centres[rows]
        side, low = self.size * self.block, mesh.bounds[0]
        centres = in_chunks(lambda some: mesh.points[mesh.cells[some]].mean(axis=1), rows)
        places = np.floor((centres - low) / side + _ON_EDGE).astype(np.int64)
        # On a grid a cell's centre may lie beyond the part, where no tile of it is.
        last = np.ceil(mesh.extent / side - _ON_EDGE).astype(np.int64) - 1
        places = places.clip(0, last.clip(0))
        return (places + 2**10) @ _STRIDES[: mesh.dim], low + (places + 0.5) * side


def make_tiles(problem: Problem, mesh: Mesh, library: np.ndarray) -> Tiles:
    """Tiles much smaller than the cells are taken in blocks, unless they are correlated."""
    size = problem.material.tile_size
    if size is None or len(library) == 1:
        return Tiles(library, size, 1, library, 1.0)
    per_cell = (mesh.origin.mesh if mesh.origin else mesh).typical_size / size
    if per_cell > _MOST_PER_CELL:
        raise InputError(
            f"material.tile_size: {size:g} is under a billionth of a cell; give it in the "
            "mesh's own unit"
        )
    if problem.material.correlation_length > size / 2:
        return Tiles(library, size, 1, library, 1.0)
    block = max(round(per_cell), 1)
    tensors = (
        library if block == 1 else _blocks(library.tobytes(), library.shape, block, problem.seed)
    )
    return Tiles(library, size, block, tensors, min(block / per_cell, 1.0) ** (mesh.dim / 2))


@lru_cache(maxsize=2)  # a run makes several studies
def _blocks(library: bytes, shape: tuple[int, ...], block: int, seed: int) -> np.ndarray:
    return block_library(np.frombuffer(library).reshape(shape), block, seed)
