"""SU2's native text format, with one zone."""

import re

import numpy as np

from ebdg.arrays import Floats, groups_of
from ebdg.errors import InputError, inside, quoted
from ebdg.mesh.readers.cell_types import SU2
from ebdg.mesh.readers.content import Cells, Content
from ebdg.mesh.readers.numbers import parse_numbers, whole


def read_su2(text: str) -> Content:
    lines = [line for line in (raw.partition("%")[0].strip() for raw in text.split("\n")) if line]
    dimension, points, marker, place = 0, None, "", 0
    cells: list[Cells] = []
    markers_promised, markers = 0, 0
    while place < len(lines):
        key, is_keyword, value = (part.strip() for part in lines[place].partition("="))
        key, place = key.upper(), place + 1
        if not is_keyword:
            raise InputError(f"has {quoted(key)} where a keyword should be. Is the count above it too small?")
        if key.startswith("FFD_"):  # design data, which follow the mesh
            break
        if key in ("NELEM", "NPOIN", "MARKER_ELEMS"):
            count = _count(key, value)
            rows, place = lines[place : place + count], place + count
            with inside(f"marker {quoted(marker)}" if key == "MARKER_ELEMS" else key):
                if len(rows) < count or any("=" in row for row in rows):
                    raise InputError(f"is truncated or has a wrong count: it promises {count:,} lines.")
                if key == "NPOIN":
                    points = _points(rows, dimension)
                else:
                    cells += _cells(rows, (marker,) if key == "MARKER_ELEMS" else ())
            markers += key == "MARKER_ELEMS"
        elif key == "MARKER_TAG":
            marker = value
        elif key == "NMARK":
            markers_promised = _count(key, value)
        elif key == "NDIME":
            dimension = _count(key, value)
        elif key == "NZONE" and _count(key, value) > 1:
            raise InputError("has several zones; ebdg reads one.")
        elif key == "NPERIODIC":  # of old files; the case file pairs periodic boundaries
            break
    if points is None or not any(not piece.names for piece in cells):
        raise InputError("is truncated or is not an SU2 mesh: it needs both NELEM and NPOIN.")
    if markers < markers_promised:
        raise InputError(f"is truncated: it promises {markers_promised} markers but holds {markers}.")
    return Content(points, cells)


def _count(key: str, value: str) -> int:
    found = re.match(r"[0-9]{1,18}(?!\S)", value)
    if not found:
        raise InputError(f"has {key}= {quoted(value)}, which is not a count.")
    return int(found[0])


def _table(rows: list[str]) -> tuple[Floats, np.ndarray, np.ndarray]:
    """All the numbers, and each row's start and length. Rows differ: the index that ends one is optional."""
    numbers = parse_numbers("\n".join(rows))
    lengths = np.fromiter((len(row.split()) for row in rows), dtype=int, count=len(rows))
    if lengths.sum() != len(numbers):
        raise InputError("has numbers that run into one another.")
    return numbers, np.cumsum(lengths) - lengths, lengths


def _points(rows: list[str], dimension: int) -> Floats:
    if dimension not in (1, 2, 3):
        raise InputError("must follow NDIME= 2 or NDIME= 3.")
    numbers, starts, lengths = _table(rows)
    if (lengths < dimension).any():
        raise InputError(f"is truncated: point {lengths.argmin()} has fewer than {dimension} coordinates.")
    return numbers[starts[:, None] + np.arange(dimension)]


def _cells(rows: list[str], names: tuple[str, ...]) -> list[Cells]:
    numbers, starts, lengths = _table(rows)
    cells = []
    for number, members in groups_of(whole(numbers[starts])):
        if number not in SU2:
            raise InputError(f"cell {members[0]} has the unsupported cell type {number}.")
        kind = SU2[number]
        short = lengths[members] <= kind.corners
        if short.any():
            raise InputError(f"is truncated: cell {members[short.argmax()]} has fewer than {kind.corners} nodes.")
        cells.append(Cells(kind, whole(numbers[starts[members, None] + 1 + np.arange(kind.corners)]), members, names))
    return cells
