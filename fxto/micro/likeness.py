"""A library arranged so that nearby random numbers pick tensors that are alike in every respect.

The unit cube is halved again and again, and with it the library, across the way in which its
tensors differ most. Each entry ends up with a box of equal volume.
"""

import numpy as np

from fxto.micro.tensors import logarithms

_MOST_WAYS = 5
_MINOR = 0.04  # of the variance: a way of differing that has less gets no random number of its own


class Arrangement:
    """Picks entries by `ways` uniform numbers each."""

    def __init__(self, library: np.ndarray) -> None:
        logs = logarithms(library).reshape(len(library), -1)
        left, spread, right = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)
        self.ways = int(np.clip(np.sum(spread**2 > _MINOR * (spread @ spread)), 1, _MOST_WAYS))
        signs = np.sign(right @ np.linspace(1, 2, right.shape[1]) + 1e-12)
        self._features = (left * spread * signs)[:, : self.ways]
        # For each node of the tree: its way, the place of its cut, and its two children.
        # An entry e stands as the child −1 − e.
        self._nodes: list[tuple[int, float, int, int]] = []
        self._root = self._halve(np.arange(len(library)), np.zeros(self.ways), np.ones(self.ways))

    def pick(self, numbers: np.ndarray) -> np.ndarray:
        """An entry for each row of `numbers` (n, ways)."""
        way, cut, low, high = map(np.array, zip(*self._nodes, strict=True))
        at = np.full(len(numbers), self._root)
        while len(rows := np.flatnonzero(at >= 0)):
            node = at[rows]
            at[rows] = np.where(numbers[rows, way[node]] < cut[node], low[node], high[node])
        return -1 - at

    def _halve(self, entries: np.ndarray, low: np.ndarray, high: np.ndarray) -> int:
        if len(entries) == 1:
            return -1 - int(entries[0])
        features, half = self._features[entries], len(entries) // 2
        way = int(features.var(axis=0).argmax())
        entries = entries[np.argsort(features[:, way], kind="stable")]
        cut = low[way] + (high[way] - low[way]) * half / len(entries)
        across = np.arange(self.ways) == way
        lower = self._halve(entries[:half], low, np.where(across, cut, high))
        upper = self._halve(entries[half:], np.where(across, cut, low), high)
        self._nodes.append((way, cut, lower, upper))
        return len(self._nodes) - 1
