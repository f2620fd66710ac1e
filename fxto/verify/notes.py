"""In words: what the check did, which of its errors is the largest, and what would lessen it."""

from typing import Any

from fxto.study.study import Study
from fxto.verify.cases import checks_buckling
from fxto.verify.check import Check


def tile_size(study: Study) -> float | None:
    """The size that the layouts assume. None if the material has no scatter."""
    tiles = study.sampler.tiles
    return (tiles.size or study.domain.mesh.typical_size) if len(tiles.library) > 1 else None


def notes_on(
    study: Study, check: Check, verified: dict[str, Any], constraints: list[dict[str, Any]]
) -> list[str]:
    """`verified` and `constraints` are as in the summary."""
    count, tiles = len(check.controls), study.sampler.tiles
    done = f"Checked on {count:,} random samples" if count > 1 else "Checked by one analysis"
    if check.refinements:
        notes = [f"{done}, and corrected on cells down to 1/{2**check.refinements} of the size."]
        notes += [
            f"The mesh error of {name} is unknown: it keeps growing on finer cells, as it does at "
            "a point support or a sharp inner corner."
            for name, errors in check.errors.items()
            if errors.mesh.error is None
        ]
    else:
        notes = [f"{done}. The mesh error is unknown, and in no interval: {_why_unknown(study)}."]
    limited = [c for c in constraints if c["name"] in check.errors]
    subjects = [(c["label"], c["verified"]) for c in limited]
    for name, found in subjects or [("strain_energy", verified["strain_energy"])]:
        notes += _largest_error(name, found["errors"])
    margin, scatter = check.extremes.margin, ""
    if len(tiles.library) > 1:
        scatter = " Stress is that of the homogenized material, and not that within its phases."
    distance = f"{margin['distance']:.3g} {study.problem.units.length}".strip()
    loaded = any(case["peak_displacement"] for case in check.extremes.cases.values())
    notes += loaded * [
        "Each case's peaks and buckling factor are for the run's mesh and the mean material. Peak "
        f"stress leaves out all within {distance} of supports and of loads' rims, "
        f"{margin['share']:.1%} of the solid.{scatter}"
    ]
    if loaded and not checks_buckling(study):
        notes.append("Buckling was not checked; that needs verify.buckling = true.")
    if tiles.size is None and len(tiles.library) > 1:
        notes.append(
            f"Each cell is taken for one tile of the material, about {tile_size(study):.3g} wide. "
            "The scatter depends on that, so give material.tile_size."
        )
    if any(errors.library != (0, 0) for errors in check.errors.values()):
        more = 3 * len(tiles.library)
        notes.append(
            f"{more:,} more entries in the library (material.count) would halve its error."
        )
    return notes


def _why_unknown(study: Study) -> str:
    wanted = study.problem.verify.refinements
    if wanted is None:
        return "a mesh this large is refined only with verify.refinements = 1, and enough memory"
    return "a finer mesh does not fit in memory" if wanted else "verify.refinements is 0"


def _largest_error(name: str, errors: dict[str, float | None]) -> list[str]:
    if errors["sampling"] is None:
        return [f"The layouts are too few to bound {name}; raise verify.samples."]
    largest = max(errors, key=lambda source: errors[source] or 0.0)
    mends = {
        "sampling": "four times the verify.samples would halve it",
        "library": "use a larger one",
        "mesh": "use smaller cells, or raise verify.refinements",
    }
    if not errors[largest] or errors["mesh"] is None:
        return []
    return [f"The largest error of {name} is that of the {largest}: {mends[largest]}."]
