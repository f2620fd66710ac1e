"""pins.py [CONSTRAINTS]: print pip constraints that leave a system's DOLFINx intact.

What DOLFINx was built against is held at the system's version. CONSTRAINTS adds the tested
versions of the packages that the system does not have.
"""

import re
import sys
from importlib.metadata import distributions
from pathlib import Path

HELD = ("numpy", "scipy", "mpi4py", "petsc4py", "slepc4py", "cffi")


def canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def system_versions() -> dict[str, str]:
    """The packages that this virtual environment sees outside itself."""
    outside = [entry for entry in sys.path if not Path(entry).is_relative_to(sys.prefix)]
    versions: dict[str, str] = {}
    for package in distributions(path=outside):
        versions.setdefault(canonical(package.name or ""), package.version)
    return versions


def main() -> None:
    system = system_versions()
    for name in HELD:
        if name in system:
            print(f"{name}=={system[name]}")
    for path in sys.argv[1:]:
        for line in Path(path).read_text(encoding="utf-8").splitlines():
            if "==" in line and canonical(line.split("==")[0]) not in system:
                print(line)


if __name__ == "__main__":
    main()
