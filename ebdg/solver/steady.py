"""The course of a steady run: a cycle of local time steps for each order of the ramp, then one for each refinement."""

from math import inf, log
from typing import TYPE_CHECKING

import numpy as np

from ebdg.arrays import Floats
from ebdg.solver import adaptation, start

if TYPE_CHECKING:
    from ebdg.solver.run import Run

UNCHANGED = 1e-14  # a step that changes the density by a smaller share has changed only its rounding
FEWEST_STEPS = 200  # from which a stall can be told
IDLE_PATIENCE = 10
RAMP_DROP = 1e-3
RAMP_SHARE = 0.25  # of max_steps, at most, goes to the lower orders
FADING, FADED = 0.7, 1e-8  # per step: an epsilon of 0.1 marks its cell for 45 steps


def has_stalled(residuals: Floats) -> bool:
    """Whether the last quarter of the steps has done little better than the second."""
    if len(residuals) < FEWEST_STEPS:
        return False
    _, second, _, last = np.array_split(residuals, 4)
    return bool(np.median(last) > 0.7 * np.median(second))


class Steady:
    """Every decision follows from the run's progress and history, so a resumed run decides as an unbroken one does."""

    def __init__(self, run: "Run", factor: float) -> None:
        self.run, self.problem, self.progress, self.factor = run, run.problem, run.progress, factor
        self.stalled = False

    def before_step(self) -> str | None:
        """Does what is due, and returns the run's status if it is over."""
        problem, progress = self.problem, self.progress
        while self.run.order < problem.order:
            if not self._ramp_is_done():
                return None
            cycle = progress.cycle, progress.cycle_start  # the ramp's steps count toward the first cycle's
            self.run.start_cycle(lambda state: start.at_order(problem, state, self.run.order + 1))
            progress.cycle, progress.cycle_start = cycle
        while status := self._cycle_status():
            if progress.cycle >= problem.adaptation.levels:
                return status
            cycle_start = progress.cycle_start
            if not self.run.start_cycle(lambda state: adaptation.adapt(problem, state)):
                progress.cycle, progress.cycle_start = problem.adaptation.levels, cycle_start
        return None

    def step(self) -> None:
        marcher, progress = self.run.marcher, self.progress
        if self.problem.adaptation.levels:
            peaks = marcher.cells.peak_epsilon
            peaks[:] = np.where(peaks > FADED, FADING * peaks, 0)
        marcher.step(inf)
        survey = marcher.survey
        progress.peak_residual = max(progress.peak_residual, survey.residual)
        progress.residual_drop = survey.residual / progress.peak_residual if survey.relative_change > UNCHANGED else 0.0

    def share_done(self) -> float:
        problem, progress = self.problem, self.progress
        by_steps = (progress.steps - progress.cycle_start) / (problem.max_steps or inf)
        by_residual = log(max(progress.residual_drop, self.factor)) / log(self.factor)
        return (progress.cycle + min(1, max(by_steps, by_residual))) / (problem.adaptation.levels + 1)

    def facts(self) -> dict[str, object]:
        return {"residual_drop": self.progress.residual_drop, "stalled": self.stalled}

    @property
    def _steps_as_it_is(self) -> int:
        """On this mesh and at this order."""
        return self.progress.steps - self.progress.last_change

    def _ramp_is_done(self) -> bool:
        problem, steps = self.problem, self._steps_as_it_is
        allowance = inf if problem.max_steps is None else RAMP_SHARE * problem.max_steps // problem.order
        most = min(self._patience(), allowance)
        return steps >= most or (steps > 0 and self.progress.residual_drop <= max(self.factor, RAMP_DROP))

    def _cycle_status(self) -> str | None:
        """A run with `max_steps` takes them all, even if it has stalled; one without stops there."""
        problem, progress, steps = self.problem, self.progress, self._steps_as_it_is
        self.stalled = False
        if steps and progress.residual_drop <= self.factor:
            return "converged"
        out_of_steps = problem.max_steps is not None and progress.steps - progress.cycle_start >= problem.max_steps
        if out_of_steps or (problem.max_steps is None and steps % 100 == 0 and steps >= self._patience()):
            self.stalled = self.run.team.from_first(lambda: self._is_stalled(out_of_steps))
        return "max_steps" if out_of_steps else "stalled" if self.stalled else None

    def _is_stalled(self, at_the_end: bool) -> bool:
        """Where the limiter is idle, a level residual is mostly trapped sound, which does die away in the end."""
        history, first = self.run.state.history, self.progress.last_change
        is_limited = history.column("limited_fraction", len(history) - FEWEST_STEPS).any()
        waited = at_the_end or is_limited or self._steps_as_it_is >= IDLE_PATIENCE * self._patience()
        return bool(waited) and has_stalled(history.column("residual", first))

    def _patience(self) -> int:
        """Steps before a level residual counts as a stall: enough for waves to cross the mesh twenty times."""
        marcher = self.run.marcher
        references, dimension = marcher.stepper.references, marcher.stepper.share.mesh.dimension
        steps_per_cell = max(reference.face_stiffness.sum() for reference in references) / marcher.integrator.stability
        return max(FEWEST_STEPS, round(20 * self.run.cell_count ** (1 / dimension) * steps_per_cell))
