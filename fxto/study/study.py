"""A problem made ready for work on this rank, and the evaluation of a design."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from fxto.cutfem.cut import cut_mesh
from fxto.design.overhang import Printer, make_printer
from fxto.design.parametrization import Parametrization, Variables, parametrize
from fxto.design.thickness import Erosion, clear_of_narrow_supports, make_erosion
from fxto.errors import RunError
from fxto.mesh.subdomain import Subdomain, make_subdomain
from fxto.micro.library import build_library
from fxto.physics.domain import Domain
from fxto.physics.materials import Sample
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.problem.problem import Problem
from fxto.responses.adjoint import Analysis, open_analysis
from fxto.responses.base import Emphasis, Response, Shape, ShapeResponse, StateResponse
from fxto.responses.doubt import Doubt
from fxto.responses.failure import Failure
from fxto.responses.registry import build_response
from fxto.runtime.ranks import Ranks
from fxto.solvers.warm_start import Displacements
from fxto.study.attachment import cohesion_of
from fxto.study.cautions import loads_on_supports, locking, too_fine_a_correlation
from fxto.study.defaults import analyses_part
from fxto.study.materials import make_materials
from fxto.study.progress import Progress
from fxto.study.quantities import NamedQuantity, quantities_of
from fxto.study.sampling import Sampler
from fxto.study.tiles import make_tiles

Draw = Callable[[int], Sample]


@dataclass(frozen=True)
class LocalPeaks:
    """The means over a batch of what a peak stress has beside its value."""

    at_nodes: np.ndarray  # (owned nodes,): the peak in the cells around each
    aggregate: float


@dataclass(frozen=True)
class Batch:
    """Responses by name. One of the shape alone has a single sample."""

    values: dict[str, np.ndarray]  # (samples,)
    gradients: dict[str, np.ndarray]  # d/dφ (samples, owned nodes); zero for other groups' samples
    peaks: dict[str, LocalPeaks] = field(default_factory=dict)  # those that were given multipliers


@dataclass(frozen=True)
class Study:
    """Evaluates designs: the model, with its filter, sampler and responses. Collective."""

    problem: Problem
    ranks: Ranks
    model: Model
    parametrization: Parametrization
    erosion: Erosion | None
    printer: Printer | None
    sampler: Sampler
    quantities: list[NamedQuantity]
    responses: dict[str, Response]
    on_part: bool = False  # `evaluate` analyses the smooth part, and not its facets or its core
    quadratic: Model | None = None  # with which it does so, unless that is with first order

    @property
    def subdomain(self) -> Subdomain:
        return self.model.subdomain

    @property
    def library(self) -> np.ndarray:
        return self.sampler.tiles.library

    @property
    def domain(self) -> Domain:
        return self.model.domain

    def shape(self, variables: Variables, target: np.ndarray | None = None) -> Shape:
        """The part, with its core if the loop analyses one."""
        level_set = self.parametrization.level_set(variables)
        part = self.shape_of(level_set, target)
        if self.erosion is None:
            return part
        kept = self.parametrization.upper
        if variables.ceiling is not None:
            kept = np.minimum(kept, variables.ceiling + variables.erosion * self.erosion.depth)
        core, follows = self.erosion.core(level_set, variables.erosion, kept)
        return replace(part, core=self.shape_of(core), follows=follows)

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about the problem, whatever the design."""
        unresolved = too_fine_a_correlation(self.problem, self.domain.mesh.typical_size)
        return [
            *self.domain.warnings,
            *self.domain.zones.warnings,
            *loads_on_supports(self.domain),
            *locking(self.model.materials.stiffness),
            *unresolved,
        ]

    @cached_property
    def allowed_pieces(self) -> int:
        """The bodies that the part may have: as few as the domain permits, or as the user says."""
        fullest = cohesion_of(self.shape_of(self.parametrization.lower).system)
        return max(len(fullest.needed), self.problem.design.max_pieces or 1)

    def shape_of(self, level_set: np.ndarray, target: np.ndarray | None = None) -> Shape:
        cut = cut_mesh(self.subdomain, self.subdomain.halo.extend(level_set))
        return Shape(self.model, cut, target)

    def part_of(self, level_set: np.ndarray) -> Shape:
        """The shape as it is delivered, which is smooth unless the problem says otherwise."""
        shape = self.shape_of(level_set)
        if not self.problem.design.smooth:
            return shape
        return replace(shape, smooth=self.model.nested_cut(shape.cut.level_set).first_order())

    def analysis(self, shape: Shape, tolerance: float) -> AbstractContextManager[Analysis]:
        cut = shape.smooth and shape.smooth.second_order
        system = System(self.quadratic, cut) if self.quadratic and cut else shape.analysed.system
        return open_analysis(system, list(self.state_responses.values()), tolerance)

    def as_evaluated(self, shape: Shape) -> Shape:
        """Add the smooth solid, if this study analyses that in place of the facets."""
        if not self.on_part:
            return shape
        cut = self.model.nested_cut(shape.cut.level_set, fit=False)
        target = shape.target if "regularization" in self.responses else None  # found only once
        return replace(shape, smooth=cut.first_order(), given_target=target)

    def evaluate(
        self,
        shape: Shape,
        draw: Draw,
        samples: int,
        tolerance: float,
        gradients: bool = False,
        smooth: bool = False,
        emphasis: Emphasis | None = None,
        displacements: Displacements | None = None,
        multipliers: Emphasis | None = None,
        shown_only: Collection[str] = (),
    ) -> Batch:
        """All responses, on the samples draw(0), draw(1), … See `Analysis` for the settings.

        Solves start from the `displacements` of an earlier design, and leave their own there. They
        are then those of a step, and no closer than its noise warrants.
        """
        shape = self.as_evaluated(shape)
        with self.analysis(shape, tolerance) as analysis:
            analysis.multipliers = multipliers or {}
            analysis.shown_only = [
                it for name, it in self.state_responses.items() if name in shown_only
            ]
            analysis.smooth, analysis.emphasis = smooth, emphasis or {}
            analysis.warm_start.earlier = displacements or {}
            if displacements is not None:
                analysis.allow_for_noise(tolerance)
            solved = self.solve(analysis, draw, range(samples), gradients)
            if displacements is not None:
                displacements.update(analysis.warm_start.at_nodes())
        del analysis  # its memory is needed for the signed distance
        return self.complete(shape, solved, shown_only if gradients else self.responses)

    def solve(self, analysis: Analysis, draw: Draw, numbers: range, gradients: bool) -> Batch:
        """The state responses. The groups share the samples out."""
        batch, mine = Batch({}, {}), self.ranks.share(len(numbers))
        values, slopes = analysis.evaluate([draw(numbers[i]) for i in mine], gradients)
        for name, value, slope in zip(self.state_responses, values, slopes, strict=True):
            everyone = np.zeros(len(numbers))
            batch.gradients[name] = np.zeros((len(numbers), slope.shape[1]))
            everyone[mine], batch.gradients[name][mine] = value, slope
            batch.values[name] = self.ranks.across.allreduce(everyone)
        for name, found in zip(self.state_responses, analysis.extrema, strict=True):
            if self.state_responses[name].extreme in analysis.multipliers:
                sums = sum(np.asarray(it.local) for it in found), sum(it.smooth for it in found)
                means = (self.ranks.across.allreduce(it) / len(numbers) for it in sums)
                batch.peaks[name] = LocalPeaks(*means)
        return batch

    def doubts(self, analysis: Analysis) -> dict[str, tuple[Doubt, ...]]:
        """What the analysis has left open of each state response, in any group of ranks."""
        by_group = zip(*self.ranks.across.allgather(analysis.doubts), strict=True)
        merged = (tuple(sorted(set().union(*found), key=str)) for found in by_group)
        return dict(zip(self.state_responses, merged, strict=True))

    def complete(self, shape: Shape, solved: Batch, shown_only: Collection[str] = ()) -> Batch:
        """Add the responses of the shape alone, and refuse values that are not finite.

        The gradients of those that are `shown_only` are left at zero.
        """
        values = dict(solved.values)
        gradients = {
            name: g * shape.follows if g.size else g for name, g in solved.gradients.items()
        }
        for name in values:
            if not np.isfinite(values[name]).all():
                raise RunError(f"the response '{name}' is not finite; check its definition")
        for name, response in self.responses.items():
            if isinstance(response, ShapeResponse):
                value, gradient = (
                    (response.value(shape), np.zeros(self.subdomain.owned_nodes))
                    if name in shown_only
                    else response.evaluate(shape)
                )
                values[name] = np.array([value])
                gradients[name] = gradient[None] / self.ranks.across.size
        return Batch({name: values[name] for name in self.responses}, gradients, solved.peaks)

    def as_shown(self, name: str, values: np.ndarray) -> np.ndarray:
        """Give a response's values as users see them."""
        response = self.state_responses.get(name)
        return response.as_shown(values) if response else values

    @property
    def failures(self) -> dict[str, Failure]:
        """The responses that are probabilities of failure."""
        extremes = {name: it.extreme for name, it in self.state_responses.items()}
        return {name: it for name, it in extremes.items() if isinstance(it, Failure)}

    @property
    def state_responses(self) -> dict[str, StateResponse]:
        return {name: r for name, r in self.responses.items() if isinstance(r, StateResponse)}


