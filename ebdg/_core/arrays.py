"""The kernel's inputs as Python sees them. layout.pxd gives each array's axes."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
CACHE_LINE = 64


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(prod(shape) + CACHE_LINE // 8)
    first = -memory.ctypes.data % CACHE_LINE // 8
    return memory[first : first + prod(shape)].reshape(shape)


@dataclass(frozen=True)
class PackedMatrix:
    pairs: int
    singles: int
    pattern: NDArray[np.int32]
    weights: Floats


def pack(matrix: Floats) -> PackedMatrix:
    """Drops the entries that are zero but for rounding, and pairs rows that use nearly the same columns."""
    used = np.abs(matrix) > 1e-13 * np.abs(matrix).max(axis=1, keepdims=True, initial=0)
    lengths = used.sum(axis=1)
    shared = used.astype(np.float32) @ used.T.astype(np.float32)
    free = np.ones(len(matrix), dtype=bool)
    pairs, singles = [], []
    for row in range(len(matrix)):
        if not free[row]:
            continue
        free[row] = False
        # A column costs a pair about one and a half times what it costs a single row.
        saving = np.where(free, 1.5 * shared[row] - 0.5 * (lengths[row] + lengths), 0)
        partner = int(saving.argmax())
        if saving[partner] > 0:
            free[partner] = False
            pairs.append([row, partner])
        else:
            singles.append([row])
    pattern: list[int] = []
    weights: list[float] = []
    for rows in pairs + singles:
        columns = np.flatnonzero(used[rows].any(axis=0))
        pattern += [*rows, len(columns), *columns.tolist()]
        weights += matrix[np.ix_(rows, columns)].T.ravel().tolist()
    return PackedMatrix(len(pairs), len(singles), np.array(pattern, dtype=np.int32), np.array(weights))


@dataclass(frozen=True)
class PackedOperators:
    nodes: int
    volume_points: int
    side_points: NDArray[np.int32]
    side_stiffness: Floats
    to_volume: PackedMatrix
    to_faces: PackedMatrix
    divergence: PackedMatrix
    projection: PackedMatrix

    def scratch_points(self, dimension: int) -> int:
        """How many states a thread's scratch row must hold, in every lane."""
        return (1 + dimension) * self.volume_points + int(self.side_points.sum())


@dataclass(frozen=True)
class Group:
    operators: PackedOperators
    curved: bool
    first_batch: int
    state_offset: int
    trace_offset: int
    metrics: Floats
    inverse_jacobians: Floats
    normals: Floats
    mean_weights: Floats
    neighbours: NDArray[np.int64]
    twists: NDArray[np.int32]
    point_orders: NDArray[np.int32]


@dataclass(frozen=True)
class BoundaryBatches:
    kind: str
    trace_offset: int
    insides: NDArray[np.int64]
    means: NDArray[np.int64]
    normals: Floats


class CellData:
    """What the kernel reads and reports, by slot: batch times lanes, plus lane."""

    def __init__(self, slots: int, variables: int) -> None:
        self.mean = aligned_zeros(slots * variables)
        self.pace = aligned_zeros(slots)
        self.bound = aligned_zeros(slots)
        self.dip = aligned_zeros(slots)
        self.epsilon = aligned_zeros(slots)
        self.peak_epsilon = aligned_zeros(slots)
        self.stiffness = aligned_zeros(slots)
        self.speed = aligned_zeros(slots)
        self.lowest_density = aligned_zeros(slots)
        self.lowest_pressure = aligned_zeros(slots)
        self.lowest_entropy = aligned_zeros(slots)
        self.change = aligned_zeros(slots)
