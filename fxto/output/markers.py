"""Choices that 2D and 3D pictures share: how to colour a design, and where to draw its loads."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fxto.mesh.mesh import Mesh
from fxto.output.solid import Swatches
from fxto.physics.domain import Domain
from fxto.physics.loads import Loading, load_turn, on_body
from fxto.physics.supports import GIVEN
from fxto.verify.part import Part

_ARROWS = 12  # at most, for one load
_LONGEST = 0.14  # arrow, as a share of the part's size
_VISIBLE = 0.02  # the least relative spread of the anisotropy that is worth a picture
_UNLIKELY = 1e-3  # where the scale of the failures ends
_FAINT = 0.2  # where a load is below this share of its peak, it gets no arrow


@dataclass(frozen=True)
class Colouring:
    """A field, and the colours that show it."""

    name: str
    places: np.ndarray  # as in `Swatches`
    values: np.ndarray  # (places,)
    limits: tuple[float, float]
    map: str
    logarithmic: bool = False


def upright(domain: Domain) -> np.ndarray:
    """(3, 3): turns a part so that y is up. z is taken for up if it is built or stands that way."""
    mesh, facets, rule = domain.mesh, domain.supports.facets, domain.problem.design.overhang
    facets = (
        np.concatenate([*domain.supports.regions, facets[:0]]) if domain.problem.support else facets
    )
    held = np.average(mesh.boundary.midpoint[facets], 0, mesh.boundary.area[facets])
    lowest = rule.direction if rule else (mesh.bounds[1] - held) / mesh.extent
    return np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]) if np.argmax(lowest) == 2 else np.eye(3)


def is_varied(swatches: Swatches) -> bool:
    """Whether the material's anisotropy differs from place to place."""
    return bool(np.ptp(np.log(swatches.fields["C1111/C2222"])) > _VISIBLE)


def colouring(swatches: Swatches) -> Colouring:
    """By the anisotropy of one random layout, or by stress if the material has no scatter."""
    places, ratio = swatches.places, swatches.fields["C1111/C2222"]
    if is_varied(swatches):
        reach = float(np.exp(np.abs(np.log(ratio)).max()))
        return Colouring("C1111/C2222", places, ratio, (1 / reach, reach), "coolwarm", True)
    stress = swatches.fields["von_mises"]
    if not stress.any() and "frequency_mode" in swatches.fields:
        return by_mode(swatches, "frequency", "motion in vibration")
    # In 3D the peak is often out of sight, and would leave all that shows in one colour.
    top = float(np.quantile(stress, 1 if places.shape[2] == 2 else 0.99))
    return Colouring("von Mises stress", places, stress, (0.0, top or 1.0), "viridis")


def by_mode(swatches: Swatches, kind: str, name: str) -> Colouring:
    """Where a mode moves, and how much beside its largest motion."""
    size = np.linalg.norm(swatches.fields[f"{kind}_mode"], axis=1)
    return Colouring(name, swatches.places, size / size.max(), (0, 1), "magma_r")


def by_failure(swatches: Swatches) -> Colouring:
    """Where failures start, against the likeliest place."""
    shares = swatches.fields["failure_share"]
    relative = (shares / (shares.max() or 1.0)).clip(_UNLIKELY)
    name = "where failures start, against the likeliest place"
    return Colouring(name, swatches.places, relative, (_UNLIKELY, 1), "YlOrRd", True)


def by_thickness(part: Part, wanted: float, name: str) -> Colouring:
    """Red is thin. The scale ends at three times the least thickness, or twice the median."""
    top = 3 * wanted or 2 * part.measures["thickness"]["median"]
    name += f", clipped at {top:.3g}" if part.thickness.max() > top else ""
    return Colouring(name, part.places[:, None], part.thickness, (0.0, top), "RdYlBu")


@dataclass(frozen=True)
class Case:
    """What the set-up picture shows of one load case."""

    title: str
    held: np.ndarray  # (n, dim, dim): simplices that cover the supports
    pins: np.ndarray  # (n, dim): where a single point is held, and the centres of joints
    rods: np.ndarray  # (n, 2, dim): links, the axes of pins, and the zigzags of springs
    masses: np.ndarray  # (n, dim)
    arms: np.ndarray  # (n, 2, dim): to those, and to forces that act at a distance
    loaded: np.ndarray  # (n, dim, dim)
    tails: np.ndarray  # (arrows, dim)
    arrows: np.ndarray  # (arrows, dim)
    labels: dict[str, np.ndarray]  # a place for the key of each support and load


def cases_of(domain: Domain) -> list[Case]:
    """Loads are at the middle of their ranges."""
    mesh, supports, cases = domain.mesh, domain.supports, []
    for name, number in supports.set_of.items():
        acting = supports.held[number].any(axis=(1, 2)) & (supports.body == GIVEN)
        pinned = acting & (supports.share >= 1) & ~np.isnan(supports.place[:, 0])
        pads = [supports.couplings.pads[it.pad] for it in supports.freedom[number].joints]
        held = np.concatenate([supports.facets[acting], *(it.cover.rows for it in pads)])
        loads = [loading for loading in domain.loads if loading.load.acts_in(name)]
        surfaces = [loading.where for loading in loads if not loading.load.on_body]
        surfaces += [supports.couplings.covers[it.pad].rows for it in supports.couplings.masses]
        none = np.zeros((0, mesh.dim))
        tails, arrows = zip(
            (none, none), *(_arrows(mesh, loading) for loading in loads), strict=True
        )
        cases.append(
            Case(
                title=name if len(supports.set_of) > 1 else "",
                held=mesh.simplices_of(np.unique(held)),
                pins=np.vstack([supports.place[pinned], *(it.frame.centre for it in pads)]),
                rods=np.concatenate([np.zeros((0, 2, mesh.dim)), *_rods(domain, name)]),
                masses=np.vstack([none, *(it.place for it in supports.couplings.masses)]),
                arms=np.reshape(list(_arms(domain, loads)), (-1, 2, mesh.dim)),
                loaded=mesh.simplices_of(np.concatenate([np.zeros(0, dtype=int), *surfaces])),
                tails=np.concatenate(tails),
                arrows=np.concatenate(arrows),
                labels=dict(_labels(domain, name)),
            )
        )
    return cases


