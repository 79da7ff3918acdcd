from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Singles = NDArray[np.float32]
_Ints = NDArray[np.int32]
_Longs = NDArray[np.int64]

piece_size: int

def project(basis: _Singles, vector: _Singles, parts: _Singles, threads: int) -> None:
    """Writes the inner products with the rows of `basis`, piece by piece, as [piece, row]."""

def add_combination(vector: _Singles, weights: _Singles, basis: _Singles, threads: int) -> None:
    """Adds as many of the rows as there are weights."""

def number_fronts(side_starts: _Longs, neighbours: _Ints, fronts: _Ints) -> None:
    """Gives each cell a number above those of its earlier neighbours."""

def pair_up(row_starts: _Ints, columns: _Ints, strengths: _Floats, groups: _Ints) -> int:
    """Puts each row of a sparse matrix in a group with a strong neighbour, and returns the count of groups."""

class Registers:
    """Moves numbers between the kernel's registers and vectors. registers.pxi lists the columns of `slots`."""

    def __init__(self, slots: _Longs, weights: _Singles, lanes: int, threads: int) -> None: ...
    def scatter(self, vector: _Singles, factors: _Floats, base: _Floats, target: _Floats) -> None:
        """target = base + factors * vector, with factors by cell and variable."""

    def gather(self, values: _Floats, base: _Floats, factors: _Floats, vector: _Singles, weighted: bool) -> None:
        """vector = factors * (values - base), and times the cell's weights if asked."""

    def add_difference(self, target: _Floats, factors: _Floats, first: _Floats, second: _Floats) -> None:
        """target += factors * (first - second), with factors by slot."""

class CellBlocks:
    """The incomplete factors of the Jacobian. It keeps pointers into the arrays that cell_blocks.pxi names."""

    def __init__(self, graph: Any, arrays: Any, threads: int) -> None: ...
    def set_column(self, column: int, values: _Singles) -> None:
        """Of every diagonal block. The columns must come in order."""

    def factor(self, own: _Singles, across: _Singles) -> None:
        """Also writes the Jacobian of the means, by cell and by side."""

    def take_means(self, vector: _Singles, means: _Singles) -> None: ...
    def relax(self, vector: _Singles, means: _Singles, result: _Singles) -> None:
        """Solves roughly for the right side `vector`, starting from these means."""

class MeanBlocks:
    """One level of the multigrid. It keeps pointers into the arrays that mean_blocks.pxi names."""

    def __init__(self, level: Any, coarser: MeanBlocks | None, visits: int) -> None: ...
    def factor(self, caution: float) -> None:
        """With this share of its mean diagonal entry added to each diagonal block."""

    def solve(self) -> None:
        """One cycle, from the level's `right_side` to its `solution`."""
