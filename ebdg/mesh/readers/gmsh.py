"""Gmsh's MSH formats 2.2 and 4.1, text and binary."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ebdg.arrays import Floats, Ints, groups_of
from ebdg.errors import InputError, inside, quoted
from ebdg.files import decode
from ebdg.mesh.readers.cell_types import GMSH, CellType
from ebdg.mesh.readers.content import FARTHEST, Cells, Content
from ebdg.mesh.readers.numbers import Numbers, whole


def read_gmsh(data: bytes) -> Content:
    if b"\n" not in data[:200]:
        data = data.replace(b"\r", b"\n")
    sections: dict[str, bytes] = {}
    for name, body in _sections(data):
        sections.setdefault(name, body)
    if "MeshFormat" not in sections:
        raise InputError("is not a Gmsh file: it has no $MeshFormat section.")
    header, _, marker = sections["MeshFormat"].lstrip().partition(b"\n")
    version, binary, size, *_ = [*decode(header).split(), "", "", ""]
    if version not in ("2", "2.0", "2.1", "2.2", "4.1") or binary not in ("0", "1") or size not in ("4", "8"):
        raise InputError(f"has the format line {quoted(decode(header).strip())}. Save it as MSH 4.1 or 2.2.")
    endian = ">" if marker.startswith(b"\0") else "<"
    types = {"int": np.dtype(f"{endian}i4"), "size": np.dtype(f"{endian}i{size}"), "double": np.dtype(f"{endian}f8")}
    return (_Version4 if version == "4.1" else _Version2)(sections, types if binary == "1" else None).read()


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    opening, place = re.compile(rb"^[ \t]*\$(\w{1,60})[ \t\r]*$\n?", re.MULTILINE), 0
    while found := opening.search(data, place):
        end = data.find(b"$End" + found[1], found.end())
        if end < 0:
            raise InputError(f"is truncated: its ${found[1].decode()} section has no end.")
        yield found[1].decode(), data[found.end() : end]
        place = end + 1


def _cell_type(number: int, label: int) -> CellType:
    if number not in GMSH:
        raise InputError(
            f"cell {label} has the unsupported cell type {number}. Supported are Lagrange cells of geometry orders "
            "1 to 4, and incomplete ones of order 2."
        )
    return GMSH[number]


class _Reader(ABC):
    """What the two versions share."""

    def __init__(self, sections: dict[str, bytes], types: dict[str, np.dtype] | None) -> None:
        self.sections, self.types = sections, types
        lines = decode(sections.get("PhysicalNames", b"")).split("\n")
        rows = (re.fullmatch(r'\s*(\d)\s+(-?\d{1,18})\s+"?(.*?)"?', line.rstrip()) for line in lines)
        self.physical_names = {(int(row[1]), abs(int(row[2]))): row[3] for row in rows if row and row[3]}

    def read(self) -> Content:
        node_section = "ParametricNodes" if "ParametricNodes" in self.sections else "Nodes"
        for name in (node_section, "Elements"):
            if name not in self.sections:
                raise InputError(f"is truncated or incomplete: it has no ${name} section.")
        with inside(f"${node_section}"):
            tags, self.points = self.read_nodes(node_section)
            self.tag_order = np.argsort(tags, kind="stable")
            self.tags = tags[self.tag_order]
            if not len(tags):
                raise InputError("is empty.")
            if (repeated := np.diff(self.tags) == 0).any():
                raise InputError(f"lists node {self.tags[repeated.argmax()]} twice.")
        cells = self.read_cells()
        with inside("$Periodic"):
            return Content(self.points, cells, self.periodic_shifts() if "Periodic" in self.sections else [])

    def periodic_shifts(self) -> list[Floats]:
        """The distinct translations between periodic entities, shortest first. Rotations are left out."""
        shifts: list[Floats] = []
        for pairs in self.read_periodic_pairs():
            nodes = self.indices(pairs.reshape(-1, 2))
            ends = np.clip(self.points[nodes[(nodes >= 0).all(axis=1)]], -FARTHEST, FARTHEST)
            moves = ends[:, 1] - ends[:, 0]
            slack = 1e-6 * np.abs(moves).max(initial=0)
            is_translation = slack > 0 and np.ptp(moves, axis=0).max() < slack
            if is_translation and all(np.abs(moves[0] - known).max() > slack for known in shifts):
                shifts.append(moves[0])
        return sorted(shifts, key=lambda shift: shift @ shift)

    def indices(self, tags: Ints) -> Ints:
        """Of nodes, or -1 for a tag that no node has."""
        dense = self.tags[-1] - self.tags[0] == len(self.tags) - 1
        places = np.clip(tags - self.tags[0] if dense else np.searchsorted(self.tags, tags), 0, len(self.tags) - 1)
        return np.where(self.tags[places] == tags, self.tag_order[places], -1)

    def names(self, dimension: int, groups: Ints) -> tuple[str, ...]:
        """A group without a name goes by its number."""
        return tuple(self.physical_names.get((dimension, tag), str(tag)) for tag in np.abs(groups).tolist() if tag)

    @abstractmethod
    def read_nodes(self, section: str) -> tuple[Ints, Floats]:
        """Tags and coordinates."""

    @abstractmethod
    def read_cells(self) -> list[Cells]:
        """Of every dimension."""

    @abstractmethod
    def read_periodic_pairs(self) -> Iterator[Ints]:
        """For each pair of periodic entities, the tags of their nodes, each followed by its partner's."""


