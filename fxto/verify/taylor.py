"""Taylor tests: with an exact gradient, J(θ + εd) − J(θ) − ε ∇J·d falls as ε²."""

from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.design.parametrization import Variables
from fxto.micro.layouts import independent
from fxto.study.attachment import cohesion_of
from fxto.study.sampling import Purpose
from fxto.study.smooth_study import for_loop
from fxto.study.study import Study

LEAST_RATE = 1.9
_TOLERANCE = 1e-11
_ROUNDING = 1e-11  # of a response, relative to its value


def taylor_test(study: Study, theta: np.ndarray) -> dict[str, dict[str, Any]]:
    """Test every response on one sample, near `theta` and with no node changing its side.

    Each has its `rate`, infinite if it is linear, and its `error` against a central difference.
    """
    study = for_loop(study)
    comm, nodes = study.ranks.group, study.subdomain.node_id[: len(theta)]
    # A start design often has nodes on the interface or at a bound, where J has kinks.
    theta = 0.97 * theta + 0.02 * (independent((0, 1), nodes) - 0.5)
    direction = independent((0, 2), nodes) - 0.25
    at = partial(Variables, erosion=_sound_erosion(study, theta))
    direction, size = _smooth_range(study, at(theta), direction)

    draw, shape = partial(study.sampler.draw, Purpose.CHECK, 0), study.shape(at(theta))
    evaluate = partial(study.evaluate, draw=draw, samples=1, tolerance=_TOLERANCE, smooth=True)
    base = evaluate(shape, gradients=True)
    steps = size * np.array([1, 1 / 2, 1 / 4, 1 / 8, -1 / 8])
    moved = [
        evaluate(study.shape(at(theta + step * direction), shape.target)).values for step in steps
    ]
    results = {}
    for name, value in base.values.items():
        by_phi = study.ranks.across.allreduce(base.gradients[name])
        gradient = study.parametrization.pull_back(Variables(theta), by_phi)[0]
        slope = comm.allreduce(gradient @ direction)
        changes = np.array([values[name][0] for values in moved]) - value[0]
        remainders = np.abs(changes - steps * slope)[:4]
        central = (changes[3] - changes[4]) / (2 * steps[3])
        # The smallest pair of steps whose remainders stand clear of rounding.
        clear = np.flatnonzero(remainders[1:] > _ROUNDING * abs(value[0]))
        rate = np.log2(remainders[clear[-1]] / remainders[clear[-1] + 1]) if len(clear) else np.inf
        error = float(abs(central - slope) / (abs(central) or 1.0))
        results[name] = {"rate": float(rate), "error": error, "passed": bool(rate >= LEAST_RATE)}
    return {
        title: min(
            (results[e.name] for e in study.quantities if e.title == title),
            key=lambda it: it["rate"],
        )
        for title in dict.fromkeys(named.title for named in study.quantities)
    }


def _sound_erosion(study: Study, theta: np.ndarray) -> float:
    """The largest share of the erosion with which the core still carries the loads."""
    for share in (1.0, 0.5, 0.25) if study.erosion else ():
        if not cohesion_of(study.shape(Variables(theta, erosion=share)).analysed.system).severed:
            return share
    return 0.0


def _smooth_range(
    study: Study, variables: Variables, direction: np.ndarray
) -> tuple[np.ndarray, float]:
    """A direction and a step within which φ and its core's stay clear of zero and their bounds."""
    parametrization, comm = study.parametrization, study.ranks.group
    phi = parametrization.filtered(variables)
    kinks = [phi, phi - parametrization.lower, phi - parametrization.upper]
    if erosion := study.erosion:
        floor = erosion.floor - (1 - variables.erosion) * erosion.band
        eroded = phi + variables.erosion * erosion.depth
        kinks += [eroded, eroded - floor, eroded - parametrization.upper]
    gaps = np.abs(kinks).min(axis=0)
    close = gaps < 5e-3 * study.subdomain.node_size[: len(phi)]
    # Leave alone the variables that would move the closest nodes.
    direction = np.where(parametrization.reaching(close), 0.0, direction)
    rate = np.abs(parametrization.filtered(Variables(direction)))
    room = np.min(gaps[rate > 0] / rate[rate > 0], initial=1.0)
    return direction, min(comm.allreduce(room, MPI.MIN) / 4, 1e-3)
