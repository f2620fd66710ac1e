"""Periodic Gaussian random fields with correlation exp(−r²), cut into two phases."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from fxto.errors import InputError
from fxto.micro.draws import cell_generator
from fxto.problem import limits
from fxto.problem.materials import TwoPhase

_LEAST_PERIOD = 0.2  # below it, the spectrum underflows at the longest wave


@dataclass(frozen=True)
class RandomCells:
    """Cubes of side `period`, or in 2D slices through such cubes."""

    dim: int
    seed: int
    count: int
    period: float
    max_wavenumber: float
    resolution: int
    volume_fraction: float

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shapes that occur."""
        return [(self.resolution,) * self.dim]

    @property
    def sides(self) -> tuple[float, ...]:
        """The edges of a voxel."""
        return (1.0,) * self.dim

    def cell(self, number: int) -> np.ndarray:
        """A uint8 image, with 1 for the stiff phase."""
        level = -NormalDist().inv_cdf(self.volume_fraction)
        return (self.field(number) > level).astype(np.uint8)

    def field(self, number: int) -> np.ndarray:
        """The field before its cut, with mean 0 and variance 1 at every point."""
        noise = cell_generator(self.seed, number).standard_normal(self.shapes[0])
        # Filtered white noise has independent Gaussian coefficients, in conjugate pairs.
        waves = np.fft.rfftn(noise) * self._amplitudes
        return np.fft.irfftn(waves, noise.shape, axes=range(self.dim))

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """The root of the spectrum, in the layout of `rfftn`."""
        step = 2 * np.pi / self.period
        squares = (step * self.resolution * np.fft.fftfreq(self.resolution)) ** 2
        radii = sum(np.ix_(*[squares] * self.dim), np.zeros(()))  # |f|²
        room = self.max_wavenumber**2 - radii
        weights = ((radii > 0) & (room > 0)).astype(float)
        if self.dim == 2:  # add the waves of the cube that are inclined to the slice
            normal = np.sort(squares)[1:]
            sums = np.concatenate([[0.0], np.cumsum(np.exp(-normal / 4))])
            weights += sums[np.searchsorted(normal, room)]
        spectrum = weights * np.exp(-radii / 4)
        return np.sqrt(spectrum[..., : self.resolution // 2 + 1] / spectrum.mean())


def random_cells(material: TwoPhase, dim: int, seed: int, count: int) -> RandomCells:
    """The cells that a material without images asks for."""
    period, wavenumber = material.period, material.max_wavenumber
    assert period is not None and wavenumber is not None
    if period < _LEAST_PERIOD:
        raise InputError(
            f"material.period: {period:g} is far less than one grain; "
            "give it in correlation lengths of the field, such as 12.566"
        )
    if wavenumber <= 2 * math.pi / period * (1 + 1e-9):
        raise InputError(
            f"material.max_wavenumber: no wave of period {period:g} lies below {wavenumber:g}; "
            f"raise it above {2 * math.pi / period:.4g}"
        )
    wanted = min(wavenumber * period / math.pi, limits.MAX_RVE_VOXELS)
    resolution = material.resolution or round(wanted)
    if resolution**dim > limits.MAX_RVE_VOXELS:
        key = "resolution" if material.resolution else "max_wavenumber"
        raise InputError(
            f"material.{key}: a cell of {resolution:,} voxels a side is past the limit of "
            f"{limits.MAX_RVE_VOXELS:,} in all; set a lower `resolution`"
        )
    fraction = material.volume_fraction or 0.5
    return RandomCells(dim, seed, count, period, wavenumber, resolution, fraction)
