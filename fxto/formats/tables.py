"""Tables of measurements in CSV files, as spreadsheets and CT software save them.

Columns may be parted by commas, semicolons or tabs, and numbers may have a decimal comma. The
header is the first row that names a wanted column, and a name may have its unit in brackets.
"""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.runtime.legible import legible

_DELIMITERS = "\t;,"
_HEADER_WITHIN = 200  # rows
_LONGEST_HEADING = 80  # letters
_HEADING = re.compile(r"(.*?)(?:\s*[\[(](.*)[\])]|\s+(?:in|/)\s+(\S+))?", re.DOTALL)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")  # as thousands would be
_YES = ("1", "true", "yes", "y", "failed", "wahr", "vrai", "verdadero")
_NO = ("0", "false", "no", "n", "runout", "run-out", "run out", "falsch", "faux", "falso")


@dataclass(frozen=True)
class Column:
    """The text of one column, with the number that a spreadsheet shows for each row."""

    path: Path
    name: str
    unit: str  # as the header gives it, or empty
    cells: dict[int, str]
    decimal: str  # the file's decimal mark, or empty if it does not show

    def positive_numbers(self) -> np.ndarray:
        return np.array([self._positive(row) for row in self.cells])

    def truths(self) -> np.ndarray:
        words = {row: re.sub(r"[.,]0*$", "", text.lower()) for row, text in self.cells.items()}
        for row, word in words.items():
            if word not in _YES + _NO:
                raise self.refusal(row, "should be 1 or 0")
        return np.array([word in _YES for word in words.values()], dtype=bool)

    def refusal(self, row: int, mend: str) -> InputError:
        found = f"is {self.cells[row]!r}" if self.cells[row] else "is empty"
        return InputError(f"{self.path}, row {row}: {legible(f'{self.name} {found}, and {mend}')}")

    def _positive(self, row: int) -> float:
        text = re.sub(r"[\s'\u2019]", "", self.cells[row]).replace("\u2212", "-")
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped[1] == "," and not self.decimal:
            raise self.refusal(
                row, "its comma may part decimals or thousands; save it without thousands marks"
            )
        if grouped and self.decimal and grouped[1] != self.decimal:
            text = text.replace(grouped[1], "")
        elif "." in text and "," in text:
            text = text.replace(min(".,", key=text.rfind), "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not 1e-100 < value < 1e100:
            raise self.refusal(row, "should be a number above zero; mend or remove the row")
        return value


def read_columns(
    path: Path, names: Mapping[str, str], needed: tuple[str, ...]
) -> dict[str, Column]:
    """Read the columns whose headings are among `names`, which maps each to the name to return.

    Headings match in any letter case, by their letters alone. One of `needed` must be there.
    """
    text, found = _read_text(path), []
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for number, header in list(rows.items())[:_HEADER_WITHIN]:
            headings = [(names.get(name), unit) for name, unit in map(_heading, header)]
            if any(name in needed for name, _ in headings):
                body = {row: cells for row, cells in rows.items() if row > number}
                found.append((number, headings, body, delimiter))
                break
    if not found:
        raise InputError(
            f"{path}, row 1: has no column named {' or '.join(needed)}; name it in a row above "
            "the numbers, and save the file as CSV"
        )
    return _columns(path, *max(found, key=lambda it: len(it[1])))


def _columns(
    path: Path,
    header: int,
    headings: list[tuple[str | None, str]],
    body: dict[int, list[str]],
    delimiter: str,
) -> dict[str, Column]:
    for row, cells in body.items():
        if any(cells[len(headings) :]):
            raise InputError(
                f"{path}, row {row}: has more cells than the header; check its commas, or name "
                "every column"
            )
    texts: dict[str, tuple[str, dict[int, str]]] = {}
    for place, (name, unit) in enumerate(headings):
        if name in texts:
            raise InputError(f"{path}, row {header}: has two columns for {name}; remove one")
        if name:
            texts[name] = unit, {row: "".join(it[place : place + 1]) for row, it in body.items()}
    every = [text for _, cells in texts.values() for text in cells.values()]
    decimal = _decimal_mark(every) or ("," if delimiter == ";" and "," in "".join(every) else "")
    return {name: Column(path, name, *found, decimal) for name, found in texts.items()}


def _decimal_mark(numbers: list[str]) -> str:
    """Find it from a number in which it cannot part thousands."""
    plain = (text for text in numbers if not _GROUPED.fullmatch(text))
    return next((max(".,", key=text.rfind) for text in plain if re.search(r"\d[.,]\d", text)), "")


def _heading(text: str) -> tuple[str, str]:
    """Split a heading into the letters of its name, and its unit."""
    text = unicodedata.normalize("NFKC", text[:_LONGEST_HEADING]).replace("√", "sqrt")
    found = _HEADING.fullmatch(text)
    assert found
    name = found[1] + (found[2] or "") if found[1].lower() == "sqrt" else found[1]
    unit = "" if name != found[1] else found[2] or found[3] or ""
    return re.sub(r"[^a-z]", "", name.lower()), unit.strip()


def _rows(path: Path, text: str, delimiter: str) -> dict[int, list[str]]:
    """Number the rows from 1, and leave out empty ones and comments."""
    reader, rows = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter), {}
    try:
        for number, cells in enumerate(reader, 1):
            cells = [cell.strip() for cell in cells]
            if any(cells) and not re.match(r"#\s*\S", cells[0]):
                rows[number] = cells
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: cannot be read ({error}); save the file as CSV"
        ) from None
    return rows


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a spreadsheet's own file; save it as CSV")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
