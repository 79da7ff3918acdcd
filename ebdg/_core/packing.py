"""Matrices in the form that product.pxd reads, and factored where that saves work."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class PackedMatrix:
    shared_pairs: int
    separate_pairs: int
    pattern: NDArray[np.int32]
    weights: Floats


def _used(matrix: np.ndarray) -> NDArray[np.bool_]:
    """The entries that are more than rounding."""
    return np.abs(matrix) > 1e-13 * np.abs(matrix).max(axis=1, keepdims=True, initial=0)


def pack(matrix: Floats, state_bytes: int, rows: ArrayLike = True) -> PackedMatrix:
    """Of the rows flagged, or all. Those that use nearly the same columns are paired; the rest pair up by length."""
    used = _used(matrix)
    lengths = used.sum(axis=1)
    in_common = used.astype(np.float32) @ used.T.astype(np.float32)
    free = np.full(len(matrix), rows, dtype=bool)
    shared, alone = [], []
    for row in np.flatnonzero(free).tolist():
        if not free[row]:
            continue
        free[row] = False
        # A shared column costs about one and a half times what a column of one row does.
        saving = np.where(free, 1.5 * in_common[row] - 0.5 * (lengths[row] + lengths), 0)
        if saving[partner := int(saving.argmax())] > 0:
            free[partner] = False
            shared.append([row, partner])
        else:
            alone.append(row)
    alone.sort(key=lambda row: -lengths[row])
    if len(alone) % 2:
        shared.append([alone.pop()] * 2)

    pattern: list[int] = []
    weights: list[float] = []
    for pair in shared:
        columns = np.flatnonzero(used[pair].any(axis=0))
        pattern += [len(columns), *(state_bytes * np.append(columns, pair)).tolist()]
        weights += matrix[pair][:, columns].T.ravel().tolist()
    for pair in np.reshape(alone, (-1, 2)).tolist():
        # The shorter row is filled out with its own columns again, at weight 0.
        columns = np.column_stack([np.resize(np.flatnonzero(used[row]), lengths[pair].max()) for row in pair])
        is_filler = np.arange(len(columns))[:, None] >= lengths[pair]
        pattern += [columns.size, *(state_bytes * np.append(columns, pair)).tolist()]
        weights += np.where(is_filler, 0, matrix[pair, columns]).ravel().tolist()
    return PackedMatrix(len(shared), len(alone) // 2, np.array(pattern, dtype=np.int32), np.array(weights))


def independent_rows(matrix: Floats) -> NDArray[np.bool_]:
    """As many rows as the rank, far from dependent. Ties go to the first, so rounding cannot change the choice."""
    chosen = np.zeros(len(matrix), dtype=bool)
    vectors, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    rest = vectors[:, sizes > 1e-11 * sizes.max()]
    if rest.shape[1] == len(matrix):
        return ~chosen
    for _ in range(rest.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        best = np.argmax(lengths > (1 - 1e-8) * lengths.max())
        chosen[best] = True
        rest = rest - np.outer(rest @ rest[best], rest[best]) / lengths[best] ** 2
    return chosen


def factor_rows(matrix: Floats, blocks: Sequence[NDArray[np.intp]]) -> tuple[Floats, Floats]:
    """Two matrices that take fewer multiplications: the rows to compute, and how the other rows follow from those.

    A face has more points than a polynomial on it has coefficients, and a derivative has a lower degree; so on
    dense elements most rows of such a block are combinations of a few.
    """
    direct, derived = matrix.copy(), np.zeros((len(matrix), len(matrix)))
    for block in blocks:
        used = _used(matrix[block])
        if used.mean() < 0.03 or used.sum(axis=0).max() < 6:  # sparse already
            continue
        chosen = independent_rows(matrix[block])
        combinations = np.linalg.lstsq(matrix[block[chosen]].T, matrix[block[~chosen]].T)[0].T
        if _used(combinations).sum() + 2 * chosen.sum() < used[~chosen].sum():
            direct[block[~chosen]] = 0
            derived[np.ix_(block[~chosen], block[chosen])] = combinations
    return direct, derived
