"""A spare core compiles what a first run is about to need, and no kernel is compiled twice."""

import inspect
import json
from concurrent.futures import ThreadPoolExecutor

import launch
import pytest

from fxto import InputError
from fxto.runtime import compile_ahead, numba_cache

LISTS = json.loads(compile_ahead.KERNELS.read_text())
ENTRY = next(it for it in LISTS["2"]["first"] if "_march " in it)
NOT_INSTALLED = "import sys, fxto.runtime.numba_cache as it; it.INSTALLED /= 'none'"
COMPILE = (
    NOT_INSTALLED
    + """
from fxto.runtime.compile_ahead import resolved
kernel, signature = resolved(sys.argv[1])
kernel.compile(signature)
print("loaded" if kernel.stats.cache_hits else "compiled")
"""
)
HELP_WITH_ONE = (
    NOT_INSTALLED
    + """
import json, os, pathlib, sys
from fxto.runtime import compile_ahead as it
it.KERNELS = pathlib.Path(sys.argv[2])
it.KERNELS.write_text(json.dumps({"2": {"first": [sys.argv[1]], "later": ["fxto.gone kernel"]}}))
it.help_out("2", str(it._stamp(2)), str(os.getppid()))
print(it.start_helper(2))
"""
)


@pytest.mark.parametrize("dim", LISTS)
def test_the_list_names_kernels_as_they_are(dim):
    """If not, run scripts/record_kernels.py."""
    for entry in (*LISTS[dim]["first"], *LISTS[dim]["later"]):
        kernel, signature = compile_ahead.resolved(entry)
        inspect.signature(kernel.py_func).bind(*signature)
        assert compile_ahead.entry_for(kernel, signature) == entry


def test_of_two_processes_with_an_empty_cache_only_one_compiles(tmp_path):
    def compile_it(_):
        return launch.python("-c", COMPILE, ENTRY, FXTO_CACHE=str(tmp_path)).stdout

    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(compile_it, range(2))) == ["compiled\n", "loaded\n"]


def test_the_helper_fills_the_cache_past_a_stale_entry_and_is_then_not_started_again(tmp_path):
    cache = {"FXTO_CACHE": str(tmp_path / "cache")}
    helper = launch.python("-c", HELP_WITH_ONE, ENTRY, tmp_path / "list.json", **cache)
    assert helper.stdout == "None\n"
    assert launch.python("-c", COMPILE, ENTRY, **cache).stdout == "loaded\n"


def test_compiling_fills_the_installation_or_says_why_it_cannot(tmp_path, monkeypatch):
    listed = {"2": {"first": [ENTRY], "later": ["fxto.gone kernel"]}}
    (tmp_path / "list.json").write_text(json.dumps(listed))
    monkeypatch.setattr(compile_ahead, "KERNELS", tmp_path / "list.json")
    monkeypatch.setattr(numba_cache, "INSTALLED", tmp_path / "fxto")
    assert list(compile_ahead.install_kernels(2).rglob("marching._march*.nbc"))

    monkeypatch.setattr(numba_cache, "INSTALLED", tmp_path / "list.json" / "fxto")
    with pytest.raises(InputError, match="as the owner of that Python environment"):
        compile_ahead.install_kernels(2)


def test_the_helper_ends_with_its_run(tmp_path):
    script = "from fxto.runtime.compile_ahead import help_out; help_out('3', 'stamp', '-1')"
    launch.python("-c", script, cwd=tmp_path, FXTO_CACHE=str(tmp_path), timeout=60)
    assert not (tmp_path / "stamp").exists()
