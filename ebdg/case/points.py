"""Lists of points, as spreadsheets and scripts save them."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from ebdg.arrays import Floats
from ebdg.errors import InputError, inside, plain, quoted
from ebdg.files import decode, read_bytes

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?!N/?[ADV]$|\S+[!?]$)")  # but not a spreadsheet's #N/A or #DIV/0!
_SEMICOLONS = "With decimal commas, part the columns by semicolons."
Row = tuple[int, list[str]]  # with its line's number


def read_points(path: Path, dimension: int) -> Floats:
    with inside(plain(path)):
        text = decode(read_bytes(path)).replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
        lines = [(number, line.strip(" ")) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
        data = [line for _, line in lines if not line.startswith("#")]
        if not data:
            raise InputError("holds no points.")
        delimiter = _delimiter(data[len(data) // 2 :])
        rows = [(number, _split(line, delimiter)) for number, line in lines]
        columns, width, rows = _find_columns(rows, "xyz"[:dimension])
        rows = [row for row in rows if not _COMMENT.match(row[1][0])]
        if width == 1 and delimiter == ",":  # under a header of one column, a comma can only be a decimal one
            rows = [(number, [",".join(cells)]) for number, cells in rows]
        return _numbers(rows, columns, width)


def _delimiter(lines: list[str]) -> str | None:
    """None stands for white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines[:100]]
    for delimiter in ";\t|":
        if any(delimiter in line for line in unquoted):
            return delimiter
    spaced = all(re.search(r"\d +[-+\d.]", line) and all(map(_NUMBER.fullmatch, line.split())) for line in unquoted)
    return None if spaced else ","


def _split(line: str, delimiter: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is not a table of points: {error}.") from None
    cells = [cell.strip().strip("'") for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _axis_named(cell: str) -> str:
    """Both "X [m]" and ParaView's "Points:0" are x."""
    name = re.sub(r"\s*[\[(].*[\])]$", "", cell.lstrip("# ")).strip().lower()
    return "xyz"[int(name[-1])] if re.fullmatch(r"points[:_][012]", name) else name


def _find_columns(rows: list[Row], axes: str) -> tuple[list[int], int, list[Row]]:
    """Which cell of a row is each coordinate, how many cells a row has, and the rows below the header."""
    for index, (number, cells) in enumerate(rows):
        names = [_axis_named(cell) for cell in cells if cell != "#"]
        if set(axes) <= set(names):
            if twice := [axis for axis in axes if names.count(axis) > 1]:
                raise InputError(f"line {number} has two columns named {twice[0]}.")
            return [names.index(axis) for axis in axes], len(names), rows[index + 1 :]
        if _COMMENT.match(cells[0]):
            continue
        if all(map(_NUMBER.fullmatch, cells)):
            if len(cells) != len(axes):
                raise InputError(
                    f"line {number} has {len(cells)} numbers and no header above it, but the mesh is {len(axes)}D. "
                    f"Start the file with the line {','.join(axes)}. {_SEMICOLONS}"
                )
            return list(range(len(axes))), len(axes), rows[index:]
        is_header = set(names) & set("xyz") or (
            len(cells) == len(axes) > 1 and index + 1 < len(rows) and all(map(_NUMBER.fullmatch, rows[index + 1][1]))
        )
        if is_header or any(map(_NUMBER.fullmatch, cells)) or re.match(r"[-+.\d]\S*$", cells[0]):
            raise InputError(
                f"line {number}, {quoted(','.join(cells))}, is neither a point nor a header with {', '.join(axes)}."
            )
    raise InputError(f"holds no points. It needs the columns {', '.join(axes)}.")


def _numbers(rows: list[Row], columns: list[int], width: int) -> Floats:
    if not rows:
        raise InputError("holds no points.")
    for number, cells in rows:
        if not max(columns) < len(cells) <= width:
            hint = f" {_SEMICOLONS}" if len(cells) > width else ""
            raise InputError(f"line {number} does not have {width} columns but {len(cells)}.{hint}")
    texts = [(number, cells[column]) for number, cells in rows for column in columns]
    commas = [(number, text) for number, text in texts if "," in text]
    if commas and any("." in text for _, text in texts):
        raise InputError(
            f"line {commas[0][0]}: {quoted(commas[0][1])} has a comma, and the file has decimal points too. "
            "Use one kind, and no thousands separators."
        )
    values = []
    for number, text in texts:
        try:
            value = float(text.replace(",", ".").lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"line {number}: {quoted(text)} is not a number.")
        values.append(value)
    return np.array(values).reshape(-1, len(columns))
