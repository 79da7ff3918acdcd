"""The coarse correction: multigrid on the cells' means, with cells joined into ever larger groups."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ebdg.arrays import Floats, Ints
from ebdg.marching.newton.compiled import Singles, load_linear, singles
from ebdg.marching.newton.graph import starts_of

VISITS = 2  # to each coarser level: a W-cycle
CAUTION = 0.3  # added to the smoother's diagonal, as a share of it. Without, the cycle diverges at shocks


class Pattern:
    """The places of a sparse matrix that is the sum of terms at these rows and columns."""

    def __init__(self, rows: Ints, columns: Ints, count: int) -> None:
        self.count = count
        keys, places = np.unique(rows.astype(np.int64) * count + columns, return_inverse=True)
        self.rows, self.columns = (part.astype(np.int32) for part in np.divmod(keys, max(count, 1)))
        self.starts = starts_of(np.bincount(self.rows, minlength=count)).astype(np.int32)
        self.mirrors = np.searchsorted(keys, self.columns.astype(np.int64) * count + self.rows).astype(np.int32)
        self._summing = csr_array(
            (np.ones(len(places), np.float32), (places, np.arange(len(places)))), (len(keys), len(places))
        )

    def entries(self, terms: np.ndarray) -> np.ndarray:
        return np.asarray(self._summing @ terms)

    def grouped(self, groups: Ints) -> "Pattern":
        return Pattern(groups[self.rows], groups[self.columns], int(groups.max()) + 1)


class Level:
    """A matrix of small blocks, and through `coarser` all the levels below it.

    `strengths` tell, for each of the pattern's terms, how tightly it ties its two cells.
    """

    def __init__(self, pattern: Pattern, strengths: Floats, dimension: int, is_finest: bool = True) -> None:
        self._pattern, count, variables = pattern, pattern.count, dimension + 2
        self.starts, self.columns, self.mirrors = pattern.starts, pattern.columns, pattern.mirrors
        self.diagonal = np.flatnonzero(pattern.rows == pattern.columns).astype(np.int32)
        self.blocks, self.inverses = singles(len(pattern.rows), variables**2), singles(count, variables**2)
        self.right_side, self.solution, self.changes = singles(3, count, variables)
        strengths = pattern.entries(strengths)
        self.groups = _groups(pattern, strengths, dimension)
        self.coarser = None
        if 0 < 3 * (self.groups.max(initial=-1) + 1) <= count:
            self.coarser = Level(pattern.grouped(self.groups), strengths, dimension, is_finest=False)
        below = self.coarser.compiled if self.coarser else None
        self.compiled: Any = load_linear(dimension).MeanBlocks(self, below, 1 if is_finest else VISITS)

    def factor(self, terms: Singles) -> None:
        self.blocks[:] = self._pattern.entries(terms)
        self.compiled.factor(CAUTION)
        if self.coarser:
            self.coarser.factor(self.blocks)


def _groups(pattern: Pattern, strengths: Floats, dimension: int) -> Ints:
    """Pairs of pairs, and in 3D pairs of those."""
    groups = np.arange(pattern.count, dtype=np.int32)
    for _ in range(max(2, dimension) if pattern.count else 0):
        pairs = np.empty(pattern.count, dtype=np.int32)
        load_linear(dimension).pair_up(pattern.starts, pattern.columns, strengths, pairs)
        groups, pattern = pairs[groups], pattern.grouped(pairs)
        strengths = pattern.entries(strengths)
    return groups
