"""Level-set topology optimization under microscale uncertainty.

The names in `__all__` are the public interface. The subpackages are not.
"""

from importlib import import_module
from typing import Any

from fxto.errors import InputError, RunError, Stopped
from fxto.runtime import environment

__version__ = "0.1.0"

environment.prepare()

# Loaded on first use, so that `fxto --help` needs neither pydantic nor DOLFINx.
_MODULES = {
    "api": ("run", "evaluate", "compare", "homogenize", "check", "export"),
    "responses.registry": ("response",),
    "problem.toml": ("load",),
    "problem.problem": ("Problem",),
    "problem.structure": ("Mesh", "Region", "Support", "Load", "Part", "Design", "Holes"),
    "problem.materials": ("Isotropic", "Library", "TwoPhase", "ChoppedFiber"),
    "problem.goals": ("Term", "Constraint"),
    "problem.settings": ("Optimizer", "Solver", "Verify"),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["InputError", "RunError", "Stopped", *_HOME]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'fxto' has no attribute '{name}'")
    if not _HOME[name].startswith("problem"):
        environment.require_dolfinx()
    return getattr(import_module(f"fxto.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
