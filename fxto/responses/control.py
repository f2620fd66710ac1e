"""A control variate: the energy that a layout would store under the mean tensor's stresses.

That complementary energy, ∫ σ̄ : C⁻¹ : σ̄, follows Ψ closely. It needs no solve, and since each cell
draws evenly from the library, its expectation is known.
"""

import numpy as np

from fxto.physics.materials import Layout
from fxto.physics.system import System
from fxto.responses.equilibria import Equilibrium


class Control:
    def __init__(self, system: System, mean: list[Equilibrium], case_weights: np.ndarray) -> None:
        """Collective. `mean` holds each case's solution for the mean tensor."""
        model, solid = system.model, system.solid
        self._comm, materials = model.subdomain.comm, model.materials
        pieces = solid[model.subdomain.owns[solid.cell] & (materials.part[solid.cell] < 0)]
        self._cell = pieces.cell
        by_case = [pieces.tensors(model.kernels.strain_products, s.data) for s in mean]
        self._products = np.tensordot(case_weights, by_case, 1)  # ∫ ε̄ ⊗ ε̄ of each piece

        library, average = materials.library, materials.mean().stiffness[0]
        energy = (average @ np.linalg.inv(library) @ average).reshape(len(library), -1)
        self._excess = energy - energy.mean(axis=0)

    def __call__(self, layout: Layout) -> float:
        """Collective. The layout's complementary energy, less its expectation."""
        excess = self._excess.take(layout.entry[self._cell], axis=0)
        return self._comm.allreduce(np.vdot(excess, self._products))
