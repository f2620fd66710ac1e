"""Write hub.step: a disc in mm, 144 across and 12 thick, with a bore and five bolt holes."""

import math
import re
from pathlib import Path

import gmsh

RADIUS, THICKNESS, BORE_RADIUS = 72.0, 12.0, 15.0
BOLTS, BOLT_CIRCLE, BOLT_RADIUS = 5, 60.0, 5.0


def build() -> None:
    occ, angles = gmsh.model.occ, [2 * math.pi * n / BOLTS for n in range(BOLTS)]
    holes = [(BOLT_CIRCLE * math.cos(a), BOLT_CIRCLE * math.sin(a), BOLT_RADIUS) for a in angles]
    disc, *tools = (
        (3, occ.addCylinder(x, y, 0, 0, 0, THICKNESS, radius))
        for x, y, radius in [(0, 0, RADIUS), (0, 0, BORE_RADIUS), *holes]
    )
    occ.cut([disc], tools)
    occ.synchronize()


def main() -> None:
    path = Path(__file__).with_name("hub.step")
    gmsh.initialize(readConfigFiles=False)
    build()
    gmsh.write(str(path))
    gmsh.finalize()
    # Without the time and the author, the file is the same whoever writes it.
    header = "FILE_NAME('hub','',(''),(''),'','','');"
    path.write_text(re.sub(r"FILE_NAME\(.*?\);", header, path.read_text(), count=1, flags=re.S))


if __name__ == "__main__":
    main()
