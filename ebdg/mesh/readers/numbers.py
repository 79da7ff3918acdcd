"""Reads runs of numbers from a section of a file, text or binary, and never more than it holds."""

import re
import warnings

import numpy as np

from ebdg.arrays import Floats, Ints
from ebdg.errors import InputError, quoted


def parse_numbers(text: bytes | str) -> Floats:
    """Numbers apart by white space."""
    if not text.strip():
        return np.empty(0)
    try:
        with warnings.catch_warnings(action="error"):  # NumPy before 2.3 only warns of what it cannot read
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        words = text.decode("latin-1") if isinstance(text, bytes) else text
        odd = re.search(r"(?<!\S)(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?!\S))\S+", words, re.ASCII)
        raise InputError(f"has {quoted(odd[0] if odd else words)} where a number should be.") from None


def whole(numbers: np.ndarray) -> Ints:
    if numbers.dtype.kind == "f":
        odd = ~(np.abs(numbers) < 2**53) | (numbers != np.floor(numbers))
        if odd.any():
            raise InputError(f"has {numbers[odd][0]} where a whole number should be.")
    return numbers.astype(np.int64)


class Numbers:
    """A cursor. The `kind`s are Gmsh's: "int", "size" and "double"."""

    def __init__(self, data: bytes, types: dict[str, np.dtype] | None = None) -> None:
        """`types` gives the kinds' binary forms; without it the data are text."""
        self._types = types
        self._data = np.frombuffer(data, np.uint8) if types else parse_numbers(data)
        self._place = 0

    def remaining(self, kind: str) -> int:
        return (len(self._data) - self._place) // (self._types[kind].itemsize if self._types else 1)

    def peek(self, kind: str, count: int) -> np.ndarray:
        if not 0 <= count <= (left := self.remaining(kind)):
            raise InputError(f"is truncated or has a wrong count: it promises {count:,} numbers but holds {left:,}.")
        if not self._types:
            return self._data[self._place : self._place + count]
        dtype = self._types[kind]
        return self._data[self._place : self._place + count * dtype.itemsize].view(dtype)

    def take(self, kind: str, count: int) -> np.ndarray:
        values = self.peek(kind, count)
        self._place += values.nbytes if self._types else count
        return values.astype(float) if kind == "double" else whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def count(self, kind: str) -> int:
        """The length of a list that follows, which cannot be longer than the data left."""
        count = self.one(kind)
        self.peek("int", count)
        return count

    def finish(self) -> None:
        if self.remaining("int"):
            raise InputError("holds more than its counts say.")
