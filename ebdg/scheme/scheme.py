"""One rank's share of the solution in the kernel's arrays, and the sweeps over it."""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from ebdg._core import load_worker
from ebdg._core.inputs import CellData, aligned_zeros
from ebdg._core.kernel import Kernel
from ebdg.arrays import Floats
from ebdg.discretization.layout import Layout
from ebdg.parallel.machine import instruction_set
from ebdg.parallel.sharing import Piece, Portion
from ebdg.parallel.team import Team
from ebdg.scheme.boundaries import Boundaries
from ebdg.scheme.halos import Halos
from ebdg.state.problem import Problem
from ebdg.state.state import CELL_FIELDS


class Registers(NamedTuple):
    """The states that `Scheme.advance` combines, and the one that it writes. `target` may be `current`."""

    start: Floats
    current: Floats
    saved: Floats
    target: Floats


def speed_factor(dimension: int, gamma: float) -> float:
    """The paper's tau, by which the proof's wave speed exceeds |u| + c."""
    return 1 if dimension == 1 else sqrt(max(dimension, 2 + gamma * (gamma - 1)))


class Scheme:
    """`state` is the last accepted solution. `traces` and `cells` belong to the state that was swept last.

    Methods that look across faces are collective. `time` is only that of the boundaries' first values.
    """

    def __init__(self, problem: Problem, portion: Portion, team: Team, threads: int, time: float) -> None:
        self.problem, self.team, self.share, self.order = problem, team, portion.share, portion.order
        mesh = portion.share.mesh
        self.dimension, self.threads = mesh.dimension, threads
        worker = load_worker(instruction_set(), mesh.dimension)
        self.references = problem.references(mesh, portion.order)
        kinds = [condition.kind for condition in problem.conditions]
        self.layout = layout = Layout(portion.share, self.references, portion.conditions, kinds, worker.lanes)
        self.batches = batches = layout.batches
        self.boundaries, self.halos = Boundaries(problem, layout, time), Halos(layout, team)

        self.state = batches.pack(portion.values)
        portion.values.clear()  # before other registers are touched, to lower the peak of memory
        self.traces, self._new_traces = aligned_zeros(layout.trace_size), aligned_zeros(layout.trace_size)
        self.cells = CellData(len(batches.cell_of), batches.variables)
        for name, values in portion.cells.items():
            getattr(self.cells, name)[:] = values[batches.cell_of]
        self.cells.pace[:], self.cells.dip[:] = 1, np.inf
        self._remembered = np.zeros((2, layout.slots_with_halo))  # lowest entropies and bounds
        self._stiffness_before = self.cells.stiffness.copy()

        points = max((group.operators.scratch_points(mesh.dimension) for group in layout.groups), default=1)
        self.kernel = Kernel(
            worker,
            layout.groups,
            layout.group_of_batch,
            [faces.batches for faces in layout.boundaries],
            self.cells,
            scratch=aligned_zeros(threads, (points * batches.variables + 64) // 8 * 8 * worker.lanes),
            gamma=problem.gamma,
            speed_factor=speed_factor(mesh.dimension, problem.gamma),
            limits=problem.limiter != "none",
        )

    def new_register(self) -> Floats:
        return aligned_zeros(self.batches.state_size)

    def trace(self, state: Floats) -> None:
        """Derives a state's traces, means and lowest values."""
        self._sweep_cells("trace", state)

    def limit(self, state: Floats) -> None:
        """Limits a state in place, and traces it. `cells.dip` falls where a mean is under its bound."""
        self._sweep_cells("limit", state)

    def measure(self) -> None:
        """Finds each cell's stiffness and fastest wave in the state as it is."""
        arrays = self.state, self.state, self.state, self.state, self.traces, self.traces
        self._over_faces(0, lambda batches: self.kernel.sweep("measure", batches, *arrays, "proven"))

    def advance(
        self,
        registers: Registers,
        update: Sequence[float],
        save: Sequence[float] | None,
        flux: str,
        instant: int,
        surveys: bool,
    ) -> None:
        """In one pass: the residual of `current`, its sum with the registers by these weights, and `limit`.

        `instant` picks among the boundary values that were prepared.
        """
        arrays = *registers, self.traces, self._new_traces
        self._over_faces(
            instant, lambda batches: self.kernel.sweep("advance", batches, *arrays, flux, update, save, surveys)
        )
        self.traces, self._new_traces = self._new_traces, self.traces

    def remember(self) -> None:
        """Keeps what `renew_bounds` starts from and `restore` goes back to."""
        lowest, bounds = self._remembered[:, : len(self.cells.bound)]
        lowest[:], bounds[:] = self.cells.lowest_entropy, self.cells.bound
        self._stiffness_before[:] = self.cells.stiffness
        if self.problem.has_local_bounds and self.halos:
            self.halos.share_cells(self._remembered)

    def renew_bounds(self) -> None:
        if self.problem.has_local_bounds:
            (lowest, bounds), ceiling = self._remembered, self.boundaries.ceiling
            tolerance = self.problem.entropy_tolerance
            self.kernel.renew_bounds(self.layout.neighbour_slots, lowest, bounds, ceiling, tolerance)

    def restore(self) -> None:
        """Undoes the sweeps over other states since `remember`."""
        self.cells.bound[:] = self._remembered[1, : len(self.cells.bound)]
        self.cells.stiffness[:] = self._stiffness_before
        for record in (self.cells.epsilon, self.cells.peak_epsilon):
            np.nan_to_num(record, copy=False)
        self.trace(self.state)

    def piece(self) -> Piece:
        fields = {name: getattr(self.cells, name)[self.batches.slot_of] for name in CELL_FIELDS}
        return Piece(self.share.cells, self.batches.unpack(self.state), fields)

    def _sweep_cells(self, task: str, state: Floats) -> None:
        self.kernel.sweep(task, range(self.batches.count), state, state, state, state, self.traces, self.traces)

    def _over_faces(self, instant: int, sweep: Callable[[range], None]) -> None:
        """Sweeps once every face has its outer state, and the inner batches while other ranks' are on their way."""
        finish_halos = self.halos.start_traces(self.traces) if self.halos else None
        for index in range(len(self.layout.boundaries)):
            self.kernel.fill_ghosts(index, self.boundaries.given(index, instant), self.traces)
        sweep(range(self.batches.inner_count))
        if finish_halos:
            finish_halos()
            sweep(range(self.batches.inner_count, self.batches.count))
