"""Drawing samples: a layout of the library over the cells, and a size and angle for each load."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache, partial

import numpy as np

from fxto.micro import layouts
from fxto.micro.likeness import Arrangement
from fxto.physics.loads import load_turn
from fxto.physics.materials import LoadDraw, Sample
from fxto.physics.model import Model
from fxto.responses.failure import bearable
from fxto.study.severe_loads import SevereLoads
from fxto.study.tiles import Tiles


class Purpose(IntEnum):
    """Separate streams, so that the check never sees a layout of the optimizer's."""

    STEP = 1
    CHECK = 2
    PICTURE = 3
    START = 4
    MESH_ERROR = 5
    LIBRARY_ERROR = 6
    SIZING = 7
    MEAN = 8


_DRAWS, _DRAWS_FOR_MEAN = 4, 12  # of severe loads, for a probability of failure


@dataclass(frozen=True)
class Sampler:
    """Draws samples that depend on their numbers alone, and not on ranks or earlier draws."""

    model: Model
    tiles: Tiles
    seed: int
    correlation_length: float

    @property
    def is_random(self) -> bool:
        return self.model.materials.library_size > 1 or self.model.domain.problem.has_random_loads

    def mean(self) -> Sample:
        """The mean tensor, and each load at the middle of its ranges."""
        turns = self._turns(np.full((len(self.model.loads), 2), 0.5))
        draws = self._severe((self.seed, Purpose.MEAN), _DRAWS_FOR_MEAN)
        return Sample(self.model.materials.mean(), turns, draws)

    def draw(self, purpose: Purpose, step: int, number: int, block: int = 1) -> Sample:
        """Sample `number`. Alone, each is an ordinary sample.

        Within each run of `block` samples, layouts come in antithetic pairs, soft where the other
        is stiff, and the loads are stratified.
        """
        run, place = divmod(number, block)
        key, pair = (self.seed, purpose, step, run), 1 + place // 2
        materials, uniform = self.model.materials, self._uniform((*key, pair))
        if self._arrangement:
            entry = self._arrangement.pick(1 - uniform if place % 2 else uniform)
        else:
            size = materials.library_size
            rank = np.minimum(uniform * size, size - 1).astype(np.int64)
            entry = self._by_stiffness[size - 1 - rank if place % 2 else rank]

        random, shape = np.random.default_rng((*key, 0)), (len(self.model.loads), 2)
        strata = random.permuted(np.tile(np.arange(block), (*shape, 1)), axis=2)
        return Sample(
            materials.layout(entry),
            self._turns((strata[..., place] + random.random(shape)) / block),
            self._severe((*key, 0, 1 + place), _DRAWS),
        )

    def draw_among(self, entries: np.ndarray, number: int) -> Sample:
        """A layout without correlation, of only some of the entries, always with the same loads.

        Those are not in the middle of their ranges, where a response may vanish by symmetry.
        """
        uniform = layouts.independent((self.seed, Purpose.LIBRARY_ERROR, number), self._blocks[0])
        layout = self.model.materials.layout(entries[(uniform * len(entries)).astype(np.int64)])
        random = np.random.default_rng((self.seed, Purpose.LIBRARY_ERROR))
        return Sample(layout, self._turns(random.uniform(0.7, 1, (len(self.model.loads), 2))))

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The number and the centre of each cell's block of tiles."""
        return self.tiles.locate(self.model.domain.mesh, self.model.subdomain.cell_row)

    @cached_property
    def _arrangement(self) -> Arrangement | None:
        library = self.model.materials.library
        return Arrangement(library) if self.correlation_length and len(library) > 1 else None

    @cached_property
    def _uniform(self) -> Callable[[layouts.Key], np.ndarray]:
        """From a key to the numbers of each cell. The two layouts of a pair share one call."""
        (blocks, centres), arrangement = self._blocks, self._arrangement
        if arrangement is None:
            return lru_cache(maxsize=1)(partial(layouts.independent, cell_id=blocks))
        _, first, block = np.unique(blocks, return_index=True, return_inverse=True)
        field = partial(layouts.correlated, points=centres[first], length=self.correlation_length)

        def fields(key: layouts.Key) -> np.ndarray:
            return np.column_stack([field((*key, way)) for way in range(arrangement.ways)])[block]

        return lru_cache(maxsize=1)(fields)

    @cached_property
    def _by_stiffness(self) -> np.ndarray:
        """The library from soft to stiff, which is what antithetic pairs refer to."""
        return np.argsort(np.linalg.slogdet(self.model.materials.library)[1], kind="stable")

    def _severe(self, key: tuple[int, ...], count: int) -> tuple[LoadDraw, ...]:
        return self._severe_loads.draw(key, count) if self._severe_loads else ()

    @cached_property
    def _severe_loads(self) -> SevereLoads | None:
        domain = self.model.domain
        if not (domain.populations and domain.problem.has_random_loads):
            return None
        return SevereLoads(domain.problem, bearable(domain)[1])

    def _turns(self, uniform: np.ndarray) -> np.ndarray:
        pairs = zip(self.model.loads, uniform, strict=True)
        return np.array([load_turn(load, *numbers) for load, numbers in pairs]).reshape(-1, 3, 3)
