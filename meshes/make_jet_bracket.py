"""Write jet_bracket.step: an envelope in mm after the public GE jet-engine bracket challenge.

A block with sloping shoulders stands on four counterbored bolt holes, and carries a clevis for a
pin along x. The dimensions are our own, and only near those of the challenge.
"""

import re
from pathlib import Path

import gmsh

HALF_WIDTH = 89.0
PROFILE = [(-18, 0), (68, 0), (68, 22), (10, 62.5), (-21, 62.5), (-21, 26.9)]  # (y, z)
SHOULDER = [(30, 63), (90, 63), (90, 24)]  # (|x|, z), cut away
PIN, PIN_RADIUS, EAR_RADIUS = (-21, 44.7), 9.55, 17.8
EARS = [(-18, -11), (11, 18)]  # from x to x
CLEARANCES = [(-90, -18, 20), (18, 90, 20), (-11, 11, 22)]  # around the pin: x, x, radius
BOLTS = [(x, y) for x in (-74, 74) for y in (0, 52)]
BOLT_RADIUS, HEAD_RADIUS, FLANGE = 5.15, 10.5, 7.85
PLACE = (312.4, -87.3, 140.2)  # as in an assembly, away from the origin


def prism(corners: list[tuple[float, ...]], along: tuple[float, ...]) -> tuple[int, int]:
    occ = gmsh.model.occ
    points = [occ.addPoint(*corner) for corner in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    face = occ.addPlaneSurface([occ.addCurveLoop(lines)])
    return next(item for item in occ.extrude([(2, face)], *along) if item[0] == 3)


def around_pin(start: float, end: float, radius: float) -> tuple[int, int]:
    return 3, gmsh.model.occ.addCylinder(start, *PIN, end - start, 0, 0, radius)


def build() -> None:
    occ = gmsh.model.occ
    block = prism([(-HALF_WIDTH, y, z) for y, z in PROFILE], (2 * HALF_WIDTH, 0, 0))
    shoulders = [prism([(side * x, -60, z) for x, z in SHOULDER], (0, 150, 0)) for side in (1, -1)]
    body = occ.cut([block], shoulders)[0]
    body = occ.cut(body, [around_pin(*clearance) for clearance in CLEARANCES])[0]
    body = occ.fuse(body, [around_pin(*ear, EAR_RADIUS) for ear in EARS])[0]
    holes = [around_pin(-30, 30, PIN_RADIUS)]
    for x, y in BOLTS:
        for z, radius in ((-1, BOLT_RADIUS), (FLANGE, HEAD_RADIUS)):
            holes.append((3, occ.addCylinder(x, y, z, 0, 0, 80, radius)))
    occ.translate(occ.cut(body, holes)[0], *PLACE)
    occ.synchronize()


def main() -> None:
    path = Path(__file__).with_name("jet_bracket.step")
    gmsh.initialize(readConfigFiles=False)
    build()
    gmsh.write(str(path))
    gmsh.finalize()
    # Without the time and the author, the file is the same whoever writes it.
    header = "FILE_NAME('jet_bracket','',(''),(''),'','','');"
    path.write_text(re.sub(r"FILE_NAME\(.*?\);", header, path.read_text(), count=1, flags=re.S))


if __name__ == "__main__":
    main()
