"""Measuring the pores of a scan, a few slices at a time.

A pore's size is the √area of the widest section of the ellipsoid that has its second moments. That
is its worst projection whichever way it lies, and moments add up from slice to slice.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from fxto.errors import InputError
from fxto.formats.scans.volume import BLOCK_VOXELS, Volume
from fxto.micro.segmented import segmented
from fxto.micro.specimen import Specimen, open_scan
from fxto.problem.materials import Scan

RESOLUTION = 3.0  # voxels: the √area of the smallest pore that can be measured

_KEPT = 20_000  # of the largest pores
_AIR = 0.05  # of the specimen: an open void that takes more is no pore
_PAIRS = np.triu_indices(3)
_CUT, _COLUMNS = 10, 11  # a pore's sums: of 1, x, and x ⊗ x, and of its voxels on the border
_NEIGHBOURS = np.ones((3, 3, 3), dtype=bool)

Slab = tuple[np.ndarray, np.ndarray]
"""Masks of some slices: of their pores, and of the specimen's voxels that lie on its border."""


@dataclass(frozen=True)
class ScanPores:
    """Those that the scan resolves."""

    sizes: np.ndarray  # √area
    counts: np.ndarray  # of the pores that each stands for, with those that the border would cut
    volume: float  # that was searched


def measure_pores(material: Scan) -> ScanPores:
    """Measure the phases with E = 0.

    A pore that the border cuts has no known size, so it is left out, and the whole ones count for
    more. Only if it is larger than all of those does it count, with the size that shows.
    """
    assert material.voxel_size
    found, is_pore = segmented(material), np.array([not it.E for it in material.phases])
    parts = []
    for image, part in zip(open_scan(material), found.specimens, strict=True):
        if len(image.shape) < 3 or min(image.cropped(part.box).shape) <= 2 * RESOLUTION:
            raise InputError(
                f"{image.path} is flat, and a section does not show a pore's size; give a 3D scan, "
                "or `gumbel`"
            )
        sides = np.array(material.voxel_size)[[0, 1, -1]]
        parts.append(_measured(image, part, lambda v: is_pore[found.segmentation.phases(v)], sides))
    sizes, counts, cut = (np.concatenate([it[k] for it in parts]) for k in range(3))
    cut = cut[cut > sizes.max(initial=0)]
    volume = sum(it[3] for it in parts)
    return ScanPores(np.append(sizes, cut), np.append(counts, np.ones(len(cut))), volume)


def _measured(
    image: Volume, part: Specimen, is_pore: Callable[[np.ndarray], np.ndarray], sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Give the whole pores' sizes and counts, the cut ones' sizes, and the specimen's volume."""
    kept = image.cropped(part.box)
    axes = np.argsort(np.divide(image.block, image.shape), kind="stable")  # slices come first
    extent, sums = np.zeros(4), np.zeros((0, _COLUMNS))
    for closed in _pores(_slabs(kept, part, axes, is_pore, extent)):
        closed = closed[closed[:, 0] >= RESOLUTION]
        sums = np.vstack(
            [sums, closed[_shapes(closed, sides[axes])[0] >= RESOLUTION * sides.max()]]
        )
        if len(sums) > 2 * _KEPT:
            sums = sums[np.argsort(-_shapes(sums, sides[axes])[0])[:_KEPT]]
    voxels, is_cut = extent[0], sums[:, _CUT] > 0
    if (most := sums[is_cut, 0].max(initial=0) / voxels) > _AIR:
        raise InputError(
            f"an open void takes {most:.0%} of {image.path}; if it is the air around the specimen, "
            "leave it out with material.crop or material.mask"
        )
    sizes, widths = _shapes(sums, sides[axes])
    # The share of the places where such a pore would clear the border, after Miles and Lantuéjoul.
    clear = np.prod((1 - (widths + 1) * extent[1:] / voxels).clip(0.2), axis=1)
    return sizes[~is_cut], 1 / clear[~is_cut], sizes[is_cut], float(voxels * sides.prod())


def _slabs(
    image: Volume,
    part: Specimen,
    axes: np.ndarray,
    is_pore: Callable[[np.ndarray], np.ndarray],
    extent: np.ndarray,
) -> Iterator[Slab]:
    """Read along the first of `axes`.

    `extent` gains the specimen's voxels, and the number of its rows along each axis.
    """
    count = image.shape[axes[0]]
    step = max(BLOCK_VOXELS * count // int(np.prod(image.shape)), 1)

    def box(start: int, stop: int) -> tuple[slice, ...]:
        spans = [slice(0, n) for n in image.shape]
        spans[axes[0]] = slice(max(start, 0), min(stop, count))
        return tuple(spans)

    for start in range(0, count, step):
        pores = is_pore(image.read(box(start, start + step))).transpose(axes)
        around = box(start - 1, start + step + 1)
        shape = [span.stop - span.start for span in around]
        inside = (part.mask.read(around) if part.mask else np.ones(shape, bool)).transpose(axes)
        inside = np.pad(inside, [(int(start == 0), int(start + step >= count)), (1, 1), (1, 1)])
        own = inside[1:-1, 1:-1, 1:-1]
        beside = [
            np.roll(inside, shift, axis)[1:-1, 1:-1, 1:-1] for shift in (1, -1) for axis in range(3)
        ]
        extent += [own.sum(), *(np.sum(own & ~before) for before in beside[:3])]
        yield pores & own, ~np.all(beside, axis=0)


def _pores(slabs: Iterator[Slab]) -> Iterator[np.ndarray]:
    """Yield the sums (pores, columns) of the pores that each slab completes."""
    last, unfinished, start = None, np.zeros((0, _COLUMNS)), 0
    for pores, border in slabs:
        last = np.zeros(pores.shape[1:], np.int64) if last is None else last
        labels, count = ndimage.label(np.concatenate([last[None] > 0, pores]), _NEIGHBOURS)
        places = np.argwhere(pores) + np.array([start, 0.0, 0.0])
        columns = [
            np.ones(len(places)),
            *places.T,
            *(places[:, i] * places[:, j] for i, j in zip(*_PAIRS, strict=True)),
            border[pores],
        ]
        own = np.column_stack([np.bincount(labels[1:][pores] - 1, it, count) for it in columns])
        # The slice before joins this slab's labels to the pores that reached into it.
        ends = labels[0][last > 0] - 1, count + last[last > 0] - 1
        size = count + len(unfinished)
        links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (size, size))
        number, pore = connected_components(links, directed=False)
        sums = np.zeros((number, _COLUMNS))
        np.add.at(sums, pore, np.vstack([own, unfinished]))
        going_on, row = np.unique(pore[labels[-1][pores[-1]] - 1], return_inverse=True)
        last, unfinished, start = np.zeros_like(last), sums[going_on], start + len(pores)
        last[pores[-1]] = row + 1
        yield np.delete(sums, going_on, axis=0)
    yield unfinished


def _shapes(sums: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each pore's √area, and its width in voxels along each axis."""
    means = sums[:, 1:_CUT] / sums[:, :1]
    spread = np.zeros((len(sums), 3, 3))
    spread[:, *_PAIRS] = means[:, 3:] - means[:, _PAIRS[0]] * means[:, _PAIRS[1]]
    squares = 5 * np.linalg.eigvalsh(spread * np.outer(sides, sides), "U").clip(0)
    widths = 2 * np.sqrt(5 * np.einsum("nii->ni", spread).clip(0))
    return np.sqrt(np.pi * np.sqrt(squares[:, 1] * squares[:, 2])), widths
