"""How the readers refuse a file. Their messages continue a sentence that starts with its path."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.runtime.legible import legible
from fxto.runtime.remarks import remark

_LARGEST_COORDINATE = 1e100  # a larger one is damage
# Beyond these, products of lengths leave the range of numbers:
_EXTENTS = 1e-30, 1e30
_ZERO = 1e-70  # a smaller coordinate is read as zero
_OFF_PLANE = 1e-7  # a z below this, relative to the part's extent, is zero

_subject: ContextVar[str] = ContextVar("subject", default="the file")


@contextmanager
def about(path: Path, key: str = "mesh.file: ") -> Iterator[None]:
    """Put the key and the path before the message of any InputError, and before any `note`."""
    token = _subject.set(f"{key}{path}")
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{path} {legible(str(error))}") from None
    finally:
        _subject.reset(token)


def note(text: str) -> None:
    """Warn of what was chosen or left out in the file that is being read, within `about`."""
    remark(f"{_subject.get()} {legible(text)}")


def warn(text: str) -> None:
    """Warn of a mesh file in a sentence of its own, which may quote the file."""
    remark(f"mesh.file: {legible(text)}")


def damaged(what: str) -> InputError:
    return InputError(f"is truncated or damaged ({what}); export or copy it again")


def surface_only() -> InputError:
    return InputError(
        "holds only a surface in 3D, with no volume; export the solid or its volume cells (in "
        "gmsh, mesh it with -3 and put it in a Physical Volume), or draw a 2D part in the plane "
        "z = 0"
    )


def place(point: np.ndarray) -> str:
    """A point, as a message shows it."""
    return f"({', '.join(f'{x:.6g}' for x in point + 0.0)})"


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a file; give the path of one")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None


def refuse_parameters(parameters: Mapping[str, float]) -> None:
    if parameters:
        raise InputError("is not a .geo script, so it has no parameters; remove `parameters`")


def refuse_size(size: float | None) -> None:
    if size is not None:
        raise InputError("is already a mesh, so `size` cannot change it; remove `size`")


def checked_points(points: np.ndarray, dim: int) -> np.ndarray:
    """The first `dim` of three coordinates, once they are in range and a 2D part lies in z = 0."""
    if not (np.abs(points) < _LARGEST_COORDINATE).all():
        raise damaged("a coordinate is not a finite number")
    if not len(points):
        return points[:, :dim]
    if (extent := np.ptp(points, axis=0).max()) and not _EXTENTS[0] < extent < _EXTENTS[1]:
        raise InputError(f"is {extent:.3g} long, which no part is; check it, or scale it")
    if (reach := np.abs(points).max()) > _EXTENTS[1]:
        raise InputError(f"lies {reach:.3g} from the origin, where no part is; move it")
    if dim == 2 and np.abs(points[:, 2]).max() > _OFF_PLANE * np.ptp(points, axis=0).max():
        raise surface_only()
    points = points[:, :dim]
    return np.ascontiguousarray(points * (np.abs(points) >= _ZERO))
