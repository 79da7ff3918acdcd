"""The course of an unsteady run: where its steps must land, when its mesh adapts, and when it is over."""

from math import floor, inf
from typing import TYPE_CHECKING

from ebdg.solver import adaptation

if TYPE_CHECKING:
    from ebdg.solver.run import Run


class Unsteady:
    """Every decision follows from the run's progress alone, so a resumed run decides as an unbroken one does."""

    def __init__(self, run: "Run", end: float) -> None:
        self.run, self.problem, self.progress, self.end = run, run.problem, run.progress, end

    def before_step(self) -> str | None:
        """Does what is due, and returns the run's status if it is over."""
        problem, progress = self.problem, self.progress
        if problem.interval and progress.time >= self._next_snapshot(problem.interval):
            progress.snapshot_times.append(progress.time)
            self.run.write_snapshot()
        if progress.time >= self.end:
            return "finished"
        if problem.max_steps is not None and progress.steps >= problem.max_steps:
            return "max_steps"
        if problem.adaptation.levels:
            marcher, steps = self.run.marcher, progress.steps - progress.cycle_start
            interval = adaptation.steps_between(marcher.stepper.references, marcher.integrator)
            if steps >= interval:
                self.run.start_cycle(lambda state: adaptation.adapt(problem, state))
            if progress.steps - progress.cycle_start == interval // 2:  # older marks would trail behind a shock
                self.run.marcher.cells.peak_epsilon[:] = 0
        return None

    def step(self) -> None:
        interval = self.problem.interval
        self.run.marcher.step(min(self.end, self._next_snapshot(interval)) if interval else self.end)

    def share_done(self) -> float:
        return max(self.progress.time / (self.end or inf), self.progress.steps / (self.problem.max_steps or inf))

    def facts(self) -> dict[str, object]:
        return {}

    def _next_snapshot(self, interval: float) -> float:
        """The start, each multiple of the interval, and the end."""
        taken, time = self.progress.snapshot_times, self.progress.time
        if not taken:
            return time
        # A resumed run may have another interval; multiples that it has passed already are left out.
        passed = max(floor(taken[-1] / interval + 1e-9), floor(time / interval - 1e-9))
        due = float(f"{(passed + 1) * interval:.15g}")  # so that 3 x 0.1 is 0.3
        return self.end if taken[-1] < self.end < due + 1e-9 * interval else due
