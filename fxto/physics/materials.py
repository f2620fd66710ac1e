"""The materials of a model, and how a sample lays them out over its cells."""

from dataclasses import dataclass, field

import numpy as np

from fxto.micro.expansion import mixed_expansion


@dataclass(frozen=True)
class Layout:
    """A stiffness tensor for each local cell."""

    stiffness: np.ndarray  # (entries, k, k) in Voigt form
    entry: np.ndarray  # (cells,)
    expansion: np.ndarray | None = None  # (entries, k), if the problem has a temperature
    is_drawn: bool = False  # its entries are those of the library, and not their mean

    def __getitem__(self, cells: np.ndarray) -> np.ndarray:
        return self.stiffness.take(self.entry[cells], axis=0)


@dataclass(frozen=True)
class LoadDraw:
    """Random loads that were drawn with other odds than their own, and a weight to undo that."""

    turns: np.ndarray
    weight: float


@dataclass(frozen=True)
class Sample:
    """One outcome of all that is random."""

    layout: Layout
    turns: np.ndarray  # (loads, 3, 3): each load's rotation times its magnitude
    draws: tuple[LoadDraw, ...] = ()  # which a probability of failure takes in place of those


@dataclass(frozen=True)
class Materials:
    """The library, followed by the materials of the fixed parts and of the cells that they cut."""

    stiffness: np.ndarray  # (library + parts, k, k)
    library_size: int
    part: np.ndarray  # (cells,): the row of each local cell among the fixed materials, or -1
    density: np.ndarray  # (cells,)
    expansion: np.ndarray | None = None  # (library + parts, k)
    softness: np.ndarray | None = None  # (cells,): a factor of stiffness, while holes nucleate
    phases: dict[str, np.ndarray] = field(default_factory=dict)  # their forms, if a goal has one

    @property
    def library(self) -> np.ndarray:
        """(library_size, k, k): the tensors that layouts draw from."""
        return self.stiffness[: self.library_size]

    @property
    def soft_density(self) -> np.ndarray:
        """(cells,): the density, which goes with the stiffness while holes nucleate."""
        return self.density if self.softness is None else self.density * self.softness

    def layout(self, draw: np.ndarray) -> Layout:
        """From a library entry for each cell."""
        entry = np.where(self.part < 0, draw, self.library_size + self.part)
        return Layout(self.stiffness, entry, self.expansion, is_drawn=True)

    def mean(self) -> Layout:
        """The layout in which every designable cell has the library's mean tensor."""
        size, entry, strains = self.library_size, self.part + 1, self.expansion
        tensors = np.concatenate([self.library.mean(axis=0)[None], self.stiffness[size:]])
        if strains is not None:
            mean = mixed_expansion(np.full(size, 1 / size), self.library, strains[:size])
            strains = np.vstack([mean, strains[size:]])
        if self.softness is None:
            return Layout(tensors, entry, strains)
        softened = self.softness[:, None, None] * tensors[entry]
        return Layout(softened, np.arange(len(entry)), None if strains is None else strains[entry])
