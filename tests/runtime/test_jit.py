import json
import subprocess
from pathlib import Path

import llvmlite.binding
import pytest
from launch import ENVIRONMENT, command

from fxto.cutfem.kernels import Kernel
from fxto.errors import InputError
from fxto.physics.forms import forms_for
from fxto.runtime import jit, processor

SCRIPT = """
from cases import np
from fxto.physics.forms import forms_for
from fxto.cutfem.kernels import Kernel
f = forms_for("triangle")
print(Kernel(f, 6 * f.dx_whole)(f.reference.vertices[None], {}).round(9))
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FXTO_CACHE", str(tmp_path))


def six_triangles():
    f = forms_for("triangle")
    return Kernel(f, 6 * f.dx_whole)(f.reference.vertices[None], {})[0]


def test_runs_compile_side_by_side_and_mend_a_damaged_cache(tmp_path):
    environment = ENVIRONMENT | {"FXTO_CACHE": str(tmp_path)}
    line = command("-c", SCRIPT)
    both = [subprocess.Popen(line, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    assert [process.communicate()[0] for process in both] == [b"[3.]\n"] * 2

    (marker,) = tmp_path.rglob("*.c.cached")
    marker.unlink()
    next(tmp_path.rglob("*.so")).write_bytes(b"cut short")
    assert six_triangles() == pytest.approx(3)


def test_a_node_that_sees_no_lock_leaves_another_nodes_compilation_alone(tmp_path, monkeypatch):
    """The second node does all of its work while the first is about to call its compiler."""
    build, sources = jit.ffcx.codegeneration.jit._compile_objects, []

    def overtaken(*arguments, **options):
        sources.append(set(tmp_path.rglob("*.c")))
        if len(sources) == 1:
            assert six_triangles() == pytest.approx(3)
            assert sources[0] and all(map(Path.exists, sources[0]))
        return build(*arguments, **options)

    monkeypatch.setattr(jit, "wait_for", lambda lock: None)
    monkeypatch.setattr(jit.ffcx.codegeneration.jit, "_compile_objects", overtaken)
    assert [six_triangles(), six_triangles()] == pytest.approx([3, 3])
    assert len(sources) == 2  # once on each node, and never again
    assert len(list(tmp_path.rglob("*.so"))) == 1


def test_nodes_of_one_model_with_other_features_do_not_share_forms(tmp_path, monkeypatch):
    built = []
    monkeypatch.setattr(jit, "_compile", lambda form, folder: built.append(folder))
    monkeypatch.setattr(jit, "processor_name", processor.processor_name.__wrapped__)
    for avx in (True, False, True):
        features = llvmlite.binding.FeatureMap(sse2=True, avx512f=avx)
        monkeypatch.setattr(llvmlite.binding, "get_host_cpu_features", lambda f=features: f)
        jit.precompiled(1 * forms_for("triangle").dx_whole)
    assert built[0] == built[2] != built[1]


@pytest.fixture
def users_options(tmp_path, monkeypatch):
    """Write the files of options that FFCx and DOLFINx look for in the working folder."""

    def forget():
        jit.ffcx.options._load_options.cache_clear()
        jit.jit._load_options.cache_clear()

    def write(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}_options.json").write_text(text)
        forget()

    monkeypatch.chdir(tmp_path)
    yield write
    forget()


def test_a_users_compiler_options_leave_the_kernels_as_they_are(users_options, tmp_path):
    users_options(
        ffcx=json.dumps({"scalar_type": "complex128", "table_atol": 1, "epsilon": 1}),
        dolfinx_jit=json.dumps({"cffi_libraries": ["absent"], "cffi_debug": True}),
    )
    assert six_triangles() == pytest.approx(3)
    users_options(ffcx="{}", dolfinx_jit="{}")
    assert six_triangles() == pytest.approx(3)
    assert len(list(tmp_path.rglob("*.so"))) == 1


def test_a_broken_file_of_compiler_options_is_named(users_options):
    users_options(ffcx="{scalar_type")
    with pytest.raises(InputError, match=r"ffcx_options\.json.*not JSON"):
        six_triangles()
