"""The stress of second-order elements, taken as it is on the surface and within the solid."""

from dataclasses import dataclass

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data
from fxto.cutfem.samples import sample_points
from fxto.micro.tensors import VOIGT_PAIRS
from fxto.physics.system import System
from fxto.runtime.chunks import in_chunks


@dataclass(frozen=True)
class Stresses:
    """At points of the held solid, in the cells that this rank owns."""

    points: np.ndarray  # (n, dim)
    stress: np.ndarray  # (n, 6), in Voigt's order


def sampled_stresses(system: System[NestedCut], data: Data) -> Stresses:
    """Evaluate those of a solved state. In plane strain σ_zz is as in `Forms.stress_moments`."""
    model, space, dim = system.model, system.space, system.model.subdomain.dim
    samples = sample_points(system.cut, system.solid.piece[model.subdomain.owns[system.solid.cell]])
    first, second = np.transpose(VOIGT_PAIRS[dim])
    columns = [VOIGT_PAIRS[3].index(pair) for pair in VOIGT_PAIRS[dim]]

    def at(rows: np.ndarray) -> np.ndarray:
        slopes = samples[rows].gradients(space, data["u"])
        strain = slopes[:, first, second] + slopes[:, second, first] * (first != second)
        stress, C = np.zeros((len(rows), 6)), data["C"][system.cut.cell[samples.piece[rows]]]
        stress[:, columns] = np.einsum("nab,nb->na", C, strain)
        if dim == 2 and model.domain.problem.material.plane == "strain":
            poisson = C[:, 0, 1] / ((C[:, 0, 0] + C[:, 1, 1]) / 2 + C[:, 0, 1])
            stress[:, 2] = poisson * (stress[:, 0] + stress[:, 1])
        return stress

    return Stresses(
        samples.values(space, space.points), in_chunks(at, np.arange(len(samples.piece)))
    )
