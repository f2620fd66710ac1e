"""From the [[flaws]] tables to populations, each with its law."""

from dataclasses import dataclass

import numpy as np

from fxto.errors import InputError
from fxto.micro.flaws.fit import Fit
from fxto.micro.flaws.laws import Law, Pores, Weibull
from fxto.micro.flaws.measurements import read_coupons, read_pores
from fxto.problem.flaws import Flaws
from fxto.problem.problem import Problem

_SAME_STRESS = 1e-3  # relative: strengths that differ by less have no scatter to fit


@dataclass(frozen=True)
class Population:
    """One kind of flaw."""

    key: str  # in the problem file; if the law is fitted, that of its data
    law: Law
    fit: Fit | None
    thickness: float | None  # of a 2D part


def populations_of(problem: Problem, dim: int) -> tuple[Population, ...]:
    """Read the measurements, and fit the laws."""
    for i, table in enumerate(problem.flaws):
        if table.thickness and dim == 3:
            raise InputError(
                f"flaws.{i}.thickness: is that of a 2D part, and the mesh is 3D; remove it"
            )
    return tuple(_population(problem, it, f"flaws.{i}") for i, it in enumerate(problem.flaws))


def _population(problem: Problem, table: Flaws, key: str) -> Population:
    if table.modulus and table.strength:
        size = table.volume or table.area or 1.0
        law = Weibull(table.modulus, table.strength, size, bool(table.area))
        return Population(key, law, None, table.thickness)
    if table.gumbel:
        pores = _pores(table, table.volume or 1.0, table.gumbel.location, table.gumbel.scale)
        return Population(key, pores, None, table.thickness)
    key += ".coupons" if table.coupons else ".sizes" if table.sizes else ".scan"
    try:
        fit = _of_coupons(problem, table) if table.coupons else _of_pores(problem, table)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return Population(key, fit.law, fit, table.thickness)


def _pores(table: Flaws, volume: float, location: float = 0.0, scale: float = 1.0) -> Pores:
    assert table.threshold_range and table.endurance_range
    return Pores(location, scale, volume, table.threshold_range, table.endurance_range)


def _of_coupons(problem: Problem, table: Flaws) -> Fit:
    from fxto.micro.flaws.coupons import FEWEST_FAILURES, MODULI, fit_coupons

    assert table.coupons
    path, columns = table.coupons, read_coupons(table.coupons, problem.units)
    stress, failed = columns["stress"], columns["failed"]
    kinds = {kind for kind in ("volume", "area") if kind in columns or getattr(table, kind)}
    if len(kinds) != 1:
        mend = "has a size of another kind than the table's; give a volume or an area in both"
        lacking = "has no column `volume` or `area`; add one, or give that key for all coupons"
        raise InputError(f"{path}, row 1: {mend if kinds else lacking}")
    if failed.sum() < FEWEST_FAILURES:
        raise InputError(
            f"{path}: its {len(failed)} row(s) have {failed.sum()} failure(s), and a fit needs "
            f"{FEWEST_FAILURES}; test more coupons, or give `modulus` and `strength`"
        )
    (kind,) = kinds
    sizes = columns.get(kind, np.full(len(stress), getattr(table, kind)))
    size = getattr(table, kind) or float(np.quantile(sizes, 0.5, method="lower"))
    fit = None
    if np.ptp(np.log(stress[failed])) > _SAME_STRESS:
        fit = fit_coupons(stress, failed, sizes, size, kind == "area")
    if fit is None or not 2 * MODULI[0] < fit.law.parameters["modulus"] < MODULI[1] / 2:
        raise InputError(
            f"{path}: the stresses of its {len(failed)} rows give no modulus between "
            f"{2 * MODULI[0]:g} and {MODULI[1] / 2:g}; give the stress at which each coupon broke"
        )
    return fit


def _of_pores(problem: Problem, table: Flaws) -> Fit:
    from fxto.micro.flaws.pores import FEWEST_PORES, fit_pores
    from fxto.micro.flaws.scan_pores import RESOLUTION, measure_pores

    if table.sizes:
        (sizes, counts), volume = read_pores(table.sizes, problem.units), table.volume or 1.0
        found = f"{table.sizes}: its {len(sizes)} row(s) have"
    else:
        assert problem.material.model == "scan"
        pores = measure_pores(problem.material)
        sizes, counts, volume = pores.sizes, pores.counts, pores.volume
        found = f"among the pores of {RESOLUTION:g} voxels or more, the scan has"
    largest = np.sort(sizes)[-FEWEST_PORES - 1 :]
    if len(largest) <= FEWEST_PORES or not np.ptp(largest):
        raise InputError(
            f"{found} {len(np.unique(largest))} different size(s) among the largest, and a fit "
            f"needs {FEWEST_PORES + 1} pores; search a larger volume, or give `gumbel`"
        )
    return fit_pores(sizes, counts, _pores(table, volume))
