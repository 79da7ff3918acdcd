"""The kernel's inputs as Python sees them. layout.pxd gives each array's axes."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray

from ebdg._core.packing import Floats, PackedMatrix

CACHE_LINE = 64


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(prod(shape) + CACHE_LINE // 8)
    first = -memory.ctypes.data % CACHE_LINE // 8
    return memory[first : first + prod(shape)].reshape(shape)


@dataclass(frozen=True)
class PackedOperators:
    nodes: int
    volume_points: int
    side_points: NDArray[np.int32]
    side_stiffness: Floats
    to_volume: PackedMatrix
    to_faces: PackedMatrix
    along_faces: PackedMatrix
    fold: PackedMatrix
    divergence: PackedMatrix
    projection: PackedMatrix
    to_modes: PackedMatrix
    from_modes: PackedMatrix
    mode_damping: Floats
    volume_weights: Floats
    face_weights: Floats

    def scratch_points(self) -> int:
        """How many states a thread's scratch row must hold, in every lane."""
        return 4 * self.volume_points + len(self.face_weights)


@dataclass(frozen=True)
class GroupGeometry:
    metrics: Floats
    inverse_jacobians: Floats
    normals: Floats
    mean_weights: Floats
    inverse_volumes: Floats
    tightness: Floats
    hoop: Floats


@dataclass(frozen=True)
class Group:
    operators: PackedOperators
    curved: bool
    first_batch: int
    state_offset: int
    trace_offset: int
    point_offset: int
    geometry: GroupGeometry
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
    """What the kernel reads and reports, by slot: batch times lanes, plus lane. `mean` is [batch, variable, lane]."""

    def __init__(self, batches: int, variables: int, lanes: int) -> None:
        slots = batches * lanes
        self.mean = aligned_zeros(batches, variables, lanes)
        self.pace = aligned_zeros(slots)
        self.bound = aligned_zeros(slots)
        self.thinnest = aligned_zeros(slots)
        self.slack = aligned_zeros(slots)
        self.damping = aligned_zeros(slots)
        self.dip = aligned_zeros(slots)
        self.epsilon = aligned_zeros(slots)
        self.peak_epsilon = aligned_zeros(slots)
        self.stiffness = aligned_zeros(slots)
        self.speed = aligned_zeros(slots)
        self.lowest_density = aligned_zeros(slots)
        self.lowest_pressure = aligned_zeros(slots)
        self.lowest_entropy = aligned_zeros(slots)
        self.change = aligned_zeros(slots)
