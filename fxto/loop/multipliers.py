"""Limiting the stress at every place, by the exponential method of multipliers.

The loop minimizes the objective plus ∫ w (σ / limit)^p, which counts as so much volume. Each step
raises w where the stress is over its limit, and lowers it elsewhere. So every member comes to be
sized by its own stress.

What is stored is p·w. A bar that is t cells thick rests at its limit if that is near t / (t + 2).
"""

from dataclasses import dataclass

import numpy as np

from fxto.responses.peak import Peak
from fxto.runtime.state import PerNode
from fxto.study.study import Batch, Study

_FIRST = 0.5
_LEAST = 0.25  # an idle member must still be stopped at its limit, once it has grown thin
_MOST = 500.0  # a place that needs more cannot be mended by the shape
_LARGEST_CHANGE = 0.1  # of log w in a step; up to that, it changes by σ / limit − 1
_HURRY = 5.0
_HEAVIEST = 100.0  # volumes of the part: a limit that is far off must not swamp the others


@dataclass(frozen=True)
class LocalLimit:
    """The multipliers of one peak stress. A `ratio` is that peak over its limit."""

    study: Study
    name: str
    peak: Peak
    stored: dict[str, PerNode]  # by name

    @property
    def multipliers(self) -> np.ndarray:
        """(owned nodes,)"""
        return self.stored.get(self.name, np.full(self.study.subdomain.owned_nodes, _FIRST))

    def weight(self, batch: Batch, ratio: float) -> float:
        """Give the integral's derivative by the aggregate's logarithm, as a share of the domain."""
        aggregate = batch.peaks[self.name].aggregate * ratio / (batch.values[self.name].mean() or 1)
        most = _HEAVIEST * batch.values["volume"][0]
        return min(aggregate, most ** (1 / self.peak.exponent)) ** self.peak.exponent

    def advance(self, batch: Batch, ratio: float, insists: bool) -> None:
        """Update the multipliers. Collective.

        A place answers for its neighbours too, or the hot spot would only move there. A landing
        has few steps, so it `insists`: w rises faster, and never falls.
        """
        subdomain = self.study.subdomain
        local = subdomain.largest_nearby(batch.peaks[self.name].at_nodes)
        top = max(subdomain.comm.allgather(local.max(initial=0))) or 1.0
        change = np.clip(local * ratio / top - 1, -_LARGEST_CHANGE, _LARGEST_CHANGE)
        change = _HURRY * change.clip(0) if insists else change
        self.stored[self.name] = np.clip(self.multipliers * np.exp(change), _LEAST, _MOST)
