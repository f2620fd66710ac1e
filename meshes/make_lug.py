"""Write lug.step: a wall lug in mm, 100 x 60 x 24, its back at x = 0, its pin hole along z."""

import math
import re
from pathlib import Path

import gmsh

LENGTH, HEIGHT, THICKNESS = 100.0, 60.0, 24.0
NOSE_RADIUS, HOLE_RADIUS = 18.0, 8.0
PIN = (LENGTH - NOSE_RADIUS, HEIGHT / 2)


def build() -> None:
    """A plate whose flanks run from the corners of the back, tangent into a round nose."""
    occ, (x, y) = gmsh.model.occ, PIN
    angle = math.atan2(y, -x) - math.acos(NOSE_RADIUS / math.hypot(x, y))
    dx, dy = NOSE_RADIUS * math.cos(angle), NOSE_RADIUS * math.sin(angle)
    outline = [(0, 0), (x + dx, y - dy), (LENGTH, y), (x + dx, y + dy), (0, HEIGHT), PIN]
    foot, low, tip, high, head, centre = (occ.addPoint(*point, 0) for point in outline)
    edges = [
        occ.addLine(foot, low),
        occ.addCircleArc(low, centre, tip),
        occ.addCircleArc(tip, centre, high),
        occ.addLine(high, head),
        occ.addLine(head, foot),
    ]
    occ.remove([(0, centre)])
    face = occ.addPlaneSurface([occ.addCurveLoop(edges)])
    plate = [item for item in occ.extrude([(2, face)], 0, 0, THICKNESS) if item[0] == 3]
    occ.cut(plate, [(3, occ.addCylinder(x, y, 0, 0, 0, THICKNESS, HOLE_RADIUS))])
    occ.synchronize()


def main() -> None:
    path = Path(__file__).with_name("lug.step")
    gmsh.initialize(readConfigFiles=False)
    build()
    gmsh.write(str(path))
    gmsh.finalize()
    # Without the time and the author, the file is the same whoever writes it.
    header = "FILE_NAME('lug','',(''),(''),'','','');"
    path.write_text(re.sub(r"FILE_NAME\(.*?\);", header, path.read_text(), count=1, flags=re.S))


if __name__ == "__main__":
    main()
