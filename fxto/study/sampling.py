"""Drawing samples: a layout of the library over the cells, and a size and angle for each load."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache, partial

import numpy as np

from fxto.micro import layouts
from fxto.xfem.loads import load_turn
from fxto.xfem.model import Model, Sample


class Purpose(IntEnum):
    """Separate streams, so that the check never sees a layout of the optimizer's."""

    STEP = 1
    CHECK = 2
    PICTURE = 3
    START = 4


@dataclass(frozen=True)
class Sampler:
    """Draws samples that depend on their numbers alone, and not on ranks or earlier draws."""

    model: Model
    seed: int
    correlation_length: float

    @property
    def is_random(self) -> bool:
        return self.model.materials.library_size > 1 or self.has_random_loads

    @property
    def has_random_loads(self) -> bool:
        spans = [span for load in self.model.loads for span in (load.magnitude, load.angle)]
        return any(low < high for low, high in spans)

    def mean(self) -> Sample:
        """The mean tensor, and each load at the middle of its ranges."""
        return Sample(
            self.model.materials.mean(), self._turns(np.full((len(self.model.loads), 2), 0.5))
        )

    def draw(self, purpose: Purpose, step: int, number: int, block: int = 1) -> Sample:
        """Sample `number`. Alone, each is an ordinary sample.

        Within each run of `block` samples, layouts come in antithetic pairs, soft where the other
        is stiff, and the loads are stratified.
        """
        run, place = divmod(number, block)
        key, pair = (self.seed, purpose, step, run), 1 + place // 2
        materials, uniform = self.model.materials, self._uniform((*key, pair))
        size = materials.library_size
        rank = np.minimum(uniform * size, size - 1).astype(np.int64)
        entry = self._by_stiffness[size - 1 - rank if place % 2 else rank]

        random, shape = np.random.default_rng((*key, 0)), (len(self.model.loads), 2)
        strata = random.permuted(np.tile(np.arange(block), (*shape, 1)), axis=2)
        return Sample(
            materials.layout(entry),
            self._turns((strata[..., place] + random.random(shape)) / block),
        )

    @cached_property
    def _uniform(self) -> Callable[[layouts.Key], np.ndarray]:
        """From a key to a number for each cell. The two layouts of a pair share one call."""
        subdomain = self.model.subdomain
        numbers = partial(layouts.independent, cell_id=subdomain.cell_id)
        if self.correlation_length and self.model.materials.library_size > 1:
            midpoints = subdomain.points[subdomain.cells].mean(axis=1)
            numbers = partial(layouts.correlated, points=midpoints, length=self.correlation_length)
        return lru_cache(maxsize=1)(numbers)

    @cached_property
    def _by_stiffness(self) -> np.ndarray:
        """The library from soft to stiff, which is what pairs and correlation refer to."""
        return np.argsort(np.linalg.slogdet(self.model.materials.library)[1], kind="stable")

    def _turns(self, uniform: np.ndarray) -> np.ndarray:
        pairs = zip(self.model.loads, uniform, strict=True)
        return np.array([load_turn(load, *numbers) for load, numbers in pairs]).reshape(-1, 3, 3)
