"""The text of a problem file, as editors save it: encodings, line ends, paths, line numbers."""

import codecs
import re
import warnings
from pathlib import Path

from fxto.errors import InputError
from fxto.runtime.environment import launcher_rank
from fxto.runtime.legible import legible

_MARKS = (  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING = r'"(?:[^"\n])*"' + r"|'[^'\n]*'"
_TEXT_OR_COMMENT = re.compile(r'("""(?:.|\n)*?"""|"(?:[^"\\\n]|\\.)*"' + r"|'[^'\n]*'|#.*)")
_PATH_VALUE = re.compile(
    r"\b(?:file|images|start|coupons|sizes)\s*=\s*"
    rf"(?:{_STRING}|\[(?:{_STRING}|#.*|[^\]\"'#])*+\])",
    re.IGNORECASE,
)
_RAW_BYTE = re.compile(r"[\udc80-\udcff]")
_SECOND_BYTE = re.compile(r"(?<=[^\x00-\x7f])\\")
# What word processors put in place of a space or a minus sign.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u2212": "-"})


def read_text(path: Path) -> str:
    """The file as plain TOML text, with its lines where they were."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    text = re.sub(r"\r+\n|\r", "\n", _decode(data, path)).lstrip("\ufeff").rstrip("\x1a\0")
    # In "data\new.npy" TOML would read a line break.
    text = _PATH_VALUE.sub(lambda value: re.sub(r"\\+", "/", value[0]), text)
    parts = _TEXT_OR_COMMENT.split(text)
    parts[::2] = [code.translate(_LOOKALIKES) for code in parts[::2]]
    return "".join(parts)


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200].rstrip(b"\0"):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: is not a text file; save the problem as UTF-8") from None
    lines = data.decode(errors="surrogateescape").split("\n")
    return "\n".join(_from_code_page(line, path, number) for number, line in enumerate(lines, 1))


def _from_code_page(line: str, path: Path, number: int) -> str:
    """Read the bytes that are not UTF-8. Nothing says which code page they are in."""
    if not _RAW_BYTE.search(line):
        return line

    def western(match: re.Match[str]) -> str:
        return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    # In Shift JIS, GBK and Big5, the second byte of a character may be that of a backslash. The
    # first may have passed for the end of a character in UTF-8.
    line = _SECOND_BYTE.sub("?", line)
    text = _RAW_BYTE.sub(western, line)
    strings = [part for part in _TEXT_OR_COMMENT.split(line)[1::2] if not part.startswith("#")]
    if any(map(_RAW_BYTE.search, strings)) and launcher_rank() == 0:
        warnings.warn(
            f"{path}, line {number}: is not UTF-8, and was read as Windows-1252: "
            f"{legible(text.strip())}; if that looks wrong, save the file as UTF-8",
            UnicodeWarning,
            stacklevel=1,
        )
    return text


def entry_number(part: str) -> int | None:
    """Read the part of a dotted key that counts in a list, if it is one."""
    return int(part) if part.isdecimal() and len(part) < 10 else None


def line_of(text: str, key: str) -> int | None:
    """The line that best matches a dotted key such as `support.1.where`, counted from 1."""
    lines = [line.split("#")[0].lower() for line in text.split("\n")]
    parts = key.lower().split(".")
    found = None
    for part, following in zip(parts, [*parts[1:], ""], strict=True):
        if part.isdigit():
            continue
        name = re.escape(part)
        header = re.compile(rf"^\s*\[+\s*(\w+\.)*{name}\s*\]")
        entry = re.compile(rf"(^|[{{,.])\s*{name}\s*[=.]")
        span = range(found or 0, len(lines))
        hits = [i for i in span if header.search(lines[i])]
        if hits:
            found = hits[min(entry_number(following) or 0, len(hits) - 1)]
            continue
        for i in span:
            if found is not None and i > found and re.match(r"\s*\[+\s*[a-z]", lines[i]):
                break
            if entry.search(lines[i]):
                found = i
                break
        if found is None:
            return None
    return None if found is None else found + 1
