"""Damage a sample a little: its bytes, binary fields, words, numbers or lines."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace
from random import Random

from fuzz.samples import WORD, Sample

_LARGEST = 200_000  # bytes of a part
_NUMBER = re.compile(rb"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?")
_INTEGERS = [0, 1, 2, 3, 4, 8, 16, 255, 256, 10**4, 10**6, 10**9, 10**12]
_INTEGERS += [2**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1)]
_REALS = ["0.", "-0.0", "0.5", "1e-7", "1e-30", "1e-160", "5e-324", "1e9", "1e30", "1e38", "1e99"]
_REALS += ["1e160", "1.7e308", "1e999", "nan", "inf", "-inf"]
_ODD_NUMBERS = [
    "",
    "-",
    ".",
    "1,5",
    "1.5D2",
    "1.5-3",
    "1_0",
    "0x10",
    "²",
    "٣",
    "9" * 30,
    "9" * 5000,
]
_MARKS = [
    *" \t\n\r\0\x1a,;:.=*+-#$&\"'\\()[]{}<>",
    "\ufeff",
    "\u00a0",
    "é",
    "[]",
    "{}",
    '""',
    "true",
]

type Mutation = Callable[[bytes, list[bytes], Random], bytes]


def mutated(sample: Sample, words: list[bytes], rng: Random) -> Sample:
    """Apply one mutation or a few. `words` are those of all the reader's samples."""
    parts = dict(sample.parts)
    for _ in range(rng.choice([1, 1, 1, 2, 2, 3, 6])):
        name = rng.choice(sorted(parts))
        kinds = _BINARY if b"\0" in parts[name] else _TEXT
        parts[name] = rng.choice(kinds)(parts[name] or b"0", words, rng)[:_LARGEST]
    return replace(sample, parts=parts)


def _bytes(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Flip a bit, or insert, drop, repeat or overwrite a few bytes, or cut the file off."""
    at = _place(data, rng)
    end, other = at + rng.choice([1, 1, 2, 4, 16, 100]), _place(data, rng)
    middle = [
        bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 : end],
        rng.randbytes(end - at),
        data[other : other + end - at],
        data[at:end] * rng.choice([0, 0, 0, 2, 2, 50, 5000]),
        rng.choice(_MARKS).encode() + data[at + rng.randrange(2) : end],
    ]
    return data[:at] if rng.random() < 0.1 else data[:at] + rng.choice(middle) + data[end:]


def _field(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Set a binary integer or real, as in a header, to an extreme value or a nearby one."""
    size, order = rng.choice([1, 2, 2, 4, 4, 8]), rng.choice("<<<>")
    at = _place(data, rng) // (step := rng.choice([1, 2, size])) * step
    if size >= 4 and rng.random() < 0.2:
        real = float(rng.choice(_REALS))
        real = real if size == 8 or abs(real) < 3e38 else real * float("inf")
        new = struct.pack(order + "fd"[size == 8], real)
    else:
        old = int.from_bytes(data[at : at + size], "little" if order == "<" else "big")
        value = rng.choice([rng.choice(_INTEGERS), rng.randrange(20), old + 1, old - 1, 2 * old])
        new = (value % 256**size).to_bytes(size, "little" if order == "<" else "big")
    if size >= 4 and rng.random() < 0.2:  # at every copy, so that a moved corner stays shared
        return data.replace(data[at : at + size], new)
    return data[:at] + new + data[at + size :]


def _number(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Change a number in the text, to another of the file, a nearby one or an extreme one."""
    if not (found := _match(_NUMBER, data, rng)):
        return data
    old = float(found[0])
    near = old + rng.choice([1, -1]) * rng.choice([1, 1, 0.5, 1e-3, 1e-5, 1e-7, 1e-12])
    choices = [
        f"{near:.15g}",
        (_match(_NUMBER, data, rng) or found)[0].decode(),
        str(rng.randrange(-2, 20)),
        rng.choice(["", "", "-"]) + str(rng.choice(_INTEGERS)),
        rng.choice(_REALS + _ODD_NUMBERS),
    ]
    return _put(_NUMBER, found, rng.choice(choices).encode(), rng)


def _scale(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Give all decimal fractions an exponent, as another unit would."""
    exponent = rng.choice([-310, -200, -120, -60, -29, -9, 9, 29, 60, 90, 200, 307])
    return re.sub(rb"(?<=[ ,(\[])-?\d+\.\d*(?=[\s,)\]])", rb"\g<0>e%d" % exponent, data)


def _word(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Swap a keyword, a name or a value for another, or cut it short."""
    if not (found := _match(WORD, data, rng)):
        return data
    old, other = found[0], rng.choice(words)
    choices = [other, other, other, old[: rng.randrange(len(old))], old.swapcase()]
    return _put(WORD, found, rng.choice([*choices, rng.choice(_MARKS).encode()]), rng)


def _value(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Give a key or an attribute the value of another, or a bare word or number."""
    pattern = re.compile(rb"""(?<==) ?(?:"[^"\n]*"|\[[^\]\n]*\]|\{[^}\n]*\}|[^,\s]+)""")
    if not (found := _match(pattern, data, rng)):
        return _number(data, words, rng)
    other = (_match(pattern, data, rng) or found)[0]
    choices = [other, other, b"[%s]" % other, b'"%s"' % rng.choice(words), b"[]", b"{}", b"true"]
    return _put(pattern, found, rng.choice([*choices, b"1", b'""', b"2000-01-01"]), rng)


def _lines(data: bytes, words: list[bytes], rng: Random) -> bytes:
    """Drop, repeat, move, join or reverse some lines."""
    lines = data.splitlines(keepends=True)
    at = rng.randrange(len(lines))
    end = at + rng.choice([1, 1, 1, 2, 3, 7, rng.randint(1, len(lines))])
    some = lines[at:end]
    joined = [line.rstrip() + b" " for line in some]
    lines[at:end] = rng.choice([[], [], some, some, some[::-1], joined, some * 2, some * 40])
    if rng.random() < 0.5:
        lines.insert(rng.randint(0, len(lines)), b"".join(some))
    return b"".join(lines)


def _place(data: bytes, rng: Random) -> int:
    """Pick a byte, more often in the header, and seldom within a long stretch of zeros."""
    for _ in range(20):
        at = rng.randrange(min(len(data), 128) if rng.random() < 0.1 else len(data))
        if any(data[max(0, at - 3) : at + 2]):
            break
    return at


def _match(pattern: re.Pattern[bytes], data: bytes, rng: Random) -> re.Match[bytes] | None:
    found = list(pattern.finditer(data))
    return rng.choice(found) if found else None


def _put(pattern: re.Pattern[bytes], found: re.Match[bytes], new: bytes, rng: Random) -> bytes:
    """Replace one match, or now and then all its equals, which keeps a file consistent."""
    data = found.string
    if rng.random() < 0.3:  # in a field of fixed width
        new = new.rjust(len(found[0]))
    if rng.random() < 0.25:
        return pattern.sub(lambda other: new if other[0] == found[0] else other[0], data)
    return data[: found.start()] + new + data[found.end() :]


_TEXT: list[Mutation] = [*[_number] * 8, *[_word, _lines, _bytes] * 4, *[_value] * 3, _scale]
_BINARY: list[Mutation] = [*[_field] * 6, _bytes, _bytes, _number, _word]
