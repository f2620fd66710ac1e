"""The source files on which a module of fxto depends, and a digest of them."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
# Parsing the files in full would add a tenth of a second to every start.
_IMPORT = re.compile(
    rb"^ *(?:import (fxto[\w.]*)|from (fxto[\w.]*) import (\([^)]*\)|.*))", re.MULTILINE
)


def dependencies(file: Path) -> list[Path]:
    """List the file, and all that it imports from fxto, directly or through others."""
    found, waiting = {file}, [file]
    while waiting:
        waiting.extend(new := _read(waiting.pop())[1] - found)
        found |= new
    return sorted(found)


def source_digest(file: Path) -> str:
    """Hash the text of a file and of its dependencies, wherever the package lies."""
    return hashlib.sha256(b"".join(_read(path)[0] for path in dependencies(file))).hexdigest()


@cache
def _read(file: Path) -> tuple[bytes, frozenset[Path]]:
    """The hash of a file, and the files that it imports."""
    text = file.read_bytes()
    imported: set[Path] = set()
    for plain, parent, names in _IMPORT.findall(text):
        path = PACKAGE.parent.joinpath(*(plain or parent).decode().split("."))
        if path.is_dir():  # then the names may be modules
            imported.update(path / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
            path /= "__init__"
        imported.add(path.with_suffix(".py"))
    return hashlib.sha256(text).digest(), frozenset(filter(Path.is_file, imported))
