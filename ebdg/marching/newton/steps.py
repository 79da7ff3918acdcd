"""Newton's steps in pseudo-time: how far each one goes, and the CFL number of the next."""

from dataclasses import replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ebdg.arrays import Floats
from ebdg.discretization.gas import pressure_of
from ebdg.marching.newton.bound import level_bounds
from ebdg.marching.newton.compiled import Singles
from ebdg.marching.newton.equations import Equations
from ebdg.marching.newton.graph import Graph
from ebdg.marching.newton.linearised import Linearised
from ebdg.scheme.scheme import Scheme
from ebdg.scheme.survey import Survey, Surveyor
from ebdg.state.state import Progress

FIRST_CFL = 10  # from the initial state
LATER_CFL = 100  # from the answer on another mesh or at another order
LOWEST_CFL, HIGHEST_CFL = 0.01, 1e8
ROUNDING = 1e-15  # a smaller F, relative to the state, is not worth a step
# A step leaves every mean density and pressure between these multiples of what it was.
LOWEST_SHARE, HIGHEST_SHARE = 0.5, 3
SHORTEST_LENGTH = 0.01
SHORTENING = 0.4
# These compare the norm of F after a step with that before.
SMOOTH_ABOVE = 0.3
HOPELESS = 30
MOST_GROWTH = 1.5
GOOD = 0.5
MEMORY = 3
WINDOW = 0.5
UP2 = 2
UP3 = 10
UP = 10
CEIL = 1e4
SMOOTHING_STEPS, SMOOTHING_ROUNDS = 4, 4


class Outcome(NamedTuple):
    """Of a line search: the share of the change that it took, and the new norm over the old."""

    length: float
    growth: float


