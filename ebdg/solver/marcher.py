"""Takes steps on one mesh: chooses each step's size, checks it after the fact, and redoes it if its means fail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ebdg.arrays import Floats
from ebdg.discretization.reach import reach
from ebdg.errors import InputError, RunError
from ebdg.output.state import Progress
from ebdg.solver.integrators import Integrator, choose_integrator
from ebdg.solver.monitors import Monitors
from ebdg.solver.stepper import Portion, Stepper, speed_factor

ROUNDING = 1e-9  # of an entropy, or of a step
RECOVERY = 1.05  # by which a shortened step grows
SHORTEST_SCALE = 0.25
HALVINGS = 12  # of the proven step, since waves may speed up within it


@dataclass(frozen=True)
class Survey:
    """The whole mesh after a step. `requests` are the greatest of the ranks' requests."""

    dip: float
    bound: float
    density: float
    pressure: float
    entropy: float
    stiffness: float
    boundary_failed: bool
    requests: list[int]
    residual: float
    relative_change: float
    limited_fraction: float
    monitors: dict[str, float]

    @property
    def means_hold(self) -> bool:
        return self.dip > 0 and self.dip >= (1 - ROUNDING) * self.bound


@dataclass(frozen=True)
class Attempt:
    rule: str | float
    scale: float
    integrator: Integrator
    flux: str


