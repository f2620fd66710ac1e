"""Numba's machine code is reused exactly while it is right, wherever fxto is installed."""

import ast
import os
import shutil

import launch
import pytest

from fxto.runtime import numba_cache, processor, sources

MODULES = {
    "constants.py": "FACTOR = 2\n",
    "between.py": "from fxto.trial.constants import FACTOR\n",
    "unrelated.py": "",
    "kernel.py": """
from numba import njit
from fxto.trial import between

FACTOR = between.FACTOR

@njit(cache=True)
def scaled(x):
    return FACTOR * x
""",
}
RUN = """
from fxto.trial.kernel import scaled
print(scaled(1), "loaded" if scaled.stats.cache_hits else "compiled")
"""
EDIT_WHILE_RUNNING = """
import pathlib, time, fxto.trial.constants
time.sleep(0.02)  # files are stamped by a coarser clock
pathlib.Path(fxto.trial.constants.__file__).write_text("FACTOR = 4")
"""


@pytest.fixture
def install(tmp_path):
    """A copy of fxto's runtime with a kernel, in which and in whose home nothing can be written."""
    package = tmp_path / "site" / "fxto"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(sources.PACKAGE / "runtime", package / "runtime", ignore=ignored)
    for name in ("__init__.py", "errors.py"):
        shutil.copy(sources.PACKAGE / name, package)
    (package / "trial").mkdir()
    for name, text in MODULES.items():
        (package / "trial" / name).write_text(text)
    for blocked in (package / "trial" / "__pycache__", tmp_path / "home"):
        blocked.touch()  # a file in the way stops root too

    def run(script=RUN, **variables):
        places = {"FXTO_CACHE": "cache", "HOME": "home", "XDG_CACHE_HOME": "home"}
        given = {name: str(tmp_path / place) for name, place in places.items()}
        given |= {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": ""}
        return launch.python("-c", script, cwd=tmp_path, **given | variables)

    return package / "trial", run


def test_a_read_only_install_compiles_anew_only_when_a_kernels_sources_change(install):
    folder, run = install
    assert run().stdout == "2 compiled\n"
    (folder / "unrelated.py").write_text("OTHER = 1\n")
    assert run().stdout == "2 loaded\n"
    (folder / "constants.py").write_text("FACTOR = 3\n")
    assert run(EDIT_WHILE_RUNNING + RUN).stdout == "3 compiled\n"
    assert run().stdout == "4 compiled\n"


def test_a_new_cache_starts_from_the_kernels_of_the_installation(install, tmp_path):
    folder, run = install
    script = "import sys; sys.prefix = 'prefix'" + RUN
    assert run(script, NUMBA_CACHE_DIR=str(tmp_path / "prefix/var/cache")).stdout == "2 compiled\n"
    assert run(script).stdout == run(script, FXTO_CACHE="").stdout == "2 loaded\n"
    (folder / "constants.py").write_text("FACTOR = 3\n")
    assert run(script).stdout == "3 compiled\n"


def test_without_a_writable_cache_kernels_still_run(install):
    done = install[1](FXTO_CACHE="")
    assert done.stdout == "2 compiled\n"
    assert "set FXTO_CACHE to a writable folder" in done.stderr


def test_the_help_does_not_load_numba():
    script = "import sys, fxto.cli.commands\nprint({'numba', 'llvmlite'} & set(sys.modules))"
    assert launch.python("-c", script).stdout == "set()\n"


def test_users_own_functions_are_left_to_numba():
    assert numba_cache.Locator.from_function(launch.python, launch.__file__) is None


def test_each_processor_has_its_folders_and_only_the_last_used_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(numba_cache, "_root", lambda: tmp_path)
    monkeypatch.setattr(numba_cache, "INSTALLED", tmp_path / "none")
    module = tmp_path / processor.processor_name() / "solvers.band"
    for age in range(1, 2 * numba_cache.KEPT):
        (module / str(age)).mkdir(parents=True)
        os.utime(module / str(age), (1e9 - age, 1e9 - age))
    new = numba_cache._module_folder.__wrapped__(sources.PACKAGE / "solvers" / "band.py")
    assert set(module.iterdir()) == {new, *(module / str(n) for n in range(1, numba_cache.KEPT))}


def test_every_import_that_python_sees_counts_as_a_dependency():
    for file in sources.PACKAGE.rglob("*.py"):
        names = []
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                names += [node.module, *(f"{node.module}.{item.name}" for item in node.names)]
            elif isinstance(node, ast.Import):
                names += [item.name for item in node.names]
        paths = {sources.PACKAGE.parent / f"{name.replace('.', '/')}.py" for name in names}
        inside = {path for path in paths if path.is_relative_to(sources.PACKAGE) and path.exists()}
        assert inside <= set(sources.dependencies(file))
