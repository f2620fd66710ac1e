"""The size of a part and of each of its faces, as `fxto inspect` reports them."""

from typing import Any

import numpy as np

from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.read import CadPart
from fxto.formats.cad.shells import enclosed_volume
from fxto.runtime.polygons import area_vectors

_FIT = 1e-4  # how far points may lie off a fitted shape, over the face's extent
_TOO_FEW = 4  # so few distinct points round a bent face could fit a circle by chance
_BULGE = 1e-8  # over the extent: a true surface that reaches less far past the points is rounding
_DIGITS = 12  # decimals below the part's extent that are kept; the rest is rounding


def measure(part: CadPart) -> dict[str, Any]:
    """Give `bounds`, `volume`, `unit` and `faces`, from the CAD kernel or else the triangles."""
    envelope = part.envelope
    corners = envelope.points[envelope.triangles]
    bounds = np.array([envelope.points.min(axis=0), envelope.points.max(axis=0)])
    extent = np.ptp(bounds, axis=0).max()
    if part.box is not None:
        bulge = np.abs(part.box - bounds) / extent
        bounds = np.where(bulge > _BULGE, part.box, bounds)
    decimals = _DIGITS - int(np.ceil(np.log10(extent)))
    order = np.argsort(envelope.face, kind="stable")
    last = max(len(part.faces), 0 if envelope.bodies is None else envelope.bodies.face.max())
    counts = np.bincount(envelope.face, minlength=last + 1)[1:]
    faces = []
    for number, rows in enumerate(np.split(order, np.cumsum(counts)[:-1]), start=1):
        exact = part.faces[number - 1] if part.faces else {}
        face: dict[str, Any] = {"id": number, "type": "other"} | exact
        own = corners[rows] if len(rows) else _hidden(envelope, number)
        if "area" not in exact:
            face |= _size(own)
        if face["type"] in ("other", "ellipse") and len(own):  # gmsh's Disk is an ellipse
            face |= _shape(own)
        face["center"] = _rounded(face["center"], decimals)
        if "axis" in face:
            axis = np.array(face["axis"]) / np.linalg.norm(face["axis"])
            face["axis"] = _rounded(axis * np.sign(axis[np.abs(axis).argmax()]), _DIGITS)
        faces.append(face)
    volume = part.volume or enclosed_volume(corners[envelope.ahead < 0])
    unit = envelope.unit or None
    return {"bounds": _rounded(bounds, decimals), "volume": volume, "unit": unit, "faces": faces}


def _hidden(envelope: Envelope, face: int) -> np.ndarray:
    """The corners of a face that lies wholly between united bodies, from one of its sides."""
    if (bodies := envelope.bodies) is None:
        return np.zeros((0, envelope.dim, envelope.dim))
    rows = np.flatnonzero(bodies.face == face)
    return bodies.points[
        bodies.triangles[rows[np.isin(bodies.solid[rows], bodies.solid[rows[:1]])]]
    ]


def _rounded(values: Any, decimals: int) -> list[Any]:
    return (np.round(values, decimals) + 0.0).tolist()


def _size(corners: np.ndarray) -> dict[str, Any]:
    areas = np.linalg.norm(area_vectors(corners), axis=1)
    center = areas @ corners.mean(axis=1) / (areas.sum() or 1)
    return {"area": float(areas.sum()), "center": center}


def _shape(corners: np.ndarray) -> dict[str, Any]:
    """The type of the plane, cylinder or sphere that the corners lie on, with its measures."""
    dim = corners.shape[1]
    points = np.unique(corners.reshape(-1, dim), axis=0)
    points = points - points.mean(axis=0)
    tolerance = _FIT * np.ptp(points, axis=0).max()
    thinnest = np.linalg.eigh(points.T @ points)[1][:, 0]
    if np.abs(points @ thinnest).max() < tolerance:
        return {"type": "plane" if dim == 3 else "line"}
    if dim == 2:
        radius = _radius(points, tolerance)
        return {"type": "circle", "radius": radius} if radius else {}
    normals = area_vectors(corners)
    areas = np.linalg.norm(normals, axis=1, keepdims=True)
    normals = normals / np.sqrt(np.where(areas > 0, areas, 1))
    axis = _refined_axis(points, np.linalg.eigh(normals.T @ normals)[1])
    # The two rims of a plain cylinder lie on a sphere too, so the cylinder is tried first.
    if radius := _radius(points @ axis[:, 1:], tolerance):
        return {"type": "cylinder", "radius": radius, "axis": axis[:, 0]}
    for direction in np.linalg.eigh(points.T @ points)[1].T:  # and so do those of a cone
        if _distinct((points @ direction)[:, None], tolerance) <= 2:
            return {}
    radius = _radius(points, tolerance)
    return {"type": "sphere", "radius": radius} if radius else {}


def _refined_axis(points: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Tilt a frame until its first column is the axis of the cylinder nearest to the points.

    The triangles' normals give it only roughly where they run askew across the face.
    """
    from scipy.optimize import least_squares

    def tilted(tilt: np.ndarray) -> np.ndarray:
        return np.linalg.qr(np.column_stack([frame @ [1, *tilt], frame[:, 1:]]))[0]

    points = points / np.abs(points).max()
    fit = least_squares(lambda tilt: _round_fit(points @ tilted(tilt)[:, 1:])[1], [0.0, 0.0])
    return tilted(fit.x)


def _round_fit(points: np.ndarray) -> tuple[float, np.ndarray]:
    """The radius of the best circle or sphere, and each point's distance from it."""
    terms = np.column_stack([2 * points, np.ones(len(points))])
    center = np.linalg.lstsq(terms, np.sum(points**2, axis=1))[0][:-1]
    distances = np.linalg.norm(points - center, axis=1)
    return float(distances.mean()), distances - distances.mean()


def _radius(points: np.ndarray, tolerance: float) -> float | None:
    radius, gaps = _round_fit(points)
    fits = np.abs(gaps).max() < tolerance and _distinct(points, tolerance) > _TOO_FEW
    return radius if fits else None


def _distinct(points: np.ndarray, tolerance: float) -> int:
    """How many values the points take, at most, along any one axis."""
    return 1 + int((np.diff(np.sort(points, axis=0), axis=0) > tolerance).sum(axis=0).max())
