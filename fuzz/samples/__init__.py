"""Small valid files in each reader's dialects, from which the mutations start."""

import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

type Files = dict[str, bytes]

WORD = re.compile(rb"[A-Za-z_][\w-]*")


@dataclass(frozen=True)
class Sample:
    """A file or folder to read, with the files that it names."""

    main: str
    parts: Files  # what is mutated
    # Makes the files from the parts. It encodes them or adds checksums, which a mutation would
    # otherwise only break.
    pack: Callable[[Files], Files] = dict

    def files(self) -> Files:
        return self.pack(self.parts)

    def words(self) -> list[bytes]:
        return [word for data in self.parts.values() for word in WORD.findall(data)]


def single(name: str, data: bytes | str) -> Sample:
    return Sample(name, {name: data.encode() if isinstance(data, str) else data})


def encoded(sample: Sample, encoding: str, line_end: str = "\r\n") -> Sample:
    """Make a sample that is saved in another encoding after its text is mutated."""

    def save(data: bytes) -> bytes:
        return data.decode(errors="replace").replace("\n", line_end).encode(encoding, "replace")

    return Sample(sample.main, sample.parts, lambda parts: {n: save(d) for n, d in parts.items()})


def write(folder: Path, files: Files) -> None:
    """Make a folder that holds these files and no others."""
    shutil.rmtree(folder, ignore_errors=True)
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
