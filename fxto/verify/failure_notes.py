"""In words: what a probability of failure counts, and how far it carries its measurements."""

from collections.abc import Iterator, Mapping
from typing import Any

from fxto.mesh.planes import planes_of
from fxto.problem.goals import FAILURE
from fxto.study.study import Study

_AT_BAND = 0.25  # of the failures: with more beside a band, its width matters


def notes_on_failure(study: Study, failure: Mapping[str, Any]) -> list[str]:
    """`failure` is as in the summary."""
    notes = [it for name, found in failure.items() for it in _notes(study, name, found)]
    return list(dict.fromkeys(notes))


def _notes(study: Study, name: str, found: Mapping[str, Any]) -> Iterator[str]:
    problem, mesh = study.problem, study.domain.mesh
    whole = (
        f"the whole part, {found['copies']} times the model" if found["copies"] > 1 else "the part"
    )
    yield (
        f"Flaws are counted in {whole}, outside its fixed parts and the bands that a peak stress "
        "leaves out. Rough surfaces, residual stress and the growth of cracks are not modelled."
    )
    tables = enumerate(problem.support)
    walls = [f"support.{i}" for i, it in tables if not it.symmetry and planes_of(it, mesh, "")]
    if walls:
        yield (
            f"In counting flaws, {' and '.join(walls)} counted as a wall. For a plane of "
            "symmetry, give `symmetry = true`, or those of the other half are missed."
        )
    if mesh.dim == 2 and not all(it.thickness for it in problem.flaws):
        yield (
            "The part is taken as 1 thick, with only its outline as surface. For a plate, give "
            "each [[flaws]] table its `thickness`."
        )
    if not (problem.uses("peak_stress") or problem.uses("buckling")) and problem.uses(FAILURE):
        yield (
            "Compression opens no flaw, so nothing but the least thickness sizes a member that is "
            "only pushed. To keep it from yielding or buckling, limit those too."
        )
    for band, share in found["beside_bands"].items():
        if share > _AT_BAND:
            yield (
                f"{share:.0%} of the {name} arises beside the band at {band}, so it depends on "
                "that band's width; judge the place by other means too."
            )
    for it in found["flaws"]:
        if it["fit"] and (it["fit"]["extrapolation"] or 0) > 1:
            yield _extrapolation(it)


def _extrapolation(flaws: Mapping[str, Any]) -> str:
    fit = flaws["fit"]
    rarer = format(float(f"{fit['extrapolation']:.2g}"), ",g")
    if flaws["model"] == "pores":
        return (
            f"{flaws['key']} is fitted to {fit['count']:,} pores, of up to {fit['extreme']:.3g} in "
            f"√area. The critical ones have {flaws['critical_size']:.3g}, so the law is "
            f"extrapolated to {rarer} times the volume that was searched."
        )
    return (
        f"{flaws['key']} is fitted to {fit['count']:,} failures, the lowest at "
        f"{fit['extreme']:.4g}. The part fails at about {flaws['stress']:.4g}, so the law is "
        f"extrapolated to {rarer} times the material that was tested."
    )
