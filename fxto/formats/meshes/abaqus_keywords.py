"""Split an Abaqus or CalculiX .inp file into keywords, with their names spelled out."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fxto.errors import InputError
from fxto.formats.meshes.included import Deck
from fxto.formats.refusals import damaged, warn

_INCLUDE = re.compile(
    r"^[ \t]*\* *INC(?:L|LU|LUD|LUDE)?\s*,\s*I(?:N|NP|NPU|NPUT)?\s*=\s*"
    r'(?:"([^"\n]+)"|([^"\n,]+)).*',
    re.I | re.M,
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_MESH_KEYWORDS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
NOT_JOINING = ("CYCLICSYMMETRY", "MULTISTAGE", "FLUIDPERIODIC", "FLUIDCYCLIC")
"""The parameters of a *TIE that relates two faces which do not touch."""
# All parameters of the mesh keywords, and of the others those that matter here.
_PARAMETERS: dict[str, tuple[str, ...]] = {
    "NODE": ("NSET", "INPUT", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT", "FILE", "OFFSET", "SOLIDELEMENTNUMBERING"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"),
    "SURFACE": (
        *("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL", "INPUT", "TRIM", "PROPERTY"),
        *("REGIONTYPE", "FILLETRADIUS", "MAXRATIO", "NOOFFSET", "NOTHICK", "SCALETHICK"),
    ),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART", "INSTANCE", "LIBRARY"),
    "TIE": ("NAME", "POSITIONTOLERANCE", "TIEDNSET", "NOROTATION", "NOTHICKNESS", *NOT_JOINING),
}
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
SECTIONS = (
    *("SOLIDSECTION", "SHELLSECTION", "SHELLGENERALSECTION", "MEMBRANESECTION"),
    *("BEAMSECTION", "BEAMGENERALSECTION"),
)
CONNECTORS = {
    name.replace(" ", ""): f"*{name}"
    for name in (
        *("EQUATION", "MPC", "RIGID BODY", "COUPLING", "KINEMATIC COUPLING", "FASTENER"),
        *("DISTRIBUTING COUPLING", "SHELL TO SOLID COUPLING", "EMBEDDED ELEMENT", "FOUNDATION"),
        *("CONTACT", "CONTACT PAIR", "PRE-TENSION SECTION", "NONSTRUCTURAL MASS", "MODEL CHANGE"),
    )
}
"""The keywords that make the structure more than its cells, as messages spell them."""
_KNOWN = {
    *(*_PARAMETERS, *GENERATORS, *SECTIONS, *CONNECTORS),
    *("INCLUDE", "SYSTEM", "ASSEMBLY", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY"),
    *("KINEMATIC", "DISTRIBUTING"),  # whole keywords, though they begin others
}
_SHORTEST_FLAG = 3  # letters; a shorter word after a comma is taken for the name of a set


@dataclass(frozen=True)
class Keyword:
    """A line such as `*Nset, nset=wall`, and the data lines that follow it."""

    name: str  # in capitals, without spaces
    options: dict[str, str]  # their names are so too
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [item.strip().strip('"') for item in line.rstrip(", \t").split(",")]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise damaged(f"*{self.name} has no {name}")
        return self.options[name]

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """Spell out a parameter's value. The first choice is the default."""
        return _spelled_out(self.options.get(name) or choices[0], choices)


def read_keywords(path: Path) -> list[Keyword]:
    """Read all keywords in order, with those of included files."""
    deck, keywords = Deck(path, _INCLUDE), list[Keyword]()
    is_open, last = False, "\n"  # a keyword line that ends in a comma may go on
    for last in deck.lines():
        line = last.strip()
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            name, _, line = line[1:].partition(",")
            keywords.append(Keyword(_keyword_name(name), {}))
        elif not (is_open and _holds_parameters(keywords[-1].name, line)):
            is_open = False
            if keywords:
                keywords[-1].lines.append(line)
            continue
        _add_parameters(keywords[-1], line, deck)
        is_open = last.rstrip().endswith(",")
    if not any(keyword.name == "NODE" for keyword in keywords):
        raise InputError("has no *NODE; give a whole Abaqus or CalculiX input file")
    # The format has no mark at its end, and a number that is cut short is still a number.
    if keywords[-1].name in _MESH_KEYWORDS and not last.endswith("\n"):
        raise InputError("seems truncated in its last line; if it is whole, add a line break")
    return keywords


def real(text: str) -> float:
    """Read a number as Fortran writes it. A blank is zero."""
    return float(text.upper().replace("D", "E") or 0)


def _squeezed(word: str) -> str:
    return "".join(word.split()).upper()


def _spelled_out(word: str, known: Collection[str]) -> str:
    """Complete a word that was cut short. One that begins no known word stays as it is."""
    word = _squeezed(word)
    if not word or word in known:
        return word
    matches = sorted(name for name in known if name.startswith(word))
    if len(matches) > 1:
        raise InputError(f"has {word}, which may be {' or '.join(matches)}; spell it out")
    return matches[0] if matches else word


def _keyword_name(word: str) -> str:
    name = _spelled_out(word, _KNOWN)
    if name == "INCLUDE":
        raise damaged("*INCLUDE has no INPUT")
    return name[:-1] if name.endswith("S") and name[:-1] in _MESH_KEYWORDS else name


def _holds_parameters(name: str, line: str) -> bool:
    if re.match(r"[A-Za-z\s,-]+=", line):
        return True
    words, known = list(map(_squeezed, _FIELD.findall(line))), _PARAMETERS.get(name, ())
    return all(len(w) >= _SHORTEST_FLAG and any(p.startswith(w) for p in known) for w in words)


def _add_parameters(keyword: Keyword, line: str, deck: Deck) -> None:
    known = _PARAMETERS.get(keyword.name, ("ELSET",) if keyword.name in SECTIONS else ())
    for item in filter(str.strip, _FIELD.findall(line)):
        word, _, value = item.partition("=")
        name = _spelled_out(word, known)
        keyword.options[name] = value.strip().strip('"')
        if keyword.name not in _MESH_KEYWORDS:
            continue
        if name not in known:
            warn(f"the parameter {name} of *{keyword.name} is unknown, and ignored")
        elif name == "INPUT":
            lines = map(str.strip, deck.included(keyword.options[name]))
            keyword.lines.extend(line for line in lines if line and not line.startswith("**"))
