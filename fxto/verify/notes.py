"""In words: what the check did, which of its errors is the largest, and what would lessen it."""

from typing import Any

from fxto.mesh.planes import planes_of
from fxto.responses.singular import bands_of
from fxto.study.study import Study
from fxto.verify.cases import checks_buckling
from fxto.verify.cautions import in_words
from fxto.verify.check import Check
from fxto.verify.finer import OF_CONCERN
from fxto.verify.limits import LESSENED_BY, as_entries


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
    on_finer = ", and corrected by second-order elements"
    on_finer += f" on cells of 1/{2 ** (check.refinements - 1)} the size" * (check.refinements > 1)
    notes = [done + on_finer * bool(check.refinements) + "."]
    in_doubt: dict[str, list[str]] = {}
    for name, found in verified.items():
        for doubt in found["doubts"]:
            in_doubt.setdefault(in_words([doubt]), []).append(name)
    doubts = [
        f"The interval of {' and '.join(names)} may not hold: {why}."
        for why, names in in_doubt.items()
    ]
    notes = [" ".join(notes + doubts[:1]), *doubts[1:]]  # the first says what the check lacked
    of_shape = study.responses.keys() - study.state_responses.keys()
    limited = [c for c in constraints if c["name"] not in of_shape]
    subjects = [(c["label"], c["verified"]) for c in limited]
    for name, found in subjects or [("strain_energy", verified["strain_energy"])]:
        notes += _largest_error(study, name, found["errors"])
    if any(case["peak_displacement"] for case in check.extremes.cases.values()):
        notes.append(_on_peaks(study, check))
        if not checks_buckling(study):
            needs = "supports" if study.problem.inertia_relief else "verify.buckling = true"
            notes.append(f"Buckling was not checked; that needs {needs}.")
    if checks_buckling(study) or study.problem.uses("buckling") or study.problem.uses("frequency"):
        notes += _on_planes(study)
    if tiles.size is None and len(tiles.library) > 1:
        notes.append(
            f"Each cell, about {tile_size(study):.3g} wide, draws its own random material. So the "
            "scatter depends on the mesh; give material.tile_size."
        )
    return notes


def _on_peaks(study: Study, check: Check) -> str:
    margin, problem = check.extremes.margin, study.problem
    note = "Each case's peaks and buckling factor are for the mean material"
    if not check.refinements:
        note += ", on the run's own cells."
    elif checks_buckling(study) and not problem.uses("buckling"):
        note += ". Outside {:g} to {:g}, first-order elements overestimate a factor.".format(
            *OF_CONCERN
        )
    else:
        note += "."
    bands = margin["bands"] if check.refinements else list(map(vars, bands_of(study.domain)))
    widest = max((band["width"] for band in bands), default=0)
    distance = f"{widest:.3g} {problem.units.length}".strip()
    if keys := dict.fromkeys(band["key"] for band in bands):
        note += (
            f" Peak stress leaves out bands of up to {distance} at {', '.join(keys)}, in the cases "
            f"where they act: up to {margin['share']:.1%} of the solid."
        )
    if not problem.uses("peak_stress"):  # or else the response has them
        note += "".join(
            f" Beware that {in_words([it])}." for it in as_entries(check.extremes.doubts)
        )
    if len(study.library) > 1:
        note += " Each case's stress is homogenized: a stiff phase carries more."
    return note


def _on_planes(study: Study) -> list[str]:
    """How the supports that could stand for planes of symmetry were taken in finding modes."""
    tables, notes = study.problem.support, []
    flat = [i for i, it in enumerate(tables) if planes_of(it, study.domain.mesh, f"support.{i}")]
    mirrors = [it for found in study.domain.supports.mirrors for it in found.sets]
    if keys := dict.fromkeys(key for it in mirrors for key in it.keys):
        notes.append(
            f"Modes are those of the whole part, mirrored in {' and '.join(keys)}: the "
            "antisymmetric ones too. For a wall without friction, give `fix` instead."
        )
    if walls := [f"support.{i}" for i in flat if not tables[i].symmetry]:
        notes.append(
            f"In finding modes, {' and '.join(walls)} counted as a wall. For a plane of "
            "symmetry, give `symmetry = true`, or the antisymmetric modes are missed."
        )
    return notes


def _largest_error(study: Study, name: str, errors: dict[str, float | None]) -> list[str]:
    if errors["sampling"] is None:
        return [f"The samples are too few to bound {name}; raise verify.samples."]
    largest = max(errors, key=lambda source: errors[source] or 0.0)
    if not errors[largest] or None in errors.values():
        return []
    if largest == "fit":
        return [
            f"The largest error of {name} is that of the fit, which more measurements would lessen."
        ]
    key, mend = LESSENED_BY[largest]
    counts = {"sampling": study.problem.verify.samples, "library": len(study.library)}
    if largest in counts:
        mend = f"{4 * counts[largest]} would halve it"
    return [f"The largest error of {name} is that of the {largest} ({key}: {mend})."]
