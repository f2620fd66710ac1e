"""Problem files: reading with overrides and presets, writing, and naming the line of a fault."""

import re
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from fxto.errors import InputError
from fxto.problem.base import describe, suggest
from fxto.problem.older_runs import implied_settings
from fxto.problem.problem import Problem
from fxto.problem.text import entry_number, line_of, read_text
from fxto.runtime.legible import legible

_PATH_KEYS = ("file", "images", "start", "coupons", "sizes")
_MAX_DEPTH = 32  # of arrays and tables within one another; a problem needs fewer than 10
_TOO_DEEP = f"has arrays or tables nested more than {_MAX_DEPTH} deep; remove the extra levels"
_TOO_LARGE = "has a number with hundreds of digits; mend it"
_MOST_FAULTS = 20  # that one message lists


def load(path: str | Path, settings: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file or a run folder's. `settings` maps dotted keys to new values."""
    path = Path(path) / "problem.toml" if Path(path).is_dir() else Path(path)
    settings = dict(settings or {})
    text = read_text(path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_fault(path, text, error)) from None
    except RecursionError:
        lines = text.split("\n")
        worst = max(lines, key=lambda line: line.count("[") + line.count("{"))
        raise InputError(f"{path}, line {lines.index(worst) + 1}: {_TOO_DEEP}") from None
    except ValueError:  # Python's limit on the digits of an integer
        raise InputError(f"{path}: {_TOO_LARGE}") from None
    for key, value in tables.items():
        if fault := _excess(value):
            raise InputError(_placed(path, text, legible(f"{key}: {fault}")))
    for key, value in settings.items():
        if fault := _excess({key: value}, _MAX_DEPTH + 1):
            raise InputError(f"--set {key[:80]}: {fault}")
    chosen = tables.pop(_spelling(tables, "preset"), None)
    chosen = settings.pop(_spelling(settings, "preset"), chosen)
    preset = _preset(tables.pop(_spelling(tables, "presets"), {}), chosen, path)
    for key, value in implied_settings(path).items():
        _assign(tables, key, value, f"{path}:")
    for key, value in preset.items():
        _assign(tables, key, value, f"{path}: presets.{legible(str(chosen))}:")
        _drop_rival(tables, key, given=[*settings] if key in settings else [*preset])
    for key, value in settings.items():
        _assign(tables, key, value, "--set")
        _drop_rival(tables, key, given=[*settings])
    try:
        problem = Problem.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        overridden, found = {key.lower() for key in settings}, describe(error)
        faults = [
            f"--set {key}: {fault}"
            if any(f"{given}.".startswith(f"{key.lower()}.") for given in overridden)
            else _placed(path, text, legible(f"{key}: {fault}"))
            for key, fault in found[:_MOST_FAULTS]
        ]
        if len(found) > _MOST_FAULTS:
            faults.append(f"{path}: has {len(found) - _MOST_FAULTS:,} more faults")
        raise InputError("\n".join(faults)) from None
    problem._source = path
    return problem


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML where it parses as such, and text otherwise."""
    key, equals, value = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"--set {setting}: write KEY=VALUE, as in optimizer.method=adam")
    if key.lower().rpartition(".")[2] in _PATH_KEYS:
        value = value.replace("\\", "/")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
    except RecursionError:
        raise InputError(f"--set {key}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"--set {key}: {_TOO_LARGE}") from None


def as_tables(problem: Problem) -> dict[str, Any]:
    """The problem as plain tables, with every default written out."""
    return problem.model_dump(mode="json", exclude_none=True)


def dumps(tables: Mapping[str, Any]) -> str:
    return tomli_w.dumps(tables)


def flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one mapping from dotted keys."""
    flat = {}
    for key, value in tables.items():
        if isinstance(value, list) and value and isinstance(value[0], dict) and not prefix:
            value = dict(enumerate(value))
        nested = isinstance(value, dict)
        flat.update(flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value})
    return flat


