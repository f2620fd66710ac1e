"""Tensors for square or cubic blocks of tiles, for cells that are larger than a tile.

A plain mean of the tiles would be too stiff. So small blocks are homogenized as periodic cells,
extrapolated to a fine mesh. Larger ones have the same mean, and less scatter in proportion.
Periodic cells so small are about 1% too stiff, so in 2D a large mosaic then sets their scale.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fxto.mesh.reference import BOX, reference, shape_gradients
from fxto.micro.tensors import from_logarithms, logarithms, symmetric_part, unit_strains

_SOLVED = {2: 4, 3: 2}  # the most tiles along the side of a block that is solved
_FEWEST = 100  # blocks
_CONVERGENCE = (0.25, 0.6)  # the bounds on the share of the error that halving the mesh leaves
_FINEST = 12  # blocks, which are also solved on a third mesh to find that share
_MOSAIC = 60  # tiles or blocks along its side


def block_library(library: np.ndarray, side: int, seed: int) -> np.ndarray:
    """Tensors of random blocks of `side` tiles each way. They use every entry equally often."""
    dim = 2 if library.shape[1] == 3 else 3
    solved, random = min(side, _SOLVED[dim]), np.random.default_rng((seed, side))
    count = len(library) * -(-_FEWEST // len(library))
    entries = random.permutation(np.arange(count * solved**dim) % len(library))
    tiles = library[entries.reshape(count, *[solved] * dim)]
    logs = _extrapolated(tiles, tiles[:_FINEST])
    mean = logs.mean(axis=0)
    blocks = from_logarithms(mean + (logs - mean) * (solved / side) ** (dim / 2))
    if dim == 3:  # a mosaic that is large enough would cost too much
        return blocks
    return blocks * (_mosaic_modulus(library, random) / _mosaic_modulus(blocks, random))


def _extrapolated(cells: np.ndarray, few: np.ndarray) -> np.ndarray:
    """The logarithms of the tensors of periodic cells, on a fine mesh. In those they stay definite.

    A `few` cells like them are solved on a third mesh, to find the rate of convergence.
    """

    def solved(some: np.ndarray, *meshes: int) -> list[np.ndarray]:
        return [logarithms(np.array([periodic_tensor(tiles, n) for tiles in some])) for n in meshes]

    steps = np.diff(np.einsum("lnii->l", solved(few, 1, 2, 4)))
    ratio = steps[1] / steps[0] if steps[0] < -1e-9 else 0.0
    coarse, fine = solved(cells, 1, 2)
    return fine + (fine - coarse) * ratio / (1 - np.clip(ratio, *_CONVERGENCE))


def _mosaic_modulus(tensors: np.ndarray, random: np.random.Generator) -> float:
    """The geometric mean of the moduli of a large plane, in which all tensors are as common."""
    ranks = (random.permutation(_MOSAIC**2) + 0.5) * len(tensors) / _MOSAIC**2
    entries = np.einsum("nii->n", tensors).argsort()[ranks.astype(int)]
    mosaic = tensors[entries.reshape(1, _MOSAIC, _MOSAIC)]
    logarithm = _extrapolated(mosaic, mosaic[:, : _MOSAIC // 4, : _MOSAIC // 4])[0]
    return float(np.exp(np.trace(logarithm) / 3))


def periodic_tensor(tiles: np.ndarray, cells: int) -> np.ndarray:
    """The effective tensor of a periodic block (n, …, n, k, k), with `cells` along each tile."""
    dim = tiles.ndim - 2
    for axis in range(dim):
        tiles = tiles.repeat(cells, axis)
    cell, shape, tensors = (
        reference(BOX[dim]),
        tiles.shape[:dim],
        tiles.reshape(-1, *tiles.shape[dim:]),
    )
    corners = np.argwhere(np.ones(shape))[:, None] + cell.vertices.astype(int)
    nodes = np.ravel_multi_index(tuple(corners.T), shape, mode="wrap").T
    unknowns = (dim * nodes[:, :, None] + np.arange(dim)).reshape(len(nodes), -1)

    gauss = 0.5 + (cell.vertices - 0.5) / 3**0.5
    strains = np.einsum("kij,qvj->qkvi", unit_strains(dim) > 0, shape_gradients(cell, gauss))
    strains = strains.reshape(len(gauss), -1, unknowns.shape[1])
    matrices = np.tensordot(tensors, np.einsum("qka,qlb->klab", strains, strains) / len(gauss))
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
    matrix = sparse.csc_array((matrices.ravel(), (rows.ravel(), columns.ravel())))[dim:, dim:]
    loads = np.zeros((dim * len(nodes), tensors.shape[1]))
    np.add.at(loads, unknowns, strains.mean(axis=0).T @ tensors)
    factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    relaxed = loads[dim:].T @ factor.solve(loads[dim:])  # the first node stays where it is
    return symmetric_part(tensors.mean(axis=0) - relaxed / len(nodes))
