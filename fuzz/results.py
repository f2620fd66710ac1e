"""Call each reader, and assert that what it returns is finite and well formed."""

import itertools
import json
import math
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import fxto
from fuzz.samples.scans import RAW_SHAPE, RAW_TYPE
from fxto.formats.cad.measures import measure
from fxto.formats.cad.read import read_part
from fxto.formats.gmsh.script import check_parameters, without_marks
from fxto.formats.gmsh.step_text import parse_step
from fxto.formats.refusals import about
from fxto.formats.scans.images import Storage, image_digest, open_image, remarks_on
from fxto.mesh.files.read import read_mesh_file
from fxto.micro.flaws.measurements import read_coupons, read_pores
from fxto.micro.library_file import read_library
from fxto.problem.settings import Units
from fxto.problem.toml import as_tables, dumps
from fxto.runtime.remarks import remark

_BOXES = 64  # that are read of a scan; a sample has at most a few


def envelope(path: Path) -> None:
    with about(path):
        part = read_part(path, None, {})
    found = part.envelope
    assert np.isfinite(found.points).all()
    assert _are_rows(found.triangles, found.points) and len(found.triangles)
    assert len(found.triangles) == len(found.face) == len(found.behind) == len(found.ahead)
    assert found.face.min() >= 1 and found.behind.min() >= 0
    outer = found.triangles[found.outer]
    start, end = outer.ravel(), np.roll(outer, 1, axis=1).ravel()
    there, back = start * len(found.points) + end, end * len(found.points) + start
    if found.dim == 2:
        there, back = outer.T
    assert np.array_equal(np.sort(there), np.sort(back)), "the surface is not closed"
    facts = measure(part)
    json.dumps(facts, allow_nan=False)
    assert facts["volume"] > 0


def step_text(path: Path) -> None:
    with about(path):
        text = parse_step(path.read_bytes())
    assert 0 < text.unit < math.inf and 0 <= text.tolerance < math.inf
    assert bool(text.unit_name) == bool(text.units)


def script(path: Path) -> None:
    """A script is a program, so it goes through fxto's own parsing only, and never to gmsh."""
    with about(path), tempfile.TemporaryDirectory() as scratch:
        assert without_marks(path, Path(scratch, "mirror")).is_file()
        check_parameters(path, {"width": 1.0})


def mesh(path: Path) -> None:
    found = read_mesh_file(path)
    assert np.isfinite(found.points).all()
    assert np.array_equal(np.unique(found.cells), np.arange(len(found.points)))
    assert found.volumes.min() > 0 and found.volume < math.inf
    assert np.isfinite(found.boundary.normal).all()
    assert all(_are_rows(rows, found.cells) for rows in found.cell_groups.values())
    assert all(_are_rows(rows, found.points) for rows in found.facet_groups.values())
    assert all(_are_rows(rows, found.boundary.area) for rows in found.boundary_groups.values())
    for points in found.point_groups.values():
        assert points.shape[1] == found.dim and np.isfinite(points).all()
    for name in (*found.cell_groups, *found.facet_groups, *found.point_groups):
        assert isinstance(name, str)


def scan(path: Path) -> None:
    """A file may hold NaN for voxels outside a mask, so the values need not be finite."""
    image = open_image(path, Storage(RAW_SHAPE, RAW_TYPE) if path.suffix == ".raw" else None)
    assert len(image.shape) in (2, 3) and min(image.shape) > 0
    assert all(0 < side < math.inf for side in image.voxel_size)
    assert np.isfinite([image.stored_zero, *(image.calibration or ())]).all()
    for box in itertools.islice(image.boxes(), _BOXES):
        values = image.read(box)
        assert values.shape == tuple(span.stop - span.start for span in box)
        assert values.dtype.kind in "biuf"
    for text in remarks_on(image):
        remark(text)
    if path.suffix != ".raw":
        image_digest(path)


def library(path: Path) -> None:
    dim, size = (2, 3) if path.stem == "plane" else (3, 6)
    tensors = read_library(path, dim)
    assert tensors.shape[1:] == (size, size) and len(tensors)
    assert np.isfinite(tensors).all() and np.array_equal(tensors, tensors.swapaxes(1, 2))
    assert np.linalg.eigvalsh(tensors).min() > 0


def table(path: Path) -> None:
    units = Units(length="mm", stress="MPa")
    if path.stem == "pores":
        numbers = np.array(read_pores(path, units))
    else:
        numbers = np.array([it for key, it in read_coupons(path, units).items() if key != "failed"])
    assert np.isfinite(numbers).all() and (numbers > 0).all()


def problem(path: Path) -> None:
    """A run stores its problem, so that must come back from the stored text as it was."""
    tables = as_tables(fxto.load(path))
    json.dumps(tables, allow_nan=False)
    assert tomllib.loads(dumps(tables)) == tables


def _are_rows(numbers: np.ndarray, table: np.ndarray) -> bool:
    return numbers.dtype.kind in "iu" and bool(((numbers >= 0) & (numbers < len(table))).all())
