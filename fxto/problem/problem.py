"""The whole problem."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from fxto.problem.base import Count, Integer, KeyedError, NonNegative, OneOrMore, Table, suggest
from fxto.problem.conditions import Load, Mass, Support
from fxto.problem.flaws import Cycle, Flaws
from fxto.problem.goals import OF_STRENGTH, Constraint, Name, Term
from fxto.problem.materials import Material
from fxto.problem.rules import Design
from fxto.problem.settings import Execution, Optimizer, Solver, Units, Verify
from fxto.problem.structure import Mesh, Part

FORMAT = 1
_STIFFEST = {"strain_energy": 0.9}
_SMOOTHING = {"perimeter": 0.025, "regularization": 0.5}  # without them, boundaries turn ragged


class Problem(Table):
    """What the user states. Each argument is the table of that name in a problem file."""

    format: Count = FORMAT
    title: str = ""
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    inertia_relief: bool = False
    mesh: Mesh
    material: Material
    support: Annotated[tuple[Support, ...], OneOrMore] = ()
    load: Annotated[tuple[Load, ...], OneOrMore] = ()
    mass: Annotated[tuple[Mass, ...], OneOrMore] = ()
    case_weights: dict[str, NonNegative] = Field(default_factory=dict)
    cycle: Annotated[tuple[Cycle, ...], OneOrMore] = ()
    flaws: Annotated[tuple[Flaws, ...], OneOrMore] = ()
    part: Annotated[tuple[Part, ...], OneOrMore] = ()
    design: Design = Field(default_factory=Design)
    objective: dict[Name, Term] = Field(default=_STIFFEST, min_length=1, validate_default=True)
    constraint: Annotated[tuple[Constraint, ...], OneOrMore] = ()
    optimizer: Optimizer = Field(default_factory=Optimizer)
    solver: Solver = Field(default_factory=Solver)
    verify: Verify = Field(default_factory=Verify)
    units: Units = Field(default_factory=Units)
    run: Execution = Field(default_factory=Execution)

    _source: Path | None = PrivateAttr(default=None)

    @property
    def cases(self) -> dict[str, float]:
        """The load cases in order, with their weights. A load without a case acts in all."""
        names = [load.case for load in self.load if load.case is not None]
        names += [name for support in self.support for name in support.case or ()]
        return {name: self.case_weights.get(name, 1.0) for name in names or ["default"]}

    @property
    def is_loaded(self) -> bool:
        return bool(self.load or self.moves_supports)

    @property
    def moves_supports(self) -> bool:
        return any(any(support.value or ()) for support in self.support)

    @property
    def is_heated(self) -> bool:
        return any(load.kind == "temperature" for load in self.load)

    @property
    def imposes_strain(self) -> bool:
        """Whether a stiffer part may store more energy, as when supports move or it is heated."""
        return self.moves_supports or self.is_heated

    @property
    def snaps(self) -> bool:
        """Whether regions take whole facets and cells by their midpoints, as in older runs."""
        return bool(self.solver.snap_regions)

    @property
    def has_random_loads(self) -> bool:
        return any(low < high for load in self.load for low, high in (load.magnitude, load.angle))

    def uses(self, response: str) -> bool:
        """Whether the objective or a constraint has this response."""
        terms = [term.response or name for name, term in self.objective.items()]
        return response in (*terms, *(limit.response for limit in self.constraint))

    @property
    def needs_phases(self) -> bool:
        """Whether a goal is on the stress within a phase."""
        return any(it.phase is not None for it in (*self.objective.values(), *self.constraint))

    @property
    def needs_strength(self) -> bool:
        """Whether it has a goal that a notch or a ripple of the surface would spoil."""
        return any(map(self.uses, OF_STRENGTH))

    @model_validator(mode="after")
    def _stiffest_under_imposed_strain(self) -> Self:
        # There the stiffest part stores the most energy, and not the least.
        if "objective" not in self.model_fields_set and self.imposes_strain:
            terms = dict(self.objective)
            if "strain_energy" in terms:
                self.__dict__["objective"] = {"compliance": terms.pop("strain_energy"), **terms}
        return self

    @model_validator(mode="before")
    @classmethod
    def _default_constraint(cls, values: Any) -> Any:
        # The stiffest part without a limit would be the whole domain.
        if isinstance(values, dict):
            given = {str(key).lower() for key in values}
            if not given & {"objective", "constraint"}:
                return {**values, "constraint": [{"response": "volume", "max": 0.4}]}
        return values

    @field_validator("format")
    @classmethod
    def _readable_format(cls, value: int) -> int:
        if value > FORMAT:
            raise ValueError(f"this fxto reads format {FORMAT}, not {value}; upgrade fxto")
        return value

    @field_validator("objective", mode="before")
    @classmethod
    def _with_smoothing(cls, terms: Any) -> Any:
        if not isinstance(terms, dict) or not terms:
            return terms
        names = {str(name).lower() for name in terms}
        if len(names) < len(terms):
            raise ValueError("two terms have the same name; remove or rename one")
        return terms | {name: weight for name, weight in _SMOOTHING.items() if name not in names}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.case_weights.keys() - self.cases.keys():
            raise KeyedError(
                f"case_weights.{name}", f"no load has this case; {suggest(name, self.cases)}"
            )
        loaded = {load.case for load in self.load}
        loaded |= {c for s in self.support if any(s.value or ()) for c in s.case or [None]}
        for i, support in enumerate(self.support):
            for name in support.case or ():
                if not loaded & {name, None}:
                    mend = suggest(name, filter(None, loaded)) if loaded else "add a [[load]]"
                    raise KeyedError(f"support.{i}.case", f"no load has the case '{name}'; {mend}")
        needing = ["a spin" if it.spin else "an acceleration" for it in self.load if it.on_mass]
        needing += ["inertia_relief"] * self.inertia_relief + ["a point mass"] * len(self.mass)
        if self.material.density is None and needing:
            raise KeyedError("material.density", f"{needing[0]} needs it; add it")
        if self.inertia_relief and self.uses("buckling"):
            raise KeyedError(
                "inertia_relief",
                "a part in free flight has no linear buckling factor, since its loads would have "
                "to turn with it; remove this or the goal on `buckling`",
            )
        if self.needs_phases and self.is_heated:
            raise KeyedError(
                "load",
                "the stress within a phase leaves out unlike expansions; remove the "
                "temperature or `phase`",
            )
        statistics = {goal.statistic for goal in (*self.objective.values(), *self.constraint)}
        if statistics != {"mean"} and self.optimizer.samples < 2:
            raise KeyedError(
                "optimizer.samples", "a std, CVaR or quantile needs at least 2; raise it"
            )
        return self

    @model_validator(mode="after")
    def _flaws_fit_the_rest(self) -> Self:
        for i, cycle in enumerate(self.cycle):
            key = f"cycle.{i}.{'between' if cycle.between else 'case'}"
            if not (cycle.between or cycle.case is not None or len(self.cases) == 1):
                raise KeyedError(key, f"is required; choose from {', '.join(self.cases)}")
            for name in cycle.between or filter(None, [cycle.case]):
                if name not in self.cases:
                    mend = suggest(name, self.cases)
                    raise KeyedError(key, f"no load has the case '{name}'; {mend}")
        if self.cycle and not self.flaws:
            raise KeyedError("cycle", "acts only on flaws; add a [[flaws]] table, or remove it")
        for i, flaws in enumerate(self.flaws):
            if flaws.model == "pores" and not self.cycle:
                raise KeyedError(f"flaws.{i}.model", "pores fail in fatigue; add a [[cycle]]")
            if not flaws.scan:
                continue
            if self.material.model != "scan" or all(it.E for it in self.material.phases):
                raise KeyedError(
                    f"flaws.{i}.scan", "needs a `scan` material that has a phase with E = 0"
                )
            if len(self.material.voxel_size or ()) < 3:
                raise KeyedError(
                    "material.voxel_size",
                    "the size of a pore needs it; give one side or all three, in the mesh's unit",
                )
        return self
