import re

from launch import ROOT

LAYERS = [
    {"cli"},
    {"api", "blocks"},
    {"output"},
    {"run"},
    {"loop", "verify"},
    {"study"},
    {"responses"},
    {"solvers"},
    {"physics"},
    {"design", "geometry"},
    {"cutfem", "micro", "optim"},
    {"mesh"},
    {"formats"},
    {"problem"},
    {"runtime"},
    {"errors"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def test_imports_point_only_downward():
    for path in (ROOT / "fxto").glob("[!_]*/**/*.py"):
        package = path.relative_to(ROOT / "fxto").parts[0]
        for imported in re.findall(r"(?:from|import) fxto\.(\w+)", path.read_text("utf-8")):
            assert imported == package or DEPTH[imported] > DEPTH[package], (path, imported)
