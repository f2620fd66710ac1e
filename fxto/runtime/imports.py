"""Setting up a library when it is imported, for commands that would be slowed by importing it."""

import sys
from collections.abc import Callable
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def when_imported(name: str, set_up: Callable[[ModuleType], None]) -> None:
    """Call `set_up` with a module as soon as it is loaded, which may be now or never."""
    if name in sys.modules:
        set_up(sys.modules[name])
    else:
        sys.meta_path.insert(0, _Watcher(name, set_up))


class _Watcher:
    """A finder that leaves the search to the others, and extends the loader that they return."""

    def __init__(self, name: str, set_up: Callable[[ModuleType], None]) -> None:
        self._name, self._set_up, self._searching = name, set_up, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != self._name or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_set_up(module: ModuleType) -> None:
                execute(module)
                self._set_up(module)

            spec.loader.exec_module = execute_and_set_up
        return spec
