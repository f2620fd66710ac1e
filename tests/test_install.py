"""The scripts and the requirements fit the systems that the manual names."""

import tomllib

import launch
from packaging.requirements import Requirement

PROBE = launch.ROOT / "scripts" / "probe.py"


def test_the_probe_refuses_a_dolfinx_without_slepc4py(tmp_path):
    (tmp_path / "slepc4py.py").write_text("raise ModuleNotFoundError('No module named slepc4py')")
    refusal = launch.python(PROBE, status=1, PYTHONPATH=str(tmp_path)).stderr
    assert refusal.endswith("No module named slepc4py\n") and "Traceback" not in refusal
    assert launch.python(PROBE).stdout.startswith("DOLFINx 0.")


def test_the_image_libraries_may_be_as_old_as_a_systems_numpy_needs():
    """These releases install beside NumPy 1.26 and 2.0, and the newest do not."""
    project = tomllib.loads((launch.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    allowed = {item.name: item.specifier for item in map(Requirement, project["dependencies"])}
    assert "2025.3.30" in allowed["tifffile"] and "2024.12.30" in allowed["imagecodecs"]
