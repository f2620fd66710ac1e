"""The numbers in one section of a .msh file, whether it is text or binary."""

import warnings

import numpy as np

from fxto.formats.refusals import damaged


class Numbers:
    """Reads a section's numbers in turn. Kinds are "int", "size" and "real"."""

    def __init__(self, body: bytes, types: dict[str, str] | None, whole: bool = False) -> None:
        self.types = types
        self.at = 0
        if types is not None:
            self.data: np.ndarray = np.frombuffer(body, np.uint8)
            return
        with warnings.catch_warnings(action="error"):  # NumPy before 2.3 only warns of a stray word
            self.data = np.fromstring(body, np.int64 if whole else np.float64, sep=" ")

    def peek(self, kind: str, count: int) -> np.ndarray:
        """The next `count` numbers, or as many as are left."""
        if self.types is None:
            return self.data[self.at : self.at + count]
        step = np.dtype(self.types[kind]).itemsize
        count = min(count, (len(self.data) - self.at) // step)
        return self.data[self.at : self.at + count * step].view(self.types[kind])

    def take(self, kind: str, count: int) -> np.ndarray:
        values = self.peek(kind, count)
        if len(values) != count:
            raise damaged("a section is shorter than it says")
        self.at += count if self.types is None else values.nbytes
        with np.errstate(invalid="raise"):
            return values.astype(np.float64 if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> list[int]:
        """A list of integers that is led by its length."""
        return self.take("int", self.one("size")).tolist()

    def finish(self) -> None:
        rest = self.data[self.at :]
        if len(rest) and (self.types is None or rest.tobytes().strip()):
            raise damaged("a section is longer than it says")
