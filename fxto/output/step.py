"""A solid as a STEP file (ISO 10303-21, AP214), in millimetres."""

from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from fxto import __version__
from fxto.geometry.curved.brep import Brep, Circle, Edge, Extrusion, Face, Spline
from fxto.geometry.curved.quadrics import Quadric, frame_about
from fxto.geometry.faces import unit

_HEADER = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION(('A part designed by fxto'),'2;1');
FILE_NAME('part','{time}',(''),(''),'fxto {version}','fxto','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN {{ 1 0 10303 214 1 1 1 1 }}'));
ENDSEC;
DATA;
"""
_TOLERANCE = 1e-5  # of the part's size: within it, an edge lies on both of its faces


def step_text(brep: Brep, millimetres: float) -> str:
    """Write a solid whose unit has that length."""
    file = _File(brep, millimetres)
    solids = [file.solid(shells) for shells in brep.bodies]
    _product(file, solids, _TOLERANCE * millimetres * np.ptp(brep.points, axis=0).max())
    header = _HEADER.format(time=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", version=__version__)
    return header + "".join(file.lines) + "ENDSEC;\nEND-ISO-10303-21;\n"


def _real(number: float) -> str:
    """A real must have a point in it."""
    digits, e, exponent = f"{number:.13G}".partition("E")
    return digits + "." * ("." not in digits) + e + exponent


def _list(items: Iterable[str]) -> str:
    return f"({','.join(items)})"


def _truth(value: bool) -> str:
    return ".T." if value else ".F."


class _File:
    """The entities so far. Each method adds some, and gives the reference to the last."""

    def __init__(self, brep: Brep, millimetres: float) -> None:
        self.lines: list[str] = []
        self._brep, self._scale = brep, millimetres
        ends = sorted({end for edge in brep.edges for end in (edge.start, edge.end)})
        self._corners = {end: self._point(brep.points[end]) for end in ends}
        vertices = {end: self.add("VERTEX_POINT", self._corners[end]) for end in ends}
        self._curves = [self._curve(edge) for edge in brep.edges]
        self._edges = [
            self.add("EDGE_CURVE", vertices[edge.start], vertices[edge.end], curve, ".T.")
            for edge, curve in zip(brep.edges, self._curves, strict=True)
        ]

    def line(self, text: str) -> str:
        self.lines.append(f"#{len(self.lines) + 1}={text};\n")
        return f"#{len(self.lines)}"

    def add(self, kind: str, *arguments: str) -> str:
        """Add an entity whose first argument is an empty name."""
        return self.line(f"{kind}('',{','.join(arguments)})")

    def solid(self, shells: list[np.ndarray]) -> str:
        # A void is stated as a solid of its own, and then turned inside out.
        outer, *voids = (
            self.add("CLOSED_SHELL", _list(self._face(self._brep.faces[f], k == 0) for f in faces))
            for k, faces in enumerate(shells)
        )
        if not voids:
            return self.add("MANIFOLD_SOLID_BREP", outer)
        turned = (self.add("ORIENTED_CLOSED_SHELL", "*", void, ".F.") for void in voids)
        return self.add("BREP_WITH_VOIDS", outer, _list(turned))

    def _face(self, face: Face, as_it_is: bool) -> str:
        bounds = []
        for loop in face.loops:
            edges = (
                self.add("ORIENTED_EDGE", "*,*", self._edges[e], _truth(way)) for e, way in loop
            )
            bounds.append(
                self.add("FACE_BOUND", self.add("EDGE_LOOP", _list(edges)), _truth(as_it_is))
            )
        sense = _truth(face.outward == as_it_is)
        return self.add("ADVANCED_FACE", _list(bounds), self._surface(face), sense)

    def _surface(self, face: Face) -> str:
        match face.surface:
            case Quadric(origin, axis, None):
                return self.add("PLANE", self._placement(origin, axis))
            case Quadric(origin, axis, float(radius), half_angle):
                arguments = self._placement(origin, axis, face.seam), _real(self._scale * radius)
                if half_angle:
                    return self.add("CONICAL_SURFACE", *arguments, _real(half_angle))
                return self.add("CYLINDRICAL_SURFACE", *arguments)
            case Extrusion(edge):
                up = self.add("VECTOR", self._direction(np.eye(3)[2]), "1.")
                return self.add("SURFACE_OF_LINEAR_EXTRUSION", self._curves[edge], up)
        controls = _list(_list(map(self._point, row)) for row in np.asarray(face.surface))
        form = ".UNSPECIFIED.,.F.,.F.,.F.,(4,4),(4,4),(0.,1.),(0.,1.),.UNSPECIFIED."
        return self.add("B_SPLINE_SURFACE_WITH_KNOTS", "3,3", controls, form)

    def _curve(self, edge: Edge) -> str:
        start, end = self._brep.points[[edge.start, edge.end]]
        match edge.curve:
            case Circle(centre, axis, radius):
                placement = self._placement(centre, axis, start - centre)
                return self.add("CIRCLE", placement, _real(self._scale * radius))
            case Spline(controls, knots):
                points = self._corners[edge.start], *map(self._point, controls[1:-1])
                values, counts = np.unique(knots, return_counts=True)
                return self.add(
                    "B_SPLINE_CURVE_WITH_KNOTS",
                    "3",
                    _list([*points, self._corners[edge.end]]),
                    f".UNSPECIFIED.,{_truth(edge.start == edge.end)},.F.",
                    _list(map(str, counts)),
                    _list(map(_real, values)),
                    ".UNSPECIFIED.",
                )
        way = self.add("VECTOR", self._direction(end - start), "1.")
        return self.add("LINE", self._corners[edge.start], way)

    def _placement(
        self, origin: np.ndarray, axis: np.ndarray, across: np.ndarray | None = None
    ) -> str:
        across = frame_about(axis)[0] if across is None else across - axis * (across @ axis)
        ways = self._direction(axis), self._direction(across)
        return self.add("AXIS2_PLACEMENT_3D", self._point(origin), *ways)

    def _point(self, point: np.ndarray) -> str:
        return self.add("CARTESIAN_POINT", _list(map(_real, (self._scale * point).tolist())))

    def _direction(self, vector: np.ndarray) -> str:
        return self.add("DIRECTION", _list(map(_real, unit(vector).tolist())))


def _product(file: _File, solids: list[str], tolerance: float) -> None:
    """Add the units, and the entities that make some solids a product."""
    length = file.line("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))")
    angle = file.line("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
    solid_angle = file.line("(NAMED_UNIT(*)SI_UNIT($,.STERADIAN.)SOLID_ANGLE_UNIT())")
    accuracy = file.line(
        f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({_real(tolerance)}),{length},"
        "'distance_accuracy_value','')"
    )
    context = file.line(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({accuracy}))"
        f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid_angle}))"
        "REPRESENTATION_CONTEXT('',''))"
    )
    shape = file.add("ADVANCED_BREP_SHAPE_REPRESENTATION", _list(solids), context)
    field = file.line("APPLICATION_CONTEXT('core data for automotive mechanical design processes')")
    standard = "'international standard','automotive_design',2000"
    file.line(f"APPLICATION_PROTOCOL_DEFINITION({standard},{field})")
    kind = file.add("PRODUCT_CONTEXT", field, "'mechanical'")
    product = file.line(f"PRODUCT('part','part','',({kind}))")
    formation = file.add("PRODUCT_DEFINITION_FORMATION", "''", product)
    stage = file.line(f"PRODUCT_DEFINITION_CONTEXT('part definition',{field},'design')")
    definition = file.line(f"PRODUCT_DEFINITION('design','',{formation},{stage})")
    file.line(
        f"SHAPE_DEFINITION_REPRESENTATION({file.add('PRODUCT_DEFINITION_SHAPE', "''", definition)},"
        f"{shape})"
    )
