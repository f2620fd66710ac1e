"""The error of the mesh: a few samples of the same part and tiles, on cells that are halved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fxto.mesh.refinement import parent_nodes, refine, same_nodes
from fxto.responses.adjoint import Analysis
from fxto.responses.statistics import deviation, student
from fxto.study.memory import affordable_halvings, size_of
from fxto.study.progress import Progress
from fxto.study.quantities import peak_names
from fxto.study.resolve import on_refined
from fxto.study.sampling import Purpose
from fxto.study.study import Study, make_study

_SETTLED = 0.03  # a larger change calls for a further halving
_SAMPLES = ((50_000, 8), (250_000, 4), (np.inf, 2))  # by the cells of the finest mesh
_PEAK_SAMPLES = 32  # in place of the first: a peak may move to another place on finer cells
_TOLERANCE = 1e-4
# What the next halving would add, as a share of what the last one did. It is 1/4 for a smooth
# solution, and 1/2 at the tip of a crack.
_ASSUMED, _PLAUSIBLE, _DIVERGING = 0.38, (0.25, 0.7), 0.9
_LOCKED = 0.45  # a larger share is mostly that of cells that still lock, and falls as they shrink
_DOUBT = (0.8, 0.5)  # of the extrapolation: its error, with that share assumed or measured
_PEAK_HALVINGS, _PEAK_DOUBT = 2, 0.03  # the latter is the least relative error of a peak
_SINGULAR = 1.28  # a peak's growth in a halving; in a square inner corner it is 1.37
_NEGLIGIBLE = 2e-3  # a change this small says nothing about convergence


@dataclass(frozen=True)
class MeshError:
    """A response of the real part is `factor` times that on the mesh, plus `shift`."""

    factor: float = 1.0
    shift: float = 0.0
    error: float | None = None  # the half width of a 95% interval; None if it is unknown

    def corrected(self, value: float) -> float:
        return self.factor * value + self.shift


def mesh_errors(
    study: Study,
    level_set: np.ndarray,
    progress: Progress,
    visit: Callable[[Study, Analysis], None] = lambda study, analysis: None,
) -> tuple[dict[str, MeshError], int]:
    """Of each state response, for φ at the owned nodes; and the halvings made. Collective.

    `visit` is shown each mesh that the error of a peak is found on, from the study's own.
    """
    mesh, world = study.domain.mesh, study.ranks.world
    least, most = affordable_halvings(study.problem, size_of(mesh), world)
    errors = dict.fromkeys(study.state_responses, MeshError())
    if not least:
        return errors, 0
    finest, values = mesh.cell_count << mesh.dim * least, []
    count = next(n for cells, n in _SAMPLES if finest <= cells) if study.sampler.is_random else 1
    peaks = peak_names(study.quantities)
    if peaks and count == _SAMPLES[0][1]:
        count = _PEAK_SAMPLES
    for level, (finer, its_level_set) in enumerate(_refined(study, level_set, most)):
        progress("Refining", min(level, least), least + 1, "")
        draw = partial(finer.sampler.draw, Purpose.MESH_ERROR, 0, block=count)
        with finer.analysis(finer.shape_of(its_level_set), _TOLERANCE) as analysis:
            values.append(finer.solve(analysis, draw, range(count), gradients=False).values)
            if level <= _PEAK_HALVINGS:
                visit(finer, analysis)
        del analysis
        if level >= least:
            by_name = {name: np.array([v[name] for v in values]) for name in errors}
            errors = {
                name: (resolved_peak if name in peaks else extrapolated)(
                    v, study.sampler.tiles.doubt
                )
                for name, v in by_name.items()
            }
            smooth = [v for name, v in by_name.items() if name not in peaks]
            if all(np.ptp(v[-2:].mean(axis=1)) <= _SETTLED * np.abs(v).mean() for v in smooth):
                break
    progress("Refining", least + 1, least + 1, "")
    return errors, len(values) - 1


def extrapolated(values: np.ndarray, of_blocks: float = 0.0) -> MeshError:
    """After Richardson, from values (levels, samples). The relative error `of_blocks` is added."""
    means, size = values.mean(axis=1), np.abs(values).mean()
    steps, ratio = np.diff(means), _ASSUMED
    measured = len(steps) > 1 and steps[-1] * steps[-2] > 0
    if measured:
        ratio = steps[-1] / steps[-2]
    if ratio > _DIVERGING and abs(steps[-1]) > _NEGLIGIBLE * size:
        ratio, doubt = _PLAUSIBLE[1], None
    else:
        ratio = min(ratio, (ratio + _LOCKED) / 2)
        ratio, doubt = float(np.clip(ratio, *_PLAUSIBLE)), _DOUBT[int(measured)]
    rest = (values[-1] - values[-2]) * ratio / (1 - ratio)
    real = values[-1] + rest
    one_sign = (values * means[0] > 0).all() and real.mean() * means[0] > 0
    factor, shift = (real.mean() / means[0], 0.0) if one_sign else (1.0, real.mean() - means[0])
    if doubt is None:
        return MeshError(float(factor), float(shift))
    count = values.shape[1]
    noise = student(max(count, 4)) * deviation(real - factor * values[0]) / np.sqrt(count)
    if len(steps) > 1 and not measured:  # it does not even move one way
        rest = np.abs(steps).sum()
    error = np.linalg.norm([doubt * np.mean(rest), noise, of_blocks * size])
    return MeshError(float(factor), float(shift), float(error))


def resolved_peak(values: np.ndarray, of_blocks: float = 0.0) -> MeshError:
    """The same for a peak stress, which is carried on by only one more halving.

    It has no limit to extrapolate to: the part's surface is made of flat facets, and the stress in
    the slight kinks between them grows by some percent with every halving.
    """
    means = values[: _PEAK_HALVINGS + 1].mean(axis=1)
    if not means.all():
        return MeshError(error=None if means.any() else 0.0)
    last = means[-1] / means[-2]
    real = means[-1] * np.clip(last, 1, _SINGULAR)
    factor = float(real / means[0])
    if last > _SINGULAR:
        return MeshError(factor)
    count = values.shape[1]
    noise = student(max(count, 4)) * deviation(values[len(means) - 1] - factor * values[0])
    parts = max(abs(last - 1), _PEAK_DOUBT) * real, noise / np.sqrt(count), of_blocks * real
    return MeshError(factor, 0.0, float(np.linalg.norm(parts)))


def _refined(
    study: Study, level_set: np.ndarray, levels: int
) -> Iterator[tuple[Study, np.ndarray]]:
    """The study and φ as they are, and then on each finer mesh."""
    yield study, level_set
    for _ in range(levels):
        coarse = study.domain
        mesh, solid = refine(coarse.mesh), coarse.owned(coarse.mesh.node_id)[level_set < 0]
        _, busy = same_nodes(mesh, coarse.mesh, solid[: 0 if coarse.ranks.across.rank else None])
        domain = on_refined(coarse, mesh, busy.repeat(2**mesh.dim))
        between = parent_nodes(domain.mesh, coarse.mesh, domain.owned(domain.mesh.node_id))
        level_set = coarse.ownership.fetch(level_set, between.ravel()).reshape(-1, 2).mean(axis=1)
        study = make_study(domain, study.library)
        yield study, level_set
