"""Periodic homogenization by conjugate gradients, preconditioned with a uniform medium.

The finite elements are those of `dolfinx_solver`. A uniform medium's stiffness is a convolution, so
FFTs invert it, and the number of steps depends on the phases' contrast and not on the cell's size.
Pores make the system singular, but no load acts on what they set free, so the steps still converge.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.fft
from numba import njit

from fxto.errors import RunError
from fxto.micro.stencil import Stencil
from fxto.micro.tensors import solid_moduli, symmetric_part, unit_strains

_MAX_STEPS = 20_000
# With pores the spectrum has no known lower bound. This stands in for one: it is about the
# stiffness in bending of a ligament that is a hundred times as long as thick.
_SLENDER = 1e-6


def homogenize(
    image: np.ndarray,
    lame: np.ndarray,
    tolerance: float,
    sides: tuple[float, ...] | None = None,
    on_fields: Callable[[np.ndarray], None] | None = None,
) -> np.ndarray:
    """The Voigt stiffness of a periodic image, whose voxels have these `sides` or are cubes.

    `lame[phase]` is (λ, μ), and zero for a pore. Each C_ab is within tolerance · √(C_aa C_bb) of
    the finite-element value. `on_fields` is shown the unit strains' periodic displacements.
    """
    dim = image.ndim
    sides = sides or (1.0,) * dim
    moduli = solid_moduli(lame, dim)
    # The geometric mean gives the least condition number. Its μ is also the unit of stress here.
    reference = np.sqrt(moduli.min(axis=0) * moduli.max(axis=0))
    least = float((moduli / reference).min()) * (_SLENDER if len(moduli) < len(lame) else 1)
    unit = reference[1]
    # Single precision, where its rounding times the contrast stays far below the tolerance.
    dtype = np.dtype(np.float32 if 1e-6 / least**2 < tolerance else np.float64)
    stencil = Stencil(np.ascontiguousarray(image, np.uint8), lame / unit, sides, dtype)
    green = _green_operator(image.shape, sides, float(reference[0] / unit - 2 / dim), dtype)

    strains = unit_strains(dim)
    fields = np.zeros((len(strains), dim, *image.shape), dtype)
    for strain, u in zip(strains, fields, strict=True):
        _minimize_energy(stencil, green, strain, u, least, tolerance)

    if on_fields:
        on_fields(fields)

    # The mean stress alone has the fields' error. With the residual's work, it has the square.
    stiffness = np.empty((len(strains), len(strains)))
    forces = np.empty_like(fields[0])
    for column, strain, u in zip(stiffness, strains, fields, strict=True):
        stress = stencil.apply_strained(u, strain, forces)
        work = fields.reshape(len(fields), -1) @ forces.ravel()
        column[:] = np.tensordot(strains, stress) + work / image.size
    return unit * symmetric_part(stiffness)


def _minimize_energy(
    stencil: Stencil,
    green: np.ndarray,
    strain: np.ndarray,
    u: np.ndarray,
    least: float,
    tolerance: float,
) -> None:
    """Improve the periodic field `u` in place, until its energy is within `tolerance` of the least.

    `least` bounds the preconditioned spectrum from below. With it, the Gauss–Radau rule bounds the
    energy that further steps could still remove: it is at most `radau * product`.
    """
    gradient, direction, response = np.empty_like(u), np.zeros_like(u), np.empty_like(u)
    stress = stencil.apply_strained(u, strain, gradient)
    energy = u[0].size * float(np.vdot(stress, strain)) + float(np.vdot(u, gradient))
    least *= 0.999  # an eigenvalue exactly at the bound would leave the recurrence at 0/0
    radau, product = math.inf, math.inf
    for _ in range(_MAX_STEPS):
        previous, product = product, _precondition(green, gradient, response)
        ratio = product / previous
        radau = 1 / (least + ratio / radau)
        if radau * product * (1 + tolerance) <= tolerance * energy:
            return
        _turn(direction.ravel(), response.ravel(), u.dtype.type(ratio))
        stencil.apply(direction, response)
        curvature = float(np.vdot(direction, response))
        if not curvature > 0:
            break
        step = product / curvature
        _advance(
            u.ravel(), gradient.ravel(), direction.ravel(), response.ravel(), u.dtype.type(step)
        )
        energy -= step * product
        radau = abs(radau - step)
        if radau * product * (1 + tolerance) <= tolerance * energy:
            return
    raise RunError(
        "the FFT solver did not converge on a cell; lower the contrast of the phases, or set "
        'material.solver = "dolfinx"'
    )


@lru_cache(maxsize=1)
def _green_operator(
    shape: tuple[int, ...], sides: tuple[float, ...], lam: float, dtype: np.dtype
) -> np.ndarray:
    """The inverse stiffness of a medium with μ = 1, as [i, j, wave] in the layout of `rfftn`."""
    dim = len(shape)
    angles = [2 * np.pi * np.fft.fftfreq(n) for n in shape[:-1]]
    angles.append(2 * np.pi * np.fft.rfftfreq(shape[-1]))
    green = np.empty((dim, dim, *map(len, angles)), dtype)
    for plane, first in enumerate(angles[0]):  # plane by plane, to keep the memory small
        k = np.stack(np.meshgrid([first], *angles[1:], indexing="ij"), axis=-1)[0]
        mass = (2 + np.cos(k)) / 3
        slope = np.sin(k) / mass
        # The transform of ∫ ∂_i N ∂_j N, a product of 1D integrals.
        gram = slope[..., :, None] * slope[..., None, :]
        gram[..., range(dim), range(dim)] = 4 * np.sin(k / 2) ** 2 / mass
        gram *= mass.prod(axis=-1)[..., None, None] / np.outer(sides, sides)
        trace = np.trace(gram, axis1=-2, axis2=-1)
        symbol = (lam + 1) * gram + trace[..., None, None] * np.eye(dim)
        symbol[trace == 0] = np.eye(dim)
        green[:, :, plane] = np.moveaxis(np.linalg.inv(symbol), (-2, -1), (0, 1))
    green = green.reshape(dim, dim, -1)
    green[:, :, 0] = 0  # translations
    return green


def _precondition(green: np.ndarray, forces: np.ndarray, out: np.ndarray) -> float:
    """Put the uniform medium's displacement under `forces` in `out`, and return their work."""
    waves = [scipy.fft.rfftn(component) for component in forces]
    _multiply(green, tuple(wave.reshape(-1) for wave in waves))
    for component, wave in zip(out, waves, strict=True):
        wave = scipy.fft.ifftn(wave, axes=range(wave.ndim - 1), overwrite_x=True)
        component[...] = scipy.fft.irfft(wave, component.shape[-1], overwrite_x=True)
    return float(np.vdot(forces, out))


