"""What a peak stress measures: the von Mises stress, or its root mean square within one phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxto.micro.tensors import VOIGT_PAIRS
from fxto.physics.materials import Layout
from fxto.physics.model import Model
from fxto.problem.goals import Quantity

# σ · this · σ is the square of the von Mises stress.
MISES = np.diag([1.5, 1.5, 1.5, 3, 3, 3]) - np.pad(np.full((3, 3), 0.5), (0, 3))


@dataclass(frozen=True, eq=False)
class Equivalent:
    """The equivalent stress √(σ·M·σ) of Voigt stresses with six components."""

    forms: np.ndarray | None = None  # (entries, 6, 6): a phase's M for each of the library

    @cached_property
    def mean(self) -> np.ndarray:
        """M for the mean material."""
        if self.forms is None:
            return MISES
        return self.forms.sum(axis=0) / max(self.forms.any(axis=(1, 2)).sum(), 1)

    @cached_property
    def gain(self) -> float:
        """About how much larger it is than the von Mises stress."""
        own = np.diag(self.mean) > 0
        return float(np.sqrt((np.diag(self.mean)[own] / np.diag(MISES)[own]).max(initial=0)))

    def halves(self, stress: np.ndarray, layout: Layout, cell: np.ndarray) -> np.ndarray:
        """Give σ·M, which is half the derivative of the square, for stresses (n, 6) in cells."""
        if self.forms is None or not layout.is_drawn:
            return stress @ self.mean
        return np.einsum("ni,nij->nj", stress, self.forms.take(layout.entry[cell], 0, mode="clip"))

    def in_cells(self, layout: Layout, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give some M (n, 6, 6), and the number of the one that each cell has."""
        if self.forms is None or not layout.is_drawn:
            return self.mean[None], np.zeros(len(cell), np.int64)
        return self.forms, layout.entry[cell].clip(max=len(self.forms) - 1).astype(np.int64)

    def __call__(self, stress: np.ndarray, layout: Layout, cell: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("ni,ni->n", self.halves(stress, layout, cell), stress).clip(0))


PLAIN = Equivalent()


def equivalent_of(model: Model, quantity: Quantity) -> Equivalent:
    if quantity.phase is None:
        return PLAIN
    own = model.materials.phases[quantity.phase]
    rows = np.array([VOIGT_PAIRS[3].index(it) for it in VOIGT_PAIRS[model.subdomain.dim]])
    forms = np.zeros((len(own), 6, 6))
    forms[:, rows[:, None], rows] = own
    return Equivalent(forms)
