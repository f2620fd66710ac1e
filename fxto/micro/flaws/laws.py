"""How many flaws fail at a stress, in a unit of volume and in a unit of surface.

`docs/theory.md` has the equations. The stress is the largest principal one, or in a cycle an
amplitude. A law's parameters may be arrays, which then broadcast against the stresses.
"""

from dataclasses import dataclass

import numpy as np

Parameter = float | np.ndarray

_SHAPE_FACTORS = 0.5, 0.65  # Murakami's Y, of a pore inside and of one at the surface
_SURFACE_LAYER = 1.25 / np.sqrt(np.pi)  # a pore lies at the surface up to this many √area deep
_BEYOND_ENDURANCE = 40.0  # the power with which the density goes on rising there, for a gradient


@dataclass(frozen=True)
class Weibull:
    """63% of the pieces of one `size` fail at the `strength`."""

    modulus: Parameter
    strength: Parameter
    size: float
    on_surface: bool

    @property
    def certain_failure(self) -> float:
        """The stress at which any piece fails, however small."""
        return np.inf

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"modulus": self.modulus, "strength": self.strength}

    def log_densities(self, stress: np.ndarray) -> np.ndarray:
        """(2, …): the logarithms of the flaws that fail, by volume and by surface."""
        own = self.modulus * np.log(stress / self.strength) - np.log(self.size)
        none = np.full(own.shape, -np.inf)
        return np.array([none, own] if self.on_surface else [own, none])


@dataclass(frozen=True)
class Pores:
    """The largest √area in a `size` of volume has a Gumbel law. El Haddad's gives its strength."""

    location: Parameter
    scale: Parameter
    size: float
    threshold_range: float
    endurance_range: float

    @property
    def certain_failure(self) -> float:
        return self.endurance_range / 2

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {"location": self.location, "scale": self.scale}

    def critical_size(self, stress: np.ndarray, on_surface: bool) -> np.ndarray:
        """Give the √area of the smallest pore that fails at an amplitude."""
        reserve = np.maximum((2 * stress) ** -2.0 - self.endurance_range**-2.0, 0)
        return (self.threshold_range / _SHAPE_FACTORS[on_surface]) ** 2 * reserve / np.pi

    def log_densities(self, stress: np.ndarray) -> np.ndarray:
        """As for `Weibull`."""
        inside, outside = (self.critical_size(stress, it) for it in (False, True))
        depth = _SURFACE_LAYER * (outside + self.scale)
        larger = [(self.location - size) / self.scale for size in (inside, outside)]
        beyond = _BEYOND_ENDURANCE * np.log(stress / self.certain_failure).clip(0)
        return np.array([larger[0], larger[1] + np.log(depth)]) + beyond - np.log(self.size)


Law = Weibull | Pores