class NewtonSteps:
    def __init__(self, scheme: Scheme, surveyor: Surveyor, progress: Progress) -> None:
        self.scheme, self.surveyor, self.progress, self.team = scheme, surveyor, progress, scheme.team
        self._graph = Graph(scheme.layout, _stream_direction(scheme))
        self._equations = Equations(scheme, self._graph)
        self._linearised = Linearised(self._equations)
        self._norm = self._linearised.krylov.norm
        self.restart()

    def restart(self) -> None:
        """From the scheme's state, which was traced last."""
        progress = self.progress
        progress.cfl = progress.cfl or (LATER_CFL if progress.steps else FIRST_CFL)
        self._equations.restart()
        self._norms = []
        self._linearised.note_change(inf)
        self._settle()
        progress.peak_residual = max(progress.peak_residual, self._residual)

    def step(self) -> Survey | None:
        """One accepted step. If none is found at any CFL number, it returns None with the state unchanged."""
        progress, before = self.progress, self._equations.evaluations
        with np.errstate(all="ignore"):  # a failed attempt leaves anything behind
            while True:
                cfl = progress.cfl
                is_taken = self._size_of_defect() < ROUNDING or self._attempt()
                self._settle()
                if is_taken or progress.cfl < LOWEST_CFL:
                    break
                progress.rejected_steps += 1
        progress.stages += self._equations.evaluations - before
        if not is_taken:
            return None
        progress.steps, progress.newton_steps = progress.steps + 1, progress.newton_steps + 1
        survey = self.surveyor.survey(self.scheme.state)
        return replace(
            survey, dt=cfl / survey.stiffness, residual=self._residual, relative_change=self._size_of_defect()
        )

    def _settle(self) -> None:
        level_bounds(self.scheme)
        self._equations.settle()
        self._means, rates = self._equations.means(), self._equations.density_rates()
        squares, count = self.team.gather_numbers(np.array([rates.sum(), len(rates)])).sum(axis=0)
        self._residual = sqrt(squares / count)

    def _size_of_defect(self) -> float:
        return self._norm(self._equations.defect()) / sqrt(self._linearised.size)

    def _attempt(self) -> bool:
        """Moves V if it can, and sets the next CFL number either way."""
        progress, cfl = self.progress, self.progress.cfl
        change, left, iterations = self._linearised.solve(cfl)
        progress.linear_iterations += iterations
        norm = self._norm(self._equations.defect())
        self._norms = [*self._norms, norm][-MEMORY:]
        self._allowed = WINDOW * max(self._norms) / norm
        outcome = self._search(change, norm) if left < 0.9 else None
        # Far above the CFL number that would give so long a change, lowering it a little would do nothing.
        felt = min(cfl, 3 * self._norm(change) / norm) if left < 0.9 else cfl
        felt, is_leap, cfl = min(felt, CEIL), cfl > CEIL, min(cfl, CEIL)
        if outcome is None:
            progress.cfl = CEIL if is_leap else 0.1 * max(felt, 0.03 * cfl)
            self._linearised.note_change(inf)
            return False
        self._equations.accept()
        self._linearised.note_change(outcome.length * self._greatest(np.abs(change).max(initial=0)))
        if outcome.length < 1:
            progress.cfl = felt * min(1, max(0.3, 2 * outcome.length))
        elif outcome.growth >= max(1, self._allowed):
            progress.cfl = felt
        elif left < 0.3:
            progress.cfl = min(
                HIGHEST_CFL, cfl * (UP if outcome.growth < GOOD else UP3 if outcome.growth < self._allowed else UP2)
            )
        if is_leap and (outcome.length < 1 or outcome.growth > GOOD or left > 0.3):
            progress.cfl = felt
        elif progress.cfl > CEIL:
            progress.cfl = 1e12 if cfl == CEIL else CEIL
        return True

    def _search(self, change: Singles, norm: float) -> Outcome | None:
        """Shortens the change until, with smoothing, it does not raise the norm by much."""
        equations, length = self._equations, self._physical_length(change)
        while length > SHORTEST_LENGTH:
            inertia = change * np.float32(length / self.progress.cfl)
            growth = self._unbalanced(equations.attempt(change, length), inertia) / norm
            for _ in range(SMOOTHING_ROUNDS if growth < HOPELESS else 0):
                if not SMOOTH_ABOVE < growth < inf:
                    break
                before, growth = growth, self._unbalanced(equations.smooth(SMOOTHING_STEPS), inertia) / norm
                if growth > 0.9 * before:
                    break
            if growth < max(MOST_GROWTH, self._allowed * (length == 1)):
                return Outcome(length, growth)
            length *= SHORTENING
        return None

    def _unbalanced(self, defect: Singles, inertia: Singles) -> float:
        """The lesser norm of the trial's steady and pseudo-time equations; infinite if it is not physical."""
        norms = [self._norm(defect), self._norm(defect - inertia)]
        is_unphysical = self._greatest(float(self.scheme.cells.dip.min(initial=1) < 0))
        return inf if is_unphysical or not np.isfinite(norms).all() else min(norms)

    def _physical_length(self, change: Singles) -> float:
        graph, gamma, means = self._graph, self.scheme.problem.gamma, self._means
        weighted = change.reshape(-1, means.shape[1]) * graph.mean_weights[:, None]
        shifts = np.add.reduceat(weighted, graph.node_starts[:-1]) * self._equations.scales
        length = 1.0
        while length > SHORTEST_LENGTH:
            moved = means + length * shifts
            shares = np.array([moved[:, 0] / means[:, 0], pressure_of(moved, gamma) / pressure_of(means, gamma)])
            too_far = ~((shares > LOWEST_SHARE) & (shares < HIGHEST_SHARE)).all(axis=0)
            if not too_far.any():
                break
            means, shifts, length = means[too_far], shifts[too_far], 0.8 * length
        return -self._greatest(-length)

    def _greatest(self, value: float) -> float:
        return float(self.team.gather_numbers(np.array([value], dtype=float)).max())


def _stream_direction(scheme: Scheme) -> Floats:
    """That of this rank's momentum, or else the x axis."""
    batches = scheme.batches
    momentum = scheme.cells.mean.reshape(-1, batches.variables, batches.lanes)[:, 1:-1].sum(axis=(0, 2))
    return momentum if momentum.any() else np.eye(scheme.dimension)[0]
