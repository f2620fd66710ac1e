"""Decode a text file in the encodings that editors and shells save."""

import codecs

_MARKS = {  # UTF-32's little-endian mark begins like UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark: which of the first four bytes are zero, if the text starts in ASCII.
_ZEROS = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}


def wide_encoding(data: bytes) -> str | None:
    """Name the codec of text in UTF-16 or UTF-32. Other text has none."""
    marked = (codec for mark, codec in _MARKS.items() if data.startswith(mark))
    by_zeros = (codec for zeros, codec in _ZEROS.items() if zeros == tuple(not b for b in data[:4]))
    return next(marked, None) or next(by_zeros, None)


def decoded(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252, with all lines ending in a line feed."""
    if codec := wide_encoding(data):
        text = data.decode(codec, errors="replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Files that were joined keep their byte order marks, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
