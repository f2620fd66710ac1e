"""A tree of bounding boxes, whose nodes have up to eight children that are measured at once."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from fxto.runtime.lanes import DOUBLES

DEEPEST = 32
"""Levels: those of a code, and those that part up to 8¹¹ leaves with the same code."""


class Octree(NamedTuple):
    """Node 0 is the root."""

    boxes: np.ndarray  # (nodes, 2, dim, 8): the children's lowest and highest corners, or infinite
    children: np.ndarray  # (nodes, 8): a node's number, or ~n for the leaf n


def octree(bounds: np.ndarray) -> Octree:
    """Sort leaves, given by their lowest and highest corners (n, 2, dim), along Morton's curve."""
    centres = bounds[:, 0] + bounds[:, 1]
    centres -= [it.min() for it in centres.T]
    places = (centres * ((2**20 - 1) / (centres.max() or 1.0))).astype(np.int64)
    spread = _spread_bits(dim := bounds.shape[2])
    codes = (spread[places >> 10] << 10 * dim | spread[places & 1023]) @ (1 << np.arange(dim))
    order = np.argsort(codes)
    return Octree(*_grown(codes[order], order, bounds))


@cache
def _spread_bits(dim: int) -> np.ndarray:
    """(1024,): each number with its ten bits `dim` places apart, so that coordinates interleave."""
    bits = np.arange(10)
    return (np.arange(1024)[:, None] >> bits & 1) @ (1 << dim * bits)


@njit(cache=True)
def _grown(codes: np.ndarray, leaves: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, ...]:
    """Part each node's span of the rising codes by the first three bits in which they differ."""
    dim, count, node = bounds.shape[2], 1, 0
    spans, children = np.empty((len(codes), 2), np.int64), np.empty((len(codes), DOUBLES), np.int32)
    spans[0, 0], spans[0, 1] = 0, len(codes)
    while node < count:
        first, end, shift = spans[node, 0], spans[node, 1], 0
        while (codes[first] ^ codes[end - 1]) >> shift >= DOUBLES:
            shift += 1
        is_even = end - first <= DOUBLES or codes[first] == codes[end - 1]
        for lane in range(DOUBLES):
            after = first + (end - first + DOUBLES - lane - 1) // (DOUBLES - lane) * is_even
            while not is_even and after < end and codes[after] >> shift == codes[first] >> shift:
                after += 1
            children[node, lane] = ~leaves[first] if after == first + 1 else count * (after > first)
            if after > first + 1:
                spans[count, 0], spans[count, 1] = first, after
                count += 1
            first = after
        node += 1
    boxes = np.empty((count, 2, dim, DOUBLES))
    for node in range(count - 1, -1, -1):
        for lane in range(DOUBLES):
            child = children[node, lane]
            for i in range(dim):
                low, high = np.inf, -np.inf
                if child < 0:
                    low, high = bounds[~child, 0, i], bounds[~child, 1, i]
                for k in range(DOUBLES * (child > 0)):
                    low, high = min(low, boxes[child, 0, i, k]), max(high, boxes[child, 1, i, k])
                boxes[node, 0, i, lane], boxes[node, 1, i, lane] = low, high
    return boxes, children[:count]
