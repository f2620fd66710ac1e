"""Keep a message readable, whatever it quotes from a damaged file."""

import re

_UNPRINTABLE = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_LONG_WORD = re.compile(r"(\S{150})\S{50,}(\S{100})")
_START, _END = 600, 250  # letters that are kept of a longer message; its end holds the mend


def legible(text: str) -> str:
    """Spell out control characters, which a terminal would obey, and shorten endless quotes."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    text = _LONG_WORD.sub(r"\1…\2", text)
    return text if len(text) <= _START + _END else f"{text[:_START]}…{text[-_END:]}"
