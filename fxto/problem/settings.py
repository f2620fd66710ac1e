"""The tables that say how to work: optimizer, solver, final check and run."""

from typing import Annotated, Literal

from pydantic import Field

from fxto.problem import limits
from fxto.problem.base import AnyCase, Count, Integer, NonNegative, Positive, Table

BatchSize = Annotated[Count, Field(le=limits.MAX_STEP_SAMPLES)]


class Optimizer(Table):
    """The update rule. `step` is Adam's learning rate or GCMMA's move limit, in units of θ."""

    method: Annotated[Literal["adam", "gcmma", "mma", "sgd"], AnyCase] = "adam"
    step: Positive = 0.05
    samples: BatchSize = 4
    final_samples: BatchSize | None = None
    noise: Annotated[NonNegative, Field(le=1)] | None = None
    iterations: Annotated[Integer, Field(ge=0, le=limits.MAX_ITERATIONS)] = 300
    coarse_grids: Annotated[Integer, Field(ge=0, le=6)] | None = None
    tolerance: NonNegative | None = None
    inner_iterations: Annotated[Integer, Field(ge=0, le=100)] = 0
    penalty: Positive | None = None
    design_for: Annotated[Literal["scatter", "mean"], AnyCase] = "scatter"


class Solver(Table):
    """The discretization's penalties, and the linear solver."""

    nitsche: Annotated[Literal["symmetric", "unsymmetric"], AnyCase] = "symmetric"
    nitsche_penalty: Positive | None = None
    ghost_penalty: NonNegative = 0.01
    spring: Positive = 1e-6
    snap_regions: bool | None = None  # None is false, except in resuming a run that had it
    method: Annotated[Literal["auto", "direct", "iterative"], AnyCase] = "auto"
    tolerance: Annotated[Positive, Field(le=0.1)] | None = None
    petsc: dict[str, bool | int | float | str] = Field(default_factory=dict)

    @property
    def needs_matrix(self) -> bool:
        """Whether these settings rule out the multigrid of 3D grids, which stores no matrix."""
        return self.method == "direct" or self.nitsche != "symmetric" or bool(self.petsc)


class Verify(Table):
    """The check of the final design. The loop's `peak_stress` has the same `stress_margin`."""

    samples: Annotated[Count, Field(le=limits.MAX_VERIFY_SAMPLES)] = 1000
    refinements: Annotated[Integer, Field(ge=0, le=3)] | None = None
    buckling: bool | None = None
    stress_margin: NonNegative | None = None


class Units(Table):
    """Names that label the report's numbers. Only tables of flaws are converted to them."""

    length: str = ""
    force: str = ""
    stress: str = ""
    mass: str = ""


class Execution(Table):
    """How a run uses the machine. None of this changes the result."""

    groups: Count | None = None
    checkpoint_every: Count = 10
    wall_time: Positive | None = None
