"""Samples of problem files and of libraries of stiffness tensors."""

import io
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from fuzz.samples import Files, Sample, encoded, single
from fuzz.samples.scans import npy_files, npy_parts

_DEMOS = Path(__file__).parents[2] / "demos"
# The keys and the materials that no demo has.
_TABLES = """format = 1
title = "Träger"  # 20 °C
preset = "fine"
case_weights = { lift = 2.0 }
[mesh]
file = 'parts\\plate.geo'
size = 0.5
parameters = { width = 3.0 }
[[support]]
where = ["wall", "7", { faces = [1, 2], thickness = 0.5 }]
fix = ["x", "y"]
value = [0.0, 0.1]
case = "lift"
[[load]]
where = { center = [1.0, 0.0, 0.0], radius = 0.5, axis = "-z", length = 2.0 }
force = [0.0, -1.0, 0.0]
moment = 2.0
angle = [-5.0, 5.0]
case = "lift"
[[part]]
where = { x = [0.0, 1.0] }
E = 2.0
nu = 0.3
[design]
symmetry = { y = 0.5 }
overhang = { direction = "z", angle = 45.0 }
holes = { count = [2, 3] }
[objective]
compliance = { weight = 1.0, statistic = "cvar", level = 0.9 }
[solver]
petsc = { ksp_rtol = 1e-8, ksp_type = "cg" }
[presets.fine]
"mesh.grid" = 0.25
"support.0.fix" = ["x", "z"]
[material]
"""
_MATERIALS = [
    """model = "scan"
images = ["ct/a.raw"]
phases = [{ E = 0 }, { E = 1.0, nu = 0.3 }]
thresholds = 0.5
shape = [3, 4, 5]
dtype = "uint16"
axes = "zyx"
voxel_size = 0.1
window = 2
crop = { x = [0, 2] }
mask = { center = [1.0, 1.0], radius = 1.0, axis = "z" }
""",
    """model = "orthotropic"
E1 = 2.0
E2 = 1.0
G12 = 0.5
nu12 = 0.3
scatter = 0.05
build_direction = [0.0, 1.0]
""",
    """model = "chopped_fiber"
fiber = { E = [70.0, 80.0], nu = 0.2 }
matrix = { E = 3.0, nu = 0.35 }
volume_fraction = 0.2
aspect_ratio = 20.0
orientation_tensor = [0.7, 0.2, 0.1]
""",
    'model = "library"\nfile = "mine.npz"\nsample = true\n',
]


def problem() -> list[Sample]:
    """The demos name their meshes without the way up to them, to stay in the scratch folder."""
    demos = [path.read_text().replace("../", "") for path in sorted(_DEMOS.glob("*.toml"))]
    texts = [*(_TABLES + material for material in _MATERIALS), *demos]
    samples = [single("beam.toml", text) for text in texts]
    encodings = "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"
    others = [encoded(samples[n % len(_MATERIALS)], name) for n, name in enumerate(encodings)]
    return [*samples, *others, single("beam.toml", texts[0].encode("utf-16"))]


def _archive(name: str, method: int, parts: Files) -> Files:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for member, data in npy_files(parts).items():
            archive.writestr(zipfile.ZipInfo(member), data, method)
    return {name: buffer.getvalue()}


def library() -> list[Sample]:
    """Mutate the arrays within a sound archive, and also the archive itself."""
    samples = []
    for name, tensors, method in [
        ("plane.npz", np.array([np.eye(3) + 1, 2 * np.eye(3)]), zipfile.ZIP_STORED),
        ("plane.npz", np.eye(3, dtype=">i4")[None], zipfile.ZIP_DEFLATED),
        ("solid.npz", np.eye(6, dtype="f4")[None] + 1, zipfile.ZIP_DEFLATED),
    ]:
        parts = npy_parts("stiffness", tensors) | npy_parts("format_version", 1)
        packed = Sample(name, parts, partial(_archive, name, method))
        samples += [packed, Sample(name, packed.files())]
    return samples