class Marcher:
    """`requests` gives numbers that a rank wants all to know after the step, such as a signal that it caught."""

    def __init__(
        self, stepper: Stepper, portion: Portion, progress: Progress, requests: Callable[[], list[int]]
    ) -> None:
        self.stepper, self.progress, self.requests = stepper, progress, requests
        self.problem, self.team, self.cells = stepper.problem, stepper.team, stepper.cells
        self.monitors = Monitors(stepper, portion)
        self.steady = self.problem.steady is not None
        self.integrator, default = (
            choose_integrator(name, portion.order, portion.share.mesh.dimension, self.steady)
            for name in (self.problem.integrator, "auto")
        )
        self._safe_integrator = self.integrator if self.integrator.ssp else default
        self._is_real = np.ones(len(self.cells.pace))
        self._is_real[stepper.batches.spare_slots] = 0
        self._boundary_error: str | None = None
        self.dt = 0.0

    def begin(self, fresh: bool) -> None:
        """A fresh state is limited and measured. One from a checkpoint has been, and must stay as it is."""
        self.stepper.refresh(limit=fresh)
        if fresh:
            self.stepper.measure()
        self.survey = self._survey(self.stepper.state)
        if self.survey.dip < 0:
            raise InputError(f"the state is not physical in {self._worst_cell()}.{self._advice()}")
        self.progress.note_lowest(self.survey.density, self.survey.pressure, self.survey.entropy)

    def step(self, until: float) -> None:
        """One accepted step, which ends at `until` if it gets that far. Raises RunError with the state unchanged."""
        progress, stepper = self.progress, self.stepper
        stepper.mark_start()
        for number, attempt in enumerate(self._attempts()):
            dt = self._step_size(attempt)
            arrives = not self.steady and progress.time + dt * (1 + ROUNDING) >= until
            if arrives:
                dt = until - progress.time
            elif attempt.rule == "auto":  # a sliver of a last step would leave a map of epsilon that shows nothing
                dt = min(dt, (until - progress.time) / 2)
            if not (arrives or progress.time + dt > progress.time):
                raise RunError(f"{self._when()} the time step has shrunk to nothing, in {self._worst_cell()}.")
            self._prepare_boundaries(np.minimum(progress.time + dt * attempt.integrator.times, until))
            stepper.try_step(attempt.integrator, attempt.flux, dt)
            progress.stages += len(attempt.integrator.stages)
            survey = self._survey(stepper.trial, dt)
            if survey.means_hold and not survey.boundary_failed:
                stepper.accept()
                self.survey, self.dt = survey, dt
                progress.steps += 1
                progress.time = progress.time if self.steady else until if arrives else progress.time + dt
                progress.step_scale = min(1, max(SHORTEST_SCALE, progress.step_scale * (0.7 if number else RECOVERY)))
                progress.note_lowest(survey.density, survey.pressure, survey.entropy)
                return
            stepper.take_back()
            progress.rejected_steps += 1
            if survey.boundary_failed:
                raise RunError(f"{self._when()} {next(filter(None, self.team.gather_all(self._boundary_error)))}")
        raise RunError(f"{self._when()} no step, however short, keeps {self._worst_cell()} physical.{self._advice()}")

    def _attempts(self) -> Iterator[Attempt]:
        """The step asked for, half of it, and then the proven one, for which the means cannot fail."""
        rule, scale = self.problem.step, self.progress.step_scale if self.problem.step == "auto" else 1
        if rule == "proven":
            yield Attempt(rule, 1, self.integrator, "proven")
        else:
            yield Attempt(rule, scale, self.integrator, self.problem.flux)
            yield Attempt(rule, scale / 2, self.integrator, self.problem.flux)
        for halvings in range(HALVINGS if self.problem.limiter != "none" else 1):
            yield Attempt("proven", 0.5**halvings, self._safe_integrator, "proven")

    def _step_size(self, attempt: Attempt) -> float:
        """In a steady run each cell takes its own step, which is this times its `pace`."""
        if not isinstance(attempt.rule, str):
            self.cells.pace[:] = 1
            return attempt.scale * attempt.rule
        if attempt.rule == "auto":
            if self.steady:
                np.divide(self.survey.stiffness, self.cells.stiffness, out=self.cells.pace)
            return attempt.scale * attempt.integrator.stability / self.survey.stiffness

        self._prepare_boundaries(np.array([self.progress.time]))
        self.stepper.measure()
        factor = 0.8
        if attempt.rule == "proven":
            dimension = self.stepper.share.mesh.dimension
            factor = 0.5 * (attempt.integrator.ssp or 1) / speed_factor(dimension, self.problem.gamma)
        steps = factor * self._reach / self.cells.speed
        if attempt.rule == "proven":  # the proof says nothing of linear stability
            steps = np.minimum(steps, attempt.integrator.stability / self.cells.stiffness)
        shortest = float(self.team.gather_numbers(steps.min(initial=np.inf, keepdims=True)).min())
        if self.steady:
            self.cells.pace[:] = steps / shortest
        return attempt.scale * shortest

    @cached_property
    def _reach(self) -> Floats:
        return reach(self.stepper.layout, self.problem.per_cell_cfl)

    def _prepare_boundaries(self, times: Floats) -> None:
        """An error waits for the survey, because the other ranks go on with the step."""
        try:
            self.stepper.boundaries.prepare(times)
        except InputError as error:
            self._boundary_error = str(error)

    def _survey(self, state: Floats, dt: float = 1) -> Survey:
        cells = self.cells
        lows = [cells.dip, cells.bound, cells.lowest_density, cells.lowest_pressure, cells.lowest_entropy]
        highs = [cells.stiffness.max(initial=0), self._boundary_error is not None, *self.requests()]
        with np.errstate(all="ignore"):  # a failed step leaves anything behind
            changes = cells.change * self._is_real
            sums = [
                len(self.stepper.share.cells),
                np.count_nonzero(cells.epsilon * self._is_real),
                (changes / cells.pace**2).sum() if self.steady else changes.sum(),
                (changes / cells.lowest_density**2).sum() if self.steady else 0,
            ]
            mine = np.concatenate(
                [[values.min(initial=np.inf) for values in lows], highs, sums, self.monitors.parts(state)]
            )
            low, high, total = np.split(self.team.gather_numbers(mine), [len(lows), len(lows) + len(highs)], axis=1)
            dip, bound, density, pressure, entropy = low.min(axis=0).tolist()
            stiffness, boundary_failed, *requests = high.max(axis=0).tolist()
            totals = total.sum(axis=0)
            limited, squared_rate, squared_change = totals[1:4] / totals[0]
            return Survey(
                dip,
                bound,
                density,
                pressure,
                entropy,
                stiffness,
                boundary_failed=bool(boundary_failed),
                requests=[int(request) for request in requests],
                residual=float(np.sqrt(squared_rate) / dt),
                relative_change=float(np.sqrt(squared_change)),
                limited_fraction=float(limited),
                monitors=self.monitors.columns(totals[4:]),
            )

    def _when(self) -> str:
        return f"at step {self.progress.steps + 1}" + ("," if self.steady else f", from t = {self.progress.time:.9g},")

    def _worst_cell(self) -> str:
        """The one whose mean fell lowest, or else the stiffest."""
        mine = (np.inf, 0.0, "")
        if len(self.cells.dip):
            slot = np.lexsort((-self.cells.stiffness, self.cells.dip))[0]
            cell = self.stepper.share.mesh.describe_cell(self.stepper.batches.cell_of[slot])
            mine = (self.cells.dip[slot], -self.cells.stiffness[slot], cell)
        return min(self.team.gather_all(mine))[2]

    def _advice(self) -> str:
        return ' The limiter is off; try scheme.limiter = "entropy".' if self.problem.limiter == "none" else ""
