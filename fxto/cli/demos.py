"""The demos that ship with fxto."""

import ast
import json
import re
import tomllib
from pathlib import Path

from fxto.errors import InputError
from fxto.problem.base import suggest

_SUFFIXES = (".toml", ".py", ".ipynb")
_MESH = re.compile(r"\.\./meshes/([\w.]+)")


def demos() -> dict[str, Path]:
    """By name. A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parent.parent
    folder = package / "demos" if (package / "demos").is_dir() else package.parent / "demos"
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in _SUFFIXES}


def title(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".toml":
        return tomllib.loads(text)["title"]
    if path.suffix == ".ipynb":
        return json.loads(text)["cells"][0]["source"][0].strip("# \n")
    return (ast.get_docstring(ast.parse(text)) or "").splitlines()[0]


def copy_demo(name: str, folder: Path) -> list[Path]:
    """Copy a demo and the files that it needs. Returns them, the demo first."""
    known = demos()
    source = next(
        (p for n, p in known.items() if name.lower() in (n.lower(), p.name.lower())), None
    )
    if source is None:
        raise InputError(f"there is no demo '{name}'; {suggest(name, known)}")
    text = source.read_text(encoding="utf-8")
    files = {source.name: _MESH.sub(r"\1", text).encode()}
    for mesh in _MESH.findall(text):
        files[mesh] = (source.parent.parent / "meshes" / mesh).read_bytes()
    for script in re.findall(r"--responses (\w+\.py)", text):
        files[script] = source.with_name(script).read_bytes()
    for file, content in files.items():
        if (folder / file).exists() and (folder / file).read_bytes() != content:
            raise InputError(f"{file}: already exists here; move it away, or use another folder")
    for file, content in files.items():
        (folder / file).write_bytes(content)
    return [folder / file for file in files]
