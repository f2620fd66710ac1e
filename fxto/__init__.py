"""Design load-bearing parts by level-set topology optimization, for materials that scatter.

State a `Problem`, or `load` one from its file, and `run` it. Then open its `result`, `evaluate` or
`compare` designs, and `export` the part. To solve other physics, or to write an optimization loop
of your own, use `fxto.blocks`.

The public interface is the names in `__all__`, here and in `fxto.blocks`. All other subpackages
may change.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from fxto.errors import InputError, RunError, Stopped
from fxto.runtime import environment

__version__ = "0.1.0"

environment.prepare()

# Loaded on first use, so that `fxto --help` needs neither pydantic nor DOLFINx.
_MODULES = {
    "api": (
        "run",
        "evaluate",
        "compare",
        "homogenize",
        "check",
        "export",
        "result",
        "from_dolfinx",
    ),
    "responses.registry": ("response",),
    "problem.toml": ("load",),
    "problem.problem": ("Problem",),
    "problem.structure": ("Mesh", "Region", "Part"),
    "problem.conditions": ("Support", "Load", "Mass"),
    "problem.rules": ("Design", "Holes"),
    "problem.materials": (
        "Isotropic",
        "Orthotropic",
        "Library",
        "TwoPhase",
        "Scan",
        "ChoppedFiber",
    ),
    "problem.flaws": ("Flaws", "Cycle"),
    "problem.goals": ("Term", "Constraint"),
    "problem.settings": ("Optimizer", "Solver", "Verify"),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["InputError", "RunError", "Stopped", *_HOME]


def __getattr__(name: str) -> Any:
    if name == "blocks":
        return import_module("fxto.blocks")
    if name not in _HOME:
        raise AttributeError(f"module 'fxto' has no attribute '{name}'")
    if not _HOME[name].startswith("problem"):
        environment.require_dolfinx()
    return getattr(import_module(f"fxto.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "blocks"]


class _Package(ModuleType):
    """Python binds a subpackage to its name on import, but `fxto.run` must stay the function."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in _HOME and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
