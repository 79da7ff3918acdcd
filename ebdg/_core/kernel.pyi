from collections.abc import Sequence
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ebdg._core.inputs import BoundaryBatches, CellData, Group

_Floats = NDArray[np.float64]

threaded: bool
instruction_sets: list[str]  # that this processor runs, best first

class Kernel:
    """The compiled loops over one mesh. It keeps pointers into the arrays given: change them only in place.

    `scratch` has one row per thread. With `limits` off, a point that is not physical counts as a failed mean.
    """

    def __init__(
        self,
        worker: ModuleType,
        groups: Sequence[Group],
        group_of_batch: NDArray[np.int32],
        boundaries: Sequence[BoundaryBatches],
        cells: CellData,
        scratch: _Floats,
        gamma: float,
        speed_factor: float,
        limits: bool,
    ) -> None: ...
    def fill_ghosts(self, index: int, given: _Floats, traces: _Floats) -> None:
        """Writes the outer states of one set of boundary faces into `traces`."""

    def sweep(
        self,
        task: str,
        batches: range,
        start: _Floats,
        current: _Floats,
        saved: _Floats,
        target: _Floats,
        traces: _Floats,
        new_traces: _Floats,
        flux: str = ...,
        update: Sequence[float] = ...,
        save: Sequence[float] | None = ...,
        surveys: bool = ...,
    ) -> None:
        """Does a task of layout.pxd on `target`, which may be `current`.

        `update` and `save` weigh start, current, saved and dU/dt, to give `target` and the new `saved`.
        """

    def renew_bounds(
        self, neighbours: NDArray[np.int32], lowest: _Floats, previous: _Floats, ceiling: _Floats, tolerance: float
    ) -> None:
        """Sets each cell's local bound: its neighbourhood's relaxed lowest entropy, ratcheted, under `ceiling`."""
