"""The loop of every run: it asks the course what is due, and has it done."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from ebdg.errors import InputError, RunError
from ebdg.marching.alternating import AlternatingSteps, suits_newton
from ebdg.marching.explicit import ExplicitSteps
from ebdg.output.folder import ResultsFolder
from ebdg.output.report import Results, results_of
from ebdg.parallel.contention import ThreadChoice
from ebdg.parallel.machine import instruction_set, require_room, thread_count
from ebdg.parallel.sharing import gather, plan_portions
from ebdg.parallel.team import Team
from ebdg.run.course import Course, End, NextMesh, NextOrder, Resolution, Snapshot, Step
from ebdg.run.foresight import check_step
from ebdg.run.keeper import Keeper
from ebdg.run.requests import Requests
from ebdg.run.status import Status
from ebdg.run.steady import SteadyCourse
from ebdg.run.unsteady import UnsteadyCourse
from ebdg.scheme.monitors import Integrals, Monitors, mass_flows
from ebdg.scheme.scheme import Scheme
from ebdg.scheme.survey import Surveyor
from ebdg.state.adaptation import adapt
from ebdg.state.problem import Problem
from ebdg.state.start import at_order
from ebdg.state.state import State

FADED = 1e-8  # a mark for refinement that has faded to less is gone


class Run:
    """Every rank makes one, and every method is collective. Only the first rank has a `keeper`."""

    def __init__(self, problem: Problem, team: Team, keeper: Keeper | None, threads: int | None, fresh: bool) -> None:
        self.problem, self.team, self.keeper, self._wanted_threads = problem, team, keeper, threads
        shared = team.from_first(keeper, lambda keeper: (keeper.state.progress, keeper.state.history))
        self.progress, self.history = (keeper.state.progress, keeper.state.history) if keeper else shared
        self.course: Course = (
            SteadyCourse(problem, self.progress, self.history, problem.steady)
            if problem.steady
            else UnsteadyCourse(problem, self.progress, problem.end or 0.0)
        )
        self.requests = Requests(problem.checkpoint_seconds)
        self.failure: RunError | None = None
        self.stopped_by = 0
        self.seconds = {"setup": 0.0, "stepping": 0.0, "adapting": 0.0}
        self._has_folder = team.from_first(keeper, lambda keeper: keeper.folder is not None)
        self._seconds_writing, self._thread_choice = 0.0, ThreadChoice()
        self._deal(keeper.state if keeper else None, fresh)
        team.first(lambda: check_step(problem, self.progress, self.resolution.stability / self.survey.stiffness))

    def march(self) -> str:
        """Goes on until the run is over, and returns its status."""
        began, self._seconds_writing = perf_counter(), 0.0
        try:
            while True:
                match self.course.due(self.resolution):
                    case End(status):
                        return status
                    case Snapshot():
                        self.progress.snapshot_times.append(self.progress.time)
                        self._write(ResultsFolder.write_snapshot)
                    case NextOrder(order):
                        self._change(lambda state: at_order(self.problem, state, order))
                    case NextMesh():
                        self.course.note_mesh(self._change(lambda state: adapt(self.problem, state)))
                    case Step() as step:
                        self.stopped_by, checkpoint_due = self.survey.requests
                        if self.stopped_by:
                            return "stopped"
                        if checkpoint_due:
                            self.write_checkpoint()
                        self._take(step)
        except RunError as failure:
            self.failure = failure
            return "failed"
        finally:
            self.seconds["stepping"] = perf_counter() - began - self._seconds_writing

    def finish(self, status: str) -> Results | None:
        """The results, on the first rank. The scheme's memory is freed before anything is written."""
        state, report = self._gather(), self.problem.report
        facts = self.course.facts() | ({"message": str(self.failure)} if self.failure else {})
        facts |= {"seconds": self.seconds, "threads": self.scheme.threads, "ranks": self.team.size}
        facts["kernel"] = instruction_set()
        facts["mass_flows"] = mass_flows(self.scheme, self.progress.time)
        del self.scheme, self.marching, self.integrals
        return self.team.with_first(state, lambda state: results_of(state, status, report, facts))

    def write_checkpoint(self) -> None:
        self._write(ResultsFolder.write_checkpoint)
        self.requests.note_checkpoint()

    def _deal(self, state: State | None, fresh: bool) -> None:
        """Shares out the first rank's state, which keeps only its outline. If that fails, the run stays as it was."""
        problem, team, keeper = self.problem, self.team, self.keeper
        cell_count, dofs = team.from_first(state, lambda state: (state.field.mesh.size, state.field.dofs))
        threads = thread_count(self._wanted_threads, team, dofs)
        portion = team.deal(
            team.together(lambda: plan_portions(problem, keeper.domain, state, team.size) if keeper and state else None)
        )
        if state:
            state.field.values.clear()
        scheme = team.together(lambda: Scheme(problem, portion, team, threads, self.progress.time))
        surveyor = Surveyor(scheme, Monitors(scheme, portion), self.requests.pending)
        self.survey = survey = surveyor.first_survey(fresh)
        self.progress.note_lowest(survey.density, survey.pressure, survey.entropy)
        explicit, uses_newton = ExplicitSteps(scheme, surveyor, self.progress), suits_newton(scheme)
        self.scheme, self.integrals = scheme, Integrals(scheme)
        self.marching = AlternatingSteps(explicit, self.progress) if uses_newton else explicit
        self._thread_choice.threads = threads
        self.resolution = Resolution(
            scheme.order, scheme.dimension, cell_count, scheme.references, explicit.integrator.stability, uses_newton
        )
        if keeper and state:
            keeper.state = state

    def _gather(self) -> State | None:
        return gather(self.scheme.piece(), self.keeper.state if self.keeper else None, self.team)

    def _take(self, step: Step) -> None:
        progress = self.progress
        if step.fading != 1:
            marks = self.scheme.cells.peak_epsilon
            marks[:] = np.where(marks > FADED, step.fading * marks, 0)
        with self._thread_choice.step():
            self.survey = survey = self.marching.step(self.survey, step.until)
        progress.note_lowest(survey.density, survey.pressure, survey.entropy)
        self.course.note_step(survey)
        row = {"step": progress.steps, "time": progress.time, "dt": survey.dt, "residual": survey.residual}
        row |= {"limited_fraction": survey.limited_fraction, "damped_fraction": survey.damped_fraction}
        self.history.append(row | survey.monitors | self.integrals.columns(progress.time))
        if self.keeper:
            self.keeper.follow(self._status)

    def _status(self) -> Status:
        progress, survey = self.progress, self.survey
        time, drop = (None, progress.residual_drop) if self.problem.steady else (progress.time, None)
        method = progress.method if self.resolution.uses_newton else "explicit"
        return Status(self.course.share_done(), progress.steps, time, survey.dt, drop, survey.limited_fraction, method)

    def _change(self, change: Callable[[State], State]) -> bool:
        """Goes on from what `change` makes of the state, and returns whether that is a new one."""
        began, progress, current = perf_counter(), self.progress, self._gather()

        def changed(state: State) -> State:
            state = change(state)
            require_room(self.problem, self.team, state.field.mesh)
            return state

        try:
            state = self.team.with_first(current, changed)
            if is_new := self.team.broadcast(state is not current):
                self._deal(state, fresh=True)
                progress.note_change()
        except InputError as error:
            raise RunError(f"after step {progress.steps}, the mesh or the order cannot be changed: {error}") from None
        self.seconds["adapting"] += perf_counter() - began
        return is_new

    def _write(self, writer: Callable[[ResultsFolder, State], None]) -> None:
        if self._has_folder:
            began, state, folder = perf_counter(), self._gather(), self.keeper.folder if self.keeper else None
            self.team.together(lambda: writer(folder, state) if folder and state else None)
            self._seconds_writing += perf_counter() - began
