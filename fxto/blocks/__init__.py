"""Build a level-set optimization of your own, with any physics that UFL can state.

A `LevelSet` turns design variables into a `Cut`: the solid part of a fixed mesh. Forms are written
once, with a `Space` and its measures, and may hold a `RandomField`. A cut assembles and solves
them, and differentiates any functional to give a `Response`. `Adam` and `GCMMA` move the variables,
and `check_gradient` tests a gradient.

Under MPI, make every call on all ranks. Each rank holds its own share of the variables.
"""

# ruff: noqa: E402
from fxto.runtime.environment import require_dolfinx

require_dolfinx()

from fxto.blocks.cut import Cut
from fxto.blocks.level_set import LevelSet
from fxto.blocks.optimizers import GCMMA, Adam
from fxto.blocks.random_field import RandomField
from fxto.blocks.response import Response
from fxto.blocks.space import Space
from fxto.blocks.taylor import GradientCheck, check_gradient

__all__ = [  # noqa: RUF022 (in the order of their use)
    "LevelSet",
    "Space",
    "RandomField",
    "Cut",
    "Response",
    "Adam",
    "GCMMA",
    "check_gradient",
    "GradientCheck",
]
