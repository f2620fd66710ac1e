"""Check that a PNG holds the pixels that its header promises. Pillow leaves missing rows black."""

import struct
import zlib
from pathlib import Path

from fxto.formats.scans.volume import damage

_SIGNATURE = 8  # bytes
_SAMPLES = {2: 3, 4: 2, 6: 4}  # of a pixel, by the type of colour; the others have one
_PIECE = 2**14  # bytes that are inflated at a time


def check_chunks(path: Path) -> None:
    """Refuse a chunk that reaches past the file's end, and a first frame that lacks rows."""
    size, inflater, lacking = path.stat().st_size, zlib.decompressobj(), 0
    with path.open("rb") as file:
        at = file.seek(_SIGNATURE)
        while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
            length, kind = struct.unpack(">I4s", head)
            if at + 8 + length > size:
                raise damage(path, "a chunk reaches past its end")
            if kind == b"IHDR":
                width, height, depth, colour = struct.unpack(">IIBB", file.read(10))
                # Each row starts with the byte of its filter. Interlacing only adds more of them.
                lacking = height * (1 + -(-width * depth * _SAMPLES.get(colour, 1) // 8))
            for start in range(0, length if kind == b"IDAT" else 0, _PIECE):
                if lacking > 0 and not inflater.eof:
                    lacking -= len(inflater.decompress(file.read(min(_PIECE, length - start))))
            at = file.seek(at + 12 + length)
    if lacking > 0:
        raise damage(path, "it has fewer pixels than its header says")