def make_library(problem: Problem, dim: int, comm: MPI.Comm, progress: Progress) -> np.ndarray:
    def report(done: int, total: int) -> None:
        progress("Homogenizing", done, total, "")

    return build_library(problem.material, dim, problem.seed, comm, report)


def make_study(domain: Domain, library: np.ndarray) -> Study:
    """Collective."""
    problem, mesh, zones, ownership = domain.problem, domain.mesh, domain.zones, domain.ownership
    subdomain = make_subdomain(mesh, ownership)
    parametrization = parametrize(problem.design, mesh, ownership, zones)
    rule = problem.design.overhang
    printer = make_printer(rule, mesh, ownership) if rule else None

    tiles = make_tiles(problem, mesh, library)
    model = Model(domain, subdomain, make_materials(domain, tiles, subdomain.cell_row))
    quantities, responses = quantities_of(problem), {}
    for named in quantities:
        if named.name not in responses:
            responses[named.name] = build_response(model, named.quantity, named.key)
    sampler = Sampler(model, tiles, problem.seed, problem.material.correlation_length)
    study = Study(
        problem, domain.ranks, model, parametrization, None, printer, sampler, quantities, responses
    )
    return study if analyses_part(problem, mesh) else with_core(study)


def with_core(study: Study) -> Study:
    """Have a study analyse the eroded core, if the problem has a least thickness. Collective."""
    design, domain, lower = study.problem.design, study.domain, study.parametrization.lower
    erosion = make_erosion(design, domain.mesh, study.subdomain, free_facets(domain), lower)
    return replace(study, erosion=erosion)


def free_facets(domain: Domain) -> np.ndarray:
    """The facets along which a thin skin could grow: not held, loaded, or ends of an extrusion."""
    normal, extrude = domain.mesh.boundary.normal, domain.problem.design.extrude
    free = np.abs(normal[:, "xyz".index(extrude)]) < 0.99 if extrude else np.ones(len(normal), bool)
    if rule := domain.problem.design.overhang:  # the part must sit firmly on the plate
        up = np.array(rule.direction[: normal.shape[1]]) / np.linalg.norm(rule.direction)
        free &= normal @ up > -0.99
    for facets in (domain.supports.facets, *domain.surfaces.values()):
        free[facets] = False
    supports = domain.supports.regions
    thickness = domain.problem.design.min_thickness or 0.0
    return clear_of_narrow_supports(domain.mesh, np.flatnonzero(free), supports, thickness)
