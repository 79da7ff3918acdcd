"""One rank's share of the solution in the kernel's arrays, and the sweeps over it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ebdg._core import load_worker
from ebdg._core.arrays import CellData, aligned_zeros
from ebdg._core.kernel import Kernel
from ebdg.arrays import Floats, Ints
from ebdg.discretization.layout import Layout
from ebdg.mesh.partition import Share
from ebdg.output.state import CELL_FIELDS
from ebdg.solver.boundaries import Boundaries
from ebdg.solver.integrators import Blend, Integrator
from ebdg.solver.machine import instruction_set
from ebdg.solver.problem import Problem
from ebdg.solver.team import Team


@dataclass
class Portion:
    """What a rank is dealt. `values` go by block, `cells` by name, `probes` are (number, cell, reference point)."""

    share: Share
    order: int
    conditions: Ints
    values: list[Floats]
    cells: dict[str, Floats]
    probes: list[tuple[int, int, Floats]]


def speed_factor(dimension: int, gamma: float) -> float:
    """The paper's tau, by which the proof's wave speed exceeds |u| + c."""
    return 1 if dimension == 1 else sqrt(max(dimension, 2 + gamma * (gamma - 1)))


class Stepper:
    """`state` is the last accepted solution. A step builds up `trial`, so it can always be taken back."""

    def __init__(self, problem: Problem, portion: Portion, team: Team, threads: int, time: float) -> None:
        self.problem, self.team, self.share = problem, team, portion.share
        mesh = portion.share.mesh
        worker = load_worker(instruction_set(), mesh.dimension)
        self.references = problem.references(mesh, portion.order)
        kinds = [condition.kind for condition in problem.conditions]
        self.layout = layout = Layout(portion.share, self.references, portion.conditions, kinds, worker.lanes)
        self.batches = batches = layout.batches
        self.boundaries = Boundaries(problem, layout, time)

        self.state = batches.pack(portion.values)
        portion.values.clear()  # before the other registers are touched, to lower the peak of memory
        self.trial, self._saved = aligned_zeros(batches.state_size), aligned_zeros(batches.state_size)
        self.traces, self._new_traces = aligned_zeros(layout.trace_size), aligned_zeros(layout.trace_size)
        self.cells = CellData(len(batches.cell_of), batches.variables)
        for name, values in portion.cells.items():
            getattr(self.cells, name)[:] = values[batches.cell_of]
        self.cells.pace[:], self.cells.dip[:] = 1, np.inf
        self._lowest, self._bounds_before = np.zeros((2, layout.slots_with_halo))
        self._stiffness_before = self.cells.stiffness.copy()
        self._incoming = [np.empty(len(halo.received_traces)) for halo in layout.halos]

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

    def refresh(self, limit: bool = False) -> None:
        """Derives the traces, means and lowest values from the state, having limited it if asked."""
        state, everything = self.state, range(self.batches.count)
        self.kernel.sweep(
            "limit" if limit else "trace", everything, state, state, state, state, self.traces, self.traces
        )

    def measure(self) -> None:
        """Finds each cell's stiffness and fastest wave in the state as it is."""
        state, traces = self.state, self.traces
        self._over_faces(
            0,
            lambda batches: self.kernel.sweep("measure", batches, state, state, state, state, traces, traces, "proven"),
        )

    def mark_start(self) -> None:
        """Remembers what a step changes besides the state, and shares the bounds with other ranks."""
        slots = len(self.cells.bound)
        self._bounds_before[:slots], self._stiffness_before[:] = self.cells.bound, self.cells.stiffness
        if not self.problem.has_local_bounds:
            return
        self._lowest[:slots] = self.cells.lowest_entropy
        pairs = [np.stack([self._lowest[h.sent_slots], self._bounds_before[h.sent_slots]]) for h in self.layout.halos]
        messages = [(halo.rank, pair, np.empty_like(pair)) for halo, pair in zip(self.layout.halos, pairs, strict=True)]
        self.team.start_exchange(messages)()
        for halo, (*_, received) in zip(self.layout.halos, messages, strict=True):
            self._lowest[halo.received_slots], self._bounds_before[halo.received_slots] = received

    def try_step(self, integrator: Integrator, flux: str, dt: float) -> None:
        """Runs all the stages; `cells.dip` then tells how the means fared. Follow with `accept` or `take_back`."""
        if self.problem.has_local_bounds:
            neighbours, ceiling = self.layout.neighbour_slots, self.boundaries.ceiling
            self.kernel.renew_bounds(
                neighbours, self._lowest, self._bounds_before, ceiling, self.problem.entropy_tolerance
            )
        self.cells.dip[:] = np.inf
        for number, (update, save) in enumerate(integrator.stages):
            last = number == len(integrator.stages) - 1
            self._run_stage(number, flux, _with_step(update, dt), save and _with_step(save, dt), last)

    def _run_stage(self, number: int, flux: str, update: Blend, save: Blend | None, last: bool) -> None:
        current = self.trial if number else self.state
        registers = self.state, current, self._saved, self.trial, self.traces, self._new_traces
        self._over_faces(
            number, lambda batches: self.kernel.sweep("advance", batches, *registers, flux, update, save, last)
        )
        self.traces, self._new_traces = self._new_traces, self.traces

    def _over_faces(self, stage: int, sweep: Callable[[range], None]) -> None:
        """Sweeps once every face has its outer state, and the inner batches while other ranks' are on their way."""
        halos = list(zip(self.layout.halos, self._incoming, strict=True))
        wait = self.team.start_exchange([(h.rank, self.traces.take(h.sent_traces), incoming) for h, incoming in halos])
        for index in range(len(self.layout.boundaries)):
            self.kernel.fill_ghosts(index, self.boundaries.given(index, stage), self.traces)
        sweep(range(self.batches.inner_count))
        if halos:
            wait()
            for halo, incoming in halos:
                self.traces[halo.received_traces] = incoming
            sweep(range(self.batches.inner_count, self.batches.count))

    def accept(self) -> None:
        self.state, self.trial = self.trial, self.state

    def take_back(self) -> None:
        self.cells.bound[:] = self._bounds_before[: len(self.cells.bound)]
        self.cells.stiffness[:] = self._stiffness_before
        for record in (self.cells.epsilon, self.cells.peak_epsilon):
            np.nan_to_num(record, copy=False)
        self.refresh()

    def results(self) -> tuple[Ints, list[Floats], dict[str, Floats]]:
        """This rank's cells, by their numbers in the whole mesh, with their values and their other fields."""
        fields = {name: getattr(self.cells, name)[self.batches.slot_of] for name in CELL_FIELDS}
        return self.share.cells, self.batches.unpack(self.state), fields


def _with_step(blend: Blend, dt: float) -> Blend:
    return Blend(blend.start, blend.current, blend.saved, blend.rate * dt)