@contextmanager
def naming_source(problem: Problem) -> Iterator[None]:
    """Add the problem's file and line to faults of the form `key: message`."""
    try:
        yield
    except InputError as error:
        key = re.match(r"([a-z_]+)[\w.]*: ", str(error))
        if problem._source is None or key is None or key[1] not in Problem.model_fields:
            raise
        raise InputError(_placed(problem._source, read_text(problem._source), str(error))) from None


def _excess(value: Any, room: int = _MAX_DEPTH) -> str | None:
    """Name the fault of a value that is nested too deep, or that holds too large a number."""
    if not isinstance(value, dict | list | tuple):
        return _TOO_LARGE if isinstance(value, int) and abs(value) > sys.float_info.max else None
    keys, items = (value, value.values()) if isinstance(value, dict) else ((), value)
    if room == 0 or any(str(key).count(".") > _MAX_DEPTH for key in keys):
        return _TOO_DEEP
    return next(filter(None, (_excess(item, room - 1) for item in items)), None)


def _placed(path: Path, text: str, fault: str) -> str:
    line = line_of(text, fault.partition(":")[0])
    return f"{path}{f', line {line}' if line else ''}: {fault.removeprefix(': ')}"


def _syntax_fault(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", str(error))
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()
    mend = "mend the TOML syntax"
    if re.search(r"\d,\d", line):
        mend = "write numbers with a decimal point, not a comma, and no thousands separator"
    elif re.search("[\u2018\u2019\u201c\u201d]", line):
        mend = 'use straight quotes, like "this"'
    elif re.search(r"=\s*[A-Za-z]", line):
        mend = "put text in quotes, and write true and false in lower case"
    elif re.search(r"(?<!\d)\.\d|\d\.(?!\d)", line):
        mend = "put a digit on both sides of a decimal point"
    fault = legible(f"{str(error).split(' (at ')[0]} in {line[:80]!r}; {mend}")
    return f"{path}, line {number}: {fault}"


def _spelling(table: Mapping[str, Any], key: str) -> str:
    return next((known for known in table if known.lower() == key.lower()), key)


def _preset(presets: Any, chosen: Any, path: Path) -> dict[str, Any]:
    if not isinstance(presets, dict) or not all(isinstance(p, dict) for p in presets.values()):
        raise InputError(f"{path}: presets: write each one as a table, [presets.NAME]")
    if chosen is None:
        return {}
    name = _spelling(presets, str(chosen))
    if name not in presets:
        mend = suggest(name, presets) if presets else f"add a table [presets.{name}]"
        raise InputError(f"{path}: preset: " + legible(f"there is no preset '{name}'; {mend}"))
    return presets[name]


def _drop_rival(tables: dict[str, Any], key: str, given: list[str]) -> None:
    """A setting of `mesh.size` replaces the file's `mesh.grid`, and the other way round."""
    rival = {"mesh.size": "grid", "mesh.grid": "size"}.get(key.lower())
    if rival and f"mesh.{rival}" not in map(str.lower, given):
        mesh = tables[_spelling(tables, "mesh")]
        mesh.pop(_spelling(mesh, rival), None)


def _assign(tables: dict[str, Any], key: str, value: Any, source: str) -> None:
    """Set a dotted key. `source` begins the message if the tables have no such place."""
    node: Any = tables
    parts = key.split(".")
    for depth, part in enumerate(parts):
        slot: int | str
        if isinstance(node, dict):
            slot = _spelling(node, part)
            node.setdefault(slot, {})
        elif isinstance(node, list) and entry_number(part) in range(len(node)):
            slot = int(part)
        else:
            owner = ".".join(parts[:depth])
            listed = isinstance(node, list)
            mend = f"count its {len(node)} entries from 0" if listed else "set it as a whole"
            fault = legible(f"{key}: {owner} has no entry '{part}'; {mend}")
            raise InputError(f"{source} {fault}")
        if depth == len(parts) - 1:
            node[slot] = value
        node = node[slot]