def _labels(domain: Domain, case: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each lies on its own region, as near to the middle of that as it can."""
    midpoints, supports = domain.mesh.boundary.midpoint, domain.supports

    def middle(places: np.ndarray) -> np.ndarray:
        return places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]

    for i, (table, facets) in enumerate(zip(domain.problem.support, supports.regions, strict=True)):
        if table.acts_in(case):
            kind = ["rigid" * table.rigid, table.joint or "", "spring" * bool(table.stiffness)]
            yield " ".join(filter(None, [f"support.{i}", *kind])), middle(midpoints[facets])
    for i, it in enumerate(domain.loads):
        if it.load.acts_in(case):
            kind = (
                [it.load.kind]
                if it.load.kind in ("spin", "temperature")
                else ["rigid"] * it.load.rigid
            )
            place = np.array(it.centre) if it.load.on_body else middle(it.cover.centre)
            yield " ".join([f"load.{i}", *kind]), place
    for i, mass in enumerate(supports.couplings.masses):
        yield f"mass.{i}", mass.place


def _rods(domain: Domain, case: str) -> Iterator[np.ndarray]:
    """Give the segments (n, 2, dim) that show each joint and spring."""
    mesh, couplings = domain.mesh, domain.supports.couplings
    pads, reach = (
        {it.table: couplings.pads[it.pad] for it in couplings.joints},
        _LONGEST * mesh.extent.max(),
    )
    for i, (table, facets) in enumerate(
        zip(domain.problem.support, domain.supports.regions, strict=True)
    ):
        pad, area = pads.get(i), mesh.boundary.area[facets]
        centre = pad.frame.centre if pad else np.average(mesh.boundary.midpoint[facets], 0, area)
        outwards = area @ mesh.boundary.normal[facets] + 1e-9 * area.sum()
        along = np.array(table.direction or ())[: mesh.dim]
        if table.joint == "pin" and table.direction is None and pad and pad.axis is not None:
            along = pad.axis[: mesh.dim]
        if not table.acts_in(case) or not (along.any() or table.stiffness):
            continue
        along = along * np.copysign(1, along @ outwards) if along.any() else outwards
        along = reach * along / np.linalg.norm(along)
        if table.joint == "pin" and mesh.dim == 3:
            yield np.array([[centre - along, centre + along]])
        if table.stiffness or table.joint == "link":
            across = np.roll(np.eye(mesh.dim)[np.abs(along).argmax()], 1) * reach / 8
            sway = bool(table.stiffness) * np.array([0, 0, 1, -1, 1, -1, 1, -1, 0, 0])
            points = centre + np.outer(np.linspace(0, 1, len(sway)), along) + np.outer(sway, across)
            yield np.stack([points[:-1], points[1:]], axis=1)


def _arms(domain: Domain, loads: list[Loading]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    couplings = domain.supports.couplings
    yield from ((couplings.pads[it.pad].frame.centre, it.place) for it in couplings.masses)
    yield from ((it.cover.centre.mean(axis=0), np.array(it.load.at)) for it in loads if it.load.at)


def _arrows(mesh: Mesh, loading: Loading) -> tuple[np.ndarray, np.ndarray]:
    """Tails and vectors. They stay outside a loaded surface, and a load on the body gets one."""
    density, longest = (
        loading.turned(load_turn(loading.load, 0.5, 0.5)),
        _LONGEST * mesh.extent.max(),
    )
    if loading.load.on_body:
        places = np.array([loading.centre])
        if loading.load.spin:
            places = np.vstack([places + side * np.diag(mesh.extent) / 4 for side in (1, -1)])
        at_origin, slope = on_body(loading.load, load_turn(loading.load, 0.5, 0.5), mesh.dim)
        density = at_origin + places @ slope.T
        normals = np.zeros_like(places)
    else:
        places, normals = loading.cover.centre, mesh.boundary.normal[loading.where]
    size = np.linalg.norm(density, axis=1)
    shown = np.flatnonzero(size > _FAINT * size.max())
    shown = shown[_spread_out(places[shown])]
    arrows = longest * density[shown] / (size.max() or 1.0)
    pulls = np.sum(arrows * normals[shown], axis=1, keepdims=True) > 0
    if loading.load.bearing:  # within a bore there is no room, so these point into the part
        pulls[:] = True
    return np.where(pulls, places[shown], places[shown] - arrows), arrows


def _spread_out(places: np.ndarray) -> np.ndarray:
    """The numbers of a few places, each as far as can be from those before it."""
    chosen, distance = [], np.full(len(places), np.inf)
    for _ in range(min(_ARROWS, len(places))):
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return np.array(chosen, dtype=int)