class _Version2(_Reader):
    def counted(self, section: str) -> tuple[int, Numbers]:
        """The count is text even in a binary file."""
        line, _, body = self.sections[section].lstrip().partition(b"\n")
        numbers = Numbers(body, self.types)
        count = Numbers(line).one("int")
        numbers.peek("int", count)
        return count, numbers

    def read_nodes(self, section: str) -> tuple[Ints, Floats]:
        count, numbers = self.counted(section)
        if section == "ParametricNodes":
            tags, points = np.empty(count, dtype=int), np.empty((count, 3))
            for node in range(count):
                tags[node], points[node] = numbers.one("int"), numbers.take("double", 3)
                dimension, _ = numbers.take("int", 2)
                numbers.take("double", dimension % 3)
            return tags, points
        if self.types:
            rows = numbers.peek("int", 7 * count).view([("tag", self.types["int"]), ("at", self.types["double"], 3)])
            return rows["tag"].astype(int), rows["at"].astype(float)
        table = numbers.take("double", 4 * count).reshape(count, 4)
        numbers.finish()
        return whole(table[:, 0]), table[:, 1:]

    def read_cells(self) -> list[Cells]:
        runs: dict[tuple[CellType, int], list[Ints]] = {}
        with inside("$Elements"):
            count, numbers = self.counted("Elements")
            while count > 0:
                kind, tag_count, rows = (self.binary_run if self.types else self.text_run)(numbers, count)
                runs.setdefault((kind, tag_count), []).append(rows)
                count -= len(rows)
            numbers.finish()
        cells = []
        for (kind, tag_count), pieces in runs.items():
            rows = np.vstack(pieces)
            for group, members in groups_of(rows[:, 1] if tag_count else 0 * rows[:, 0]):
                nodes = self.indices(rows[members, 1 + tag_count :])
                cells.append(Cells(kind, nodes, rows[members, 0], self.names(kind.dimension, np.array([group]))))
        return cells

    def text_run(self, numbers: Numbers, most: int) -> tuple[CellType, int, Ints]:
        """The next cells that have one type and one count of tags, as rows of label, tags and nodes."""
        label, number, tag_count = whole(numbers.peek("int", 3)).tolist()
        kind = _cell_type(number, label)
        rows = _take_run(numbers, 3 + _checked(tag_count) + len(kind.nodes), slice(1, 3), most)
        return kind, tag_count, np.delete(rows, [1, 2], axis=1)

    def binary_run(self, numbers: Numbers, most: int) -> tuple[CellType, int, Ints]:
        """Gmsh gives each cell a header of its own, though the format lets many share one."""
        number, following, tag_count, label = whole(numbers.peek("int", 4)).tolist()
        kind = _cell_type(number, label)
        width = 1 + _checked(tag_count) + len(kind.nodes)
        rows = _take_run(numbers, 3 + max(following, 1) * width, slice(0, 3), most)
        return kind, tag_count, rows[:, 3:].reshape(-1, width)

    def read_periodic_pairs(self) -> Iterator[Ints]:
        numbers = Numbers(re.sub(rb"Affine[^\n]*", b"", self.sections["Periodic"]))
        for _ in range(numbers.count("int")):
            numbers.take("int", 3)
            yield numbers.take("int", 2 * numbers.count("int"))


