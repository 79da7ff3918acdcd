"""Solves (1 / CFL - dF/dV) d = F, and keeps its preconditioner for as long as that pays."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ebdg.discretization.reference import Reference
from ebdg.marching.newton.compiled import Singles
from ebdg.marching.newton.equations import NUDGE, Equations
from ebdg.marching.newton.krylov import Krylov
from ebdg.marching.newton.preconditioner import Preconditioner

TOLERANCE = 0.05
TIGHT = 0.005
SLIP = 1e-4
RESTART = 40  # iterations
MOST_ITERATIONS = 40
HIGHEST_CFL = 1e4  # of the preconditioner, whose blocks would turn singular where the gas is at rest
LOOK_AHEAD = 10  # the preconditioner is made for this many times the CFL number, which is likely to grow
DRIFT = 0.1  # of a variable's size: a greater change anywhere outdates the preconditioner


class Answer(NamedTuple):
    """`left` is the share of F that the change does not account for."""

    change: Singles
    left: float
    iterations: int


def bytes_per_cell(reference: Reference) -> int:
    """At most, beside those of an explicit run."""
    variables = reference.points.shape[1] + 2
    size, points = reference.size * variables, len(reference.operators(0).face_points)
    return (
        2 * size**2
        + size * (4 * (2 * RESTART + variables + 12) + 8 * 7)
        + (points + 30) * variables * (4 * variables + 32)
    )


class Linearised:
    def __init__(self, equations: Equations) -> None:
        scheme, graph = equations.scheme, equations.graph
        self.equations, self._preconditioner = equations, Preconditioner(equations)
        self.krylov = Krylov(graph.size, RESTART, scheme.dimension, scheme.team, scheme.threads)
        self.size = float(scheme.team.gather_numbers(np.array([float(graph.size)])).sum())
        # An update costs a residual for each unknown of a cell, and an iteration about two.
        self._update_cost = max(reference.size for reference in scheme.references) * scheme.batches.variables // 2
        self._drift, self._cfl, self._fresh_iterations, self._wasted = inf, 0.0, 0, 0

    def note_change(self, greatest: float) -> None:
        """Of any variable, over its size."""
        self._drift += greatest

    def solve(self, cfl: float) -> Answer:
        """At the state that the equations have just settled on."""
        spent = 0
        if (
            self._drift < DRIFT
            and self._wasted < self._update_cost
            and self._cfl / 100 < min(cfl, HIGHEST_CFL) <= 3 * self._cfl
        ):
            answer = self._iterate(cfl, MOST_ITERATIONS)
            self._wasted += max(0, answer.iterations - self._fresh_iterations)
            if answer.left < 0.3:
                return answer
            spent = answer.iterations
            self.equations.settle()
        self._drift, self._cfl, self._wasted = 0, min(LOOK_AHEAD * cfl, HIGHEST_CFL), 0
        self.equations.rescale()
        self._preconditioner.update(self._cfl)
        answer = self._iterate(cfl, MOST_ITERATIONS)
        self._fresh_iterations = answer.iterations
        return answer._replace(iterations=spent + answer.iterations)

    def _iterate(self, cfl: float, most: int) -> Answer:
        def product(direction: Singles, result: Singles) -> None:
            if not 0 < (norm := self.krylov.norm(direction)) < inf:
                result[:] = np.nan
                return
            self.equations.slope(direction, 0.3 * NUDGE * sqrt(self.size) / norm, result)
            result += direction * np.float32(1 / cfl)

        defect = self.equations.defect()
        tolerance = min(TOLERANCE, max(TIGHT, SLIP * sqrt(self.size) / (min(cfl, 1e5) * self.krylov.norm(defect))))
        return Answer(*self.krylov.solve(product, self._preconditioner, defect, tolerance, most))
