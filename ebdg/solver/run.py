"""A whole run: the loop over steps, with its checkpoints, its signals and its changes of mesh."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from ebdg.errors import InputError, RunError
from ebdg.output.folder import ResultsFolder
from ebdg.output.report import summarise
from ebdg.output.solution import Solution
from ebdg.output.state import Progress, State
from ebdg.solver import sharing, start
from ebdg.solver.machine import instruction_set, thread_count
from ebdg.solver.marcher import Marcher
from ebdg.solver.problem import Domain, Problem
from ebdg.solver.status import Status
from ebdg.solver.steady import Steady
from ebdg.solver.stepper import Stepper
from ebdg.solver.team import Team
from ebdg.solver.unsteady import Unsteady

logger = logging.getLogger("ebdg")


class Run:
    """Every rank makes one, and every method is collective. Only the first rank has `domain`, `state` and `folder`.

    While the ranks march, `state` is an outline: the mesh, the progress and the history, without the values.
    """

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        state: State,
        folder: ResultsFolder | None,
        team: Team,
        threads: int | None,
        watcher: Callable[[Status], None] | None,
    ) -> None:
        self.problem, self.domain, self.state, self.folder, self.team = problem, domain, state, folder, team
        self._wanted_threads, self._watcher = threads, watcher
        shared: Progress = team.from_first(lambda: state.progress)
        self.progress = state.progress if team.rank == 0 else shared
        self.course = Steady(self, problem.steady) if problem.steady else Unsteady(self, problem.end or 0.0)
        self.failure: RunError | None = None
        self.seconds = {"setup": 0.0, "stepping": 0.0, "adapting": 0.0}
        self.stopped_by = self._signal = 0
        self._has_folder = team.broadcast(folder is not None)
        self._last_checkpoint, self._seconds_writing = perf_counter(), 0.0

    def prepare(self, state: State, fresh: bool) -> None:
        """Deals a state out to the ranks. If that fails, the run keeps the one it had."""
        problem, team = self.problem, self.team
        cell_count, dofs = team.from_first(lambda: (state.field.mesh.size, state.field.dofs))
        threads = thread_count(self._wanted_threads, team, dofs)
        portion = sharing.deal(problem, self.domain, state, team)
        stepper = team.together(lambda: Stepper(problem, portion, team, threads, self.progress.time))
        marcher = Marcher(stepper, portion, self.progress, self._requests)
        marcher.begin(fresh)
        self.state, self.marcher = state, marcher
        self.order, self.cell_count, self._threads = portion.order, cell_count, threads

    def march(self) -> str:
        """Steps until the run is over, and returns its status."""
        self._warn_of_long_step()
        began, self._seconds_writing = perf_counter(), 0.0
        try:
            while not (status := self.course.before_step()):
                self.stopped_by, checkpoint_due = self.marcher.survey.requests
                if self.stopped_by:
                    return "stopped"
                if checkpoint_due:
                    self.write_checkpoint()
                self.course.step()
                if self.team.rank == 0:
                    self._record()
            return status
        except RunError as failure:
            self.failure = failure
            return "failed"
        finally:
            self.seconds["stepping"] = perf_counter() - began - self._seconds_writing

    def finish(self, status: str) -> Solution:
        """The solution, on the first rank. The solver's memory is freed before anything is written."""
        state, report = self._gather(), self.problem.report
        del self.marcher
        facts = self.course.facts() | ({"message": str(self.failure)} if self.failure else {})
        facts |= {
            "seconds": self.seconds,
            "threads": self._threads,
            "ranks": self.team.size,
            "kernel": instruction_set(),
        }

        def solution() -> Solution:
            surfaces = report.surfaces(state, self.domain.conditions)
            return Solution(state, summarise(state, status, report, surfaces) | facts, surfaces, report)

        return self.team.first(solution)

    def start_cycle(self, change: Callable[[State], State]) -> bool:
        """Goes on from what `change` makes of the state, and returns whether that is a new one."""
        began, progress = perf_counter(), self.progress
        current = self._gather()

        def changed() -> State:
            state = change(current)
            start.require_room(self.problem, state.field.mesh, self.team)
            return state

        try:
            state = self.team.first(changed)
            if is_new := self.team.broadcast(state is not current):
                self.prepare(state, fresh=True)
                progress.last_change = progress.steps
        except InputError as error:
            raise RunError(f"after step {progress.steps}, the mesh or the order cannot be changed: {error}") from None
        progress.cycle, progress.cycle_start = progress.cycle + 1, progress.steps
        self.seconds["adapting"] += perf_counter() - began
        return is_new

    def in_folder(self, action: Callable[[ResultsFolder], None]) -> None:
        self.team.together(lambda: action(self.folder) if self.folder else None)

    def write_snapshot(self) -> None:
        self._write(ResultsFolder.write_snapshot)

    def write_checkpoint(self) -> None:
        self._write(ResultsFolder.write_checkpoint)
        self._last_checkpoint = perf_counter()

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM only ask the run to stop. The ranks learn of it with the next step's survey."""

        def note(number: int, _: object) -> None:
            self._signal = number

        caught = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, note) for number in caught}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _write(self, writer: Callable[[ResultsFolder, State], None]) -> None:
        if self._has_folder:
            began, state = perf_counter(), self._gather()
            self.in_folder(lambda folder: writer(folder, state))
            self._seconds_writing += perf_counter() - began

    def _gather(self) -> State:
        return sharing.gather(self.marcher.stepper, self.state, self.team)

    def _requests(self) -> list[int]:
        overdue = perf_counter() - self._last_checkpoint >= self.problem.checkpoint_seconds
        return [self._signal, self.team.rank == 0 and overdue]

    def _record(self) -> None:
        progress, marcher, survey = self.progress, self.marcher, self.marcher.survey
        row = {"step": progress.steps, "time": progress.time, "dt": marcher.dt, "residual": survey.residual}
        self.state.history.append(row | {"limited_fraction": survey.limited_fraction} | survey.monitors)
        if self.folder:
            self.folder.follow(self.state.history)
        if self._watcher:
            time, drop = (None, progress.residual_drop) if marcher.steady else (progress.time, None)
            done = self.course.share_done()
            self._watcher(Status(done, progress.steps, time, marcher.dt, drop, survey.limited_fraction))

    def _warn_of_long_step(self) -> None:
        step, limit = self.problem.step, self.marcher.integrator.stability / self.marcher.survey.stiffness
        if not isinstance(step, str) and step > 1.3 * limit and self.team.rank == 0:
            logger.warning(
                f"time.step is {step:g}, but only about {limit:.3g} is stable. The limiter may hide the instability."
            )