@njit(cache=True, fastmath=True)
def _multiply(green: np.ndarray, waves: tuple[np.ndarray, ...]) -> None:
    """waves[i][w] = Σ_j green[i, j, w] waves[j][w], in place, in blocks that stay in the cache."""
    dim, block = len(waves), 512
    given = np.empty((dim, block), waves[0].dtype)
    for start in range(0, green.shape[2], block):
        for j in range(dim):
            part = waves[j][start : start + block]
            for w in range(len(part)):
                given[j, w] = part[w]
                part[w] = 0
        for i in range(dim):
            part = waves[i][start : start + block]
            for j in range(dim):
                factors = green[i, j, start : start + block]
                for w in range(len(part)):
                    part[w] += factors[w] * given[j, w]


@njit(cache=True, fastmath=True)
def _turn(direction: np.ndarray, preconditioned: np.ndarray, ratio: np.floating) -> None:
    for i in range(len(direction)):
        direction[i] = ratio * direction[i] - preconditioned[i]


@njit(cache=True, fastmath=True)
def _advance(
    u: np.ndarray,
    gradient: np.ndarray,
    direction: np.ndarray,
    change: np.ndarray,
    step: np.floating,
) -> None:
    for i in range(len(u)):
        u[i] += step * direction[i]
        gradient[i] += step * change[i]
