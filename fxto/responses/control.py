"""A control variate: the energy that a layout would store under the mean tensor's stresses.

That complementary energy, ∫ σ̄ : C⁻¹ : σ̄, follows Ψ closely. It needs no solve, and since each cell
draws evenly from the library, its expectation is known.
"""

import numpy as np

from fxto.responses.adjoint import Analysis
from fxto.xfem.model import Layout, Sample


class Control:
    def __init__(self, analysis: Analysis, mean: Sample, case_weights: np.ndarray) -> None:
        """Collective. `mean` is the sample with the mean tensor."""
        model, solid = analysis.system.model, analysis.system.solid
        self._comm, materials = model.subdomain.comm, model.materials
        pieces = solid[model.subdomain.owns[solid.cell] & (materials.part[solid.cell] < 0)]
        self._cell = pieces.cell
        by_case = [
            pieces.tensors(model.kernels.strain_products, s.data) for s in analysis.solve([mean])
        ]
        self._products = np.tensordot(case_weights, by_case, 1)  # ∫ ε̄ ⊗ ε̄ of each piece

        library, average = materials.library, mean.layout.stiffness[0]
        energy = (average @ np.linalg.inv(library) @ average).reshape(len(library), -1)
        self._excess = energy - energy.mean(axis=0)

    def __call__(self, layout: Layout) -> float:
        """Collective. The layout's complementary energy, less its expectation."""
        excess = self._excess.take(layout.entry[self._cell], axis=0)
        return self._comm.allreduce(np.vdot(excess, self._products))
