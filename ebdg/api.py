"""`ebdg.solve`: from a case to a solution and its results folder."""

import signal
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

from ebdg.case.case import Case
from ebdg.case.domain import make_domain, make_mesh
from ebdg.case.problem import element_for, identity_of, make_problem, require_same
from ebdg.discretization.reference import reference_of
from ebdg.elements.shape import Shape
from ebdg.errors import InputError, RunError, inside, plain
from ebdg.output.checkpoint import read_checkpoint
from ebdg.output.folder import CHECKPOINT, ResultsFolder
from ebdg.output.planes import plane_of
from ebdg.output.solution import Solution, checkpoint_in
from ebdg.output.state import State
from ebdg.solver import start
from ebdg.solver.machine import require_memory
from ebdg.solver.problem import Domain, Problem
from ebdg.solver.run import Run
from ebdg.solver.status import Status
from ebdg.solver.team import Team, form_team

Location = str | PathLike[str]


def solve(
    case: Location | Mapping[str, Any] | Case,
    output: Location | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: Location | Solution | None = None,
) -> Solution:
    """Runs a case: a TOML file, the name of a bundled example, a dict laid out as the file is, or a Case.

    The other arguments are the options of `ebdg solve`; without `output` nothing is written. Raises InputError for
    bad input and RunError for a run that fails. Under MPI every rank calls this, and all but the first get None.
    """
    if isinstance(case, Mapping | Case):
        case = (case if isinstance(case, Case) else Case(case)).with_settings(settings or {})
    else:
        case = Case.load(case, settings)
    job = Job(case, None if output is None else Path(output), threads, resume, overwrite, start_from)
    solution, caught = job.run(form_team())
    if caught:  # the checkpoint is written; now the signal may do what it was sent for
        signal.raise_signal(caught)
    return solution


@dataclass(frozen=True)
class Job:
    case: Case
    output: Path | None
    threads: int | None
    resume: bool
    overwrite: bool
    start_from: Location | Solution | None

    def run(self, team: Team, watcher: Callable[[Status], None] | None = None) -> tuple[Solution, int]:
        """The solution, and the number of the signal that stopped the run, or 0. Earlier results outlive bad input."""
        if self.resume and self.overwrite:
            raise InputError("--resume and --overwrite exclude each other.")
        if self.resume and self.output is None:
            raise InputError("resuming needs the results folder: give `output`.")
        began = perf_counter()
        with team.aborting(), ExitStack() as cleanup:
            folder = team.first(lambda: self._open_folder(cleanup))
            resumes = team.broadcast(folder is not None and self.resume and folder.holds(CHECKPOINT))
            run = self._set_up(team, folder, resumes, watcher)
            run.in_folder(lambda folder: folder.reopen(run.state) if resumes else folder.clear())
            if self.start_from is not None and not resumes:
                run.write_checkpoint()  # so that resuming never needs the other run
            run.seconds["setup"] = perf_counter() - began
            with run.catching_signals():
                solution = run.finish(run.march())
                try:
                    run.in_folder(lambda folder: solution._write_to(folder))
                except RunError as error:
                    raise run.failure or error from None
        if run.failure:
            kept = f" The last good state is in {plain(self.output)}." if self.output else ""
            raise RunError(f"{run.failure}{kept}")
        return solution, run.stopped_by

    def _open_folder(self, cleanup: ExitStack) -> ResultsFolder | None:
        if self.output is None:
            return None
        folder = cleanup.enter_context(closing(ResultsFolder(self.output)))
        if folder.holds_results() and not (self.resume or self.overwrite):
            raise InputError(
                f"{plain(self.output)}: holds earlier results. Use --resume to go on from them, --overwrite to "
                "replace them, or --output to name another folder."
            )
        if self.resume and not folder.holds(CHECKPOINT) and folder.holds("summary.json"):
            raise InputError(f"{plain(self.output)}: holds results but no {CHECKPOINT} to resume from.")
        return folder

    def _set_up(
        self, team: Team, folder: ResultsFolder | None, resumes: bool, watcher: Callable[[Status], None] | None
    ) -> Run:
        source = team.first(lambda: self._read_source(folder, resumes))
        with self.case._naming():
            domain, state = team.first(partial(self._first_state, team, source, resumes)) or (None, None)
            del source
            dimension = team.from_first(lambda: domain.mesh.dimension)
            problem = team.together(lambda: make_problem(self.case._tables, dimension))
            run = Run(problem, domain, state, folder, team, self.threads, watcher)
            run.prepare(state, fresh=not resumes)
        return run

    def _read_source(self, folder: ResultsFolder | None, resumes: bool) -> State | None:
        if resumes and folder:
            return read_checkpoint(folder.path / CHECKPOINT)[0]
        if isinstance(self.start_from, Solution):
            return self.start_from._state
        return None if self.start_from is None else read_checkpoint(checkpoint_in(self.start_from))[0]

    def _first_state(self, team: Team, source: State | None, resumes: bool) -> tuple[Domain, State]:
        tables, folder = self.case._tables, self.case._folder

        def require_room(shape: Shape, cells: int) -> None:
            reference = reference_of(element_for(tables.scheme.elements, shape), tables.scheme.order)
            require_memory([(reference, cells)], team)

        if source and resumes:
            require_same(source.identity, identity_of(tables, folder))
            return make_domain(tables, source.forest.base), source
        mesh = make_mesh(tables, folder, require_room)
        problem, domain = make_problem(tables, mesh.dimension), make_domain(tables, mesh)
        _check_fit(problem, domain, team)
        with inside("--start-from") if source else nullcontext():
            state = start.from_solution(problem, mesh, source) if source else start.from_formulas(problem, mesh, team)
        state.progress.initial_totals = state.field.totals().tolist()
        return domain, replace(state, identity=identity_of(tables, folder))


def _check_fit(problem: Problem, domain: Domain, team: Team) -> None:
    """Faults that would otherwise show only after much of the run."""
    mesh = domain.mesh
    start.require_room(problem, mesh, team)
    for block in mesh.blocks:
        if problem.adaptation.levels and not block.shape.children:
            raise InputError(
                f"adapt.levels: the mesh has {block.shape.name} cells, and their plugin does not say how they split."
            )
    if problem.report.slice and mesh.dimension == 3:
        with inside("output.slice"):
            plane_of(mesh, problem.report.slice)
