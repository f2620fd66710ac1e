"""What must be known of a .geo script, and mended in it, before gmsh is given it."""

import codecs
import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from fxto.errors import InputError

_COMMENT_OR_STRING = re.compile(r'"[^"]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
# Any name after Include, and a script's name anywhere, as in Merge or in a path built by StrCat.
_SCRIPT_NAME = re.compile(r'\bInclude\s*"([^"]+)"|"([^"]+\.(?i:geo))"|"[^"]*"')
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def check_parameters(path: Path, parameters: Mapping[str, float]) -> None:
    """Refuse a parameter that neither the script nor one that it includes lets a caller set."""
    scripts = _scripts(path).values() if parameters else ()
    known = {name for data in scripts for name in _parameters(_code(data))}
    for name in parameters:
        if name not in known:
            mend = f"use {', '.join(sorted(known))}" if known else "declare it with DefineConstant"
            raise InputError(f"has no parameter `{name}`; {mend}")


def without_marks(path: Path, mirror: Path) -> Path:
    """The script to give gmsh, which stumbles over a byte-order mark, also in an included file.

    If there is any, clean copies stand in a mirror of the file system, under the new folder
    `mirror`. Links to everything beside and above them keep relative paths working.
    """
    scripts = _scripts(path)
    if not any(data.startswith((codecs.BOM_UTF8, *_WIDE_MARKS)) for data in scripts.values()):
        return path.absolute()

    def mirrored(original: Path) -> Path:
        return mirror / original.relative_to(original.anchor)

    def redirect(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        if name and os.path.isabs(name) and _located(Path(name)) in scripts:
            return found[0].replace(name, str(mirrored(_located(Path(name)))))
        return found[0]

    for script, data in scripts.items():
        mirrored(script).parent.mkdir(parents=True, exist_ok=True)
        text = _SCRIPT_NAME.sub(redirect, _text(data))
        mirrored(script).write_bytes(text.encode(errors="surrogateescape"))
    for folder in {parent for script in scripts for parent in script.parents}:
        with contextlib.suppress(PermissionError):  # a folder above may be closed to listing
            for entry in folder.iterdir():
                if not os.path.lexists(mirrored(entry)):
                    # A link of the user's must lead to the clean copies too.
                    target = Path(os.path.realpath(entry))
                    inside = entry != target and os.path.exists(mirrored(target))
                    mirrored(entry).symlink_to(mirrored(target) if inside else entry)
    return mirrored(_located(path))


def _located(path: Path) -> Path:
    """The path in its real folder. A linked script includes what stands beside the link."""
    return path.parent.resolve() / path.name


def _scripts(path: Path) -> dict[Path, bytes]:
    """The bytes of a script and of all that it includes. gmsh reports those that are missing."""
    scripts: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        with contextlib.suppress(OSError, ValueError):
            script = _located(waiting.pop())
            if script not in scripts and script.is_file():
                scripts[script] = script.read_bytes()
                names = _SCRIPT_NAME.findall(_code(scripts[script]))
                waiting += [script.parent / (first or second) for first, second in names]
    return scripts


def _text(data: bytes) -> str:
    if data.startswith(_WIDE_MARKS):
        return data.decode("utf-16", errors="replace")
    return data.decode("utf-8-sig", errors="surrogateescape")


def _code(data: bytes) -> str:
    """A script without its comments."""
    return _COMMENT_OR_STRING.sub(
        lambda found: found[0] if found[0][0] == '"' else " ", _text(data)
    )


def _parameters(code: str) -> set[str]:
    code = re.sub(r'"[^"]*"', "", code)
    names = set(re.findall(r"!\s*Exists\s*[(\[]\s*(\w+)", code))
    for body in re.findall(r"\bDefineConstant\s*[(\[]([^;]*)[)\]]\s*;", code):
        count = 1
        while count:  # peel off the brackets, so that only the commas between constants are left
            body, count = re.subn(r"[({\[][^(){}\[\]]*[)}\]]", "", body)
        names.update(re.findall(r"(?:^|,)\s*([A-Za-z_]\w*)", body))
    return names
