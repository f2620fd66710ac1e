import subprocess

from launch import ENVIRONMENT, command, python

SCRIPT = """
from cases import np
from fxto.xfem.forms import forms_for
from fxto.xfem.kernels import Kernel
f = forms_for("triangle")
print(Kernel(f, 6 * f.dx_whole)(f.reference.vertices[None], {}).round(9))
"""


def test_runs_compile_side_by_side_and_after_one_was_killed(tmp_path):
    environment = ENVIRONMENT | {"FXTO_CACHE": str(tmp_path)}
    line = command("-c", SCRIPT)
    both = [subprocess.Popen(line, env=environment, stdout=subprocess.PIPE) for _ in range(2)]
    assert [process.communicate()[0] for process in both] == [b"[3.]\n"] * 2

    # A run that dies while it compiles leaves the source, and a library cut short.
    (marker,) = tmp_path.rglob("*.c.cached")
    marker.unlink()
    next(tmp_path.rglob("*.so")).write_bytes(b"cut short")
    assert python("-c", SCRIPT, FXTO_CACHE=str(tmp_path)).stdout == "[3.]\n"
