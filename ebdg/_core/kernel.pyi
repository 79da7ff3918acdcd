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
    With `relaxes`, the entropy bound gives way in smooth hypersonic flow.
    `neighbours` are the slots across each slot's sides. Stages pass over batches of still gas, unless `restless`
    flags them: those must be flagged whose outer states or sources can change while their neighbours do not.
    """

    def __init__(
        self,
        worker: ModuleType,
        groups: Sequence[Group],
        group_of_batch: NDArray[np.int32],
        neighbours: NDArray[np.int32],
        restless: NDArray[np.uint8],
        boundaries: Sequence[BoundaryBatches],
        cells: CellData,
        scratch: _Floats,
        gamma: float,
        speed_factor: float,
        limits: bool,
        damps: bool,
        relaxes: bool,
    ) -> None: ...
    def fill_ghosts(self, index: int, given: _Floats, traces: _Floats) -> None:
        """Writes the outer states of one set of boundary faces into `traces`."""

    def force(self, gravity: _Floats | None, source: _Floats | None) -> None:
        """Sets them for the sweeps to come, as [volume point of a batch, component, lane]. One point serves for all."""

    def begin_step(self) -> None: ...
    def wake(self) -> None:
        """Has the next step sweep every batch."""

    def sweep(
        self,
        task: str,
        batches: range,
        start: _Floats,
        current: _Floats,
        saved: _Floats,
        target: _Floats,
        traces: _Floats,
        outer_traces: _Floats,
        new_traces: _Floats,
        flux: str = ...,
        update: Sequence[float] = ...,
        save: Sequence[float] | None = ...,
        surveys: bool = ...,
        holds_damping: bool = ...,
    ) -> None:
        """Does a task of layout.pxd on `target`, which may be `current`.

        `update` and `save` are its `Blend`s, which give `target` and the new `saved`.
        """

    def renew_bounds(self, lowest: _Floats, previous: _Floats, ceiling: _Floats, tolerance: float) -> None:
        """Sets each cell's local bound: its neighbourhood's relaxed lowest entropy, ratcheted, under `ceiling`."""

    def renew_floors(self, densities: _Floats) -> None:
        """Gives each cell the lowest of its neighbourhood's mean densities."""