def _checked(tag_count: int) -> int:
    if tag_count < 0:
        raise InputError(f"gives a cell {tag_count} tags.")
    return tag_count


def _take_run(numbers: Numbers, width: int, header: slice, most: int) -> Ints:
    """Rows for as long as their headers equal the first's. The window grows, so short runs stay cheap."""
    most, window = max(1, min(most, numbers.remaining("int") // width)), 16
    while True:
        rows = numbers.peek("int", width * min(window, most)).reshape(-1, width)
        differs = (rows[:, header] != rows[0, header]).any(axis=1)
        if differs.any() or window >= most:
            return numbers.take("int", width * (int(differs.argmax()) or len(rows))).reshape(-1, width)
        window *= 4


class _Version4(_Reader):
    def read_nodes(self, section: str) -> tuple[Ints, Floats]:
        numbers = Numbers(self.sections[section], self.types)
        tags, points = [np.empty(0, dtype=int)], [np.empty((0, 3))]
        block_count = numbers.count("size")
        numbers.take("size", 3)
        for _ in range(block_count):
            dimension, _, parametric = numbers.take("int", 3).tolist()
            count, width = numbers.count("size"), 3 + (dimension % 4 if parametric else 0)
            tags.append(numbers.take("size", count))
            points.append(numbers.take("double", count * width).reshape(count, width)[:, :3])
        numbers.finish()
        return np.concatenate(tags), np.vstack(points)

    def read_entities(self, section: str) -> dict[tuple[int, int], tuple[str, ...]]:
        """The names of each entity, by its dimension and tag."""
        numbers, partitioned = Numbers(self.sections[section], self.types), section == "PartitionedEntities"
        if partitioned:
            numbers.one("size")
            numbers.take("int", 2 * numbers.count("size"))
        names = {}
        for dimension, count in enumerate([numbers.count("size") for _ in range(4)]):
            for _ in range(count):
                tag, parent_dimension = numbers.one("int"), dimension
                if partitioned:
                    parent_dimension, _ = numbers.take("int", 2).tolist()
                    numbers.take("int", numbers.count("size"))
                numbers.take("double", 6 if dimension else 3)
                groups = numbers.take("int", numbers.count("size"))
                # The interface between two partitions carries the groups of the volume that it cuts.
                names[dimension, tag] = self.names(dimension, groups) if parent_dimension == dimension else ()
                if dimension:
                    numbers.take("int", numbers.count("size"))
        return names

    def read_cells(self) -> list[Cells]:
        names: dict[tuple[int, int], tuple[str, ...]] = {}
        for section in ("Entities", "PartitionedEntities"):
            with inside(f"${section}"):
                names |= self.read_entities(section) if section in self.sections else {}
        cells = []
        with inside("$Elements"):
            numbers = Numbers(self.sections["Elements"], self.types)
            block_count = numbers.count("size")
            numbers.take("size", 3)
            for _ in range(block_count):
                dimension, entity, number = numbers.take("int", 3).tolist()
                if count := numbers.count("size"):
                    kind = _cell_type(number, int(whole(numbers.peek("size", 1))[0]))
                    rows = numbers.take("size", count * (1 + len(kind.nodes))).reshape(count, -1)
                    cells.append(Cells(kind, self.indices(rows[:, 1:]), rows[:, 0], names.get((dimension, entity), ())))
            numbers.finish()
        return cells

    def read_periodic_pairs(self) -> Iterator[Ints]:
        numbers = Numbers(self.sections["Periodic"], self.types)
        for _ in range(numbers.count("size")):
            numbers.take("int", 3)
            numbers.take("double", numbers.count("size"))
            yield numbers.take("size", 2 * numbers.count("size"))
