"""What OpenCASCADE makes of a STEP file. Run as a script, since gmsh brings a copy of its own."""

import json
import subprocess
import sys
from collections import Counter


def inspect_step(path):
    done = subprocess.run([sys.executable, __file__, str(path)], capture_output=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def facts(path):
    from OCP.BRep import BRep_Tool
    from OCP.BRepAdaptor import BRepAdaptor_Surface
    from OCP.BRepCheck import BRepCheck_Analyzer
    from OCP.BRepGProp import BRepGProp
    from OCP.GProp import GProp_GProps
    from OCP.STEPControl import STEPControl_Reader
    from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SHELL, TopAbs_SOLID
    from OCP.TopExp import TopExp_Explorer
    from OCP.TopoDS import TopoDS

    reader, mass = STEPControl_Reader(), GProp_GProps()
    reader.ReadFile(path)
    reader.TransferRoots()
    shape = reader.OneShape()
    BRepGProp.VolumeProperties_s(shape, mass)

    def every(kind):
        explorer = TopExp_Explorer(shape, kind)
        while explorer.More():
            yield explorer.Current()
            explorer.Next()

    surfaces = [BRepAdaptor_Surface(TopoDS.Face(it)) for it in every(TopAbs_FACE)]
    kinds = [it.GetType().name.removeprefix("GeomAbs_") for it in surfaces]
    round_ones = [it for it, kind in zip(surfaces, kinds, strict=True) if kind == "Cylinder"]
    return {
        "valid": BRepCheck_Analyzer(shape).IsValid(),
        "solids": len(list(every(TopAbs_SOLID))),
        "shells": len(list(every(TopAbs_SHELL))),
        "volume": mass.Mass(),
        "faces": Counter(kinds),
        "radii": sorted({it.Cylinder().Radius() for it in round_ones}),
        "tolerance": max(BRep_Tool.Tolerance_s(TopoDS.Edge(it)) for it in every(TopAbs_EDGE)),
    }


if __name__ == "__main__":
    print(json.dumps(facts(sys.argv[1])))
