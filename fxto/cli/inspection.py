"""What `fxto inspect` prints and writes about a CAD file."""

import json
from pathlib import Path

from fxto.cli import console
from fxto.errors import InputError
from fxto.formats.cad.measures import measure
from fxto.formats.cad.read import read_part
from fxto.formats.refusals import about
from fxto.output.faces import face_rows, faces_html, size_lines
from fxto.runtime.files import write_bytes
from fxto.runtime.remarks import collecting_remarks


def inspect_file(path: Path, page: Path | None, as_json: bool) -> None:
    page = page or Path(f"{path.stem}.faces.html")
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir() or not page.parent.is_dir():
        raise InputError(f"--page {page}: give an .html file in a folder that exists")
    with collecting_remarks() as remarks, about(path, key=""):
        part = read_part(path, None, {})
    facts = measure(part)
    try:
        write_bytes(page, faces_html(path.name, part.envelope, facts).encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write {page} ({error.strerror}); give another --page") from None
    if as_json:
        console.say(json.dumps(facts | {"warnings": remarks}, indent=2))
    else:
        console.say("\n".join(size_lines(facts)))
        console.table(face_rows(facts))
        console.say(f"\nTo turn the part and click its faces, open {page}")
    for text in remarks:
        console.warn(text)
