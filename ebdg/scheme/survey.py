"""What all ranks learn of the whole mesh after a step, in one exchange."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from math import sqrt

import numpy as np

from ebdg.arrays import Floats
from ebdg.errors import InputError
from ebdg.scheme.monitors import Monitors
from ebdg.scheme.scheme import Scheme

ROUNDING = 1e-9  # of an entropy


@dataclass(slots=True)
class Survey:
    """The whole mesh after a step. `requests` are the greatest of the ranks' requests."""

    dt: float
    dip: float
    bound: float
    density: float
    pressure: float
    entropy: float
    stiffness: float
    formula_failed: bool
    requests: list[int]
    residual: float
    relative_change: float
    limited_fraction: float
    damped_fraction: float
    monitors: dict[str, float]

    @property
    def means_hold(self) -> bool:
        return self.dip > 0 and self.dip >= (1 - ROUNDING) * self.bound


class Surveyor:
    """`requests` gives numbers that a rank wants all to know, such as a signal that it caught."""

    def __init__(self, scheme: Scheme, monitors: Monitors, requests: Callable[[], list[int]]) -> None:
        self.scheme, self.monitors, self.requests = scheme, monitors, requests
        self.problem, self.team, self.cells = scheme.problem, scheme.team, scheme.cells
        self.steady = self.problem.steady is not None
        self._is_real = np.ones(len(self.cells.pace), dtype=np.uint8)
        self._is_real[scheme.batches.spare_slots] = 0

    def first_survey(self, fresh: bool) -> Survey:
        """A fresh state is limited and measured. One from a checkpoint has been, and must stay as it is."""
        scheme = self.scheme
        if fresh:
            if self.problem.damping:  # its limiter heeds the neighbours' means
                scheme.trace(scheme.state)
                scheme.remember()
                scheme.renew_floors()
            scheme.limit(scheme.state)
            scheme.measure()
        else:
            scheme.trace(scheme.state)
        survey = self.survey(scheme.state)
        if survey.dip < 0:
            raise InputError(f"the state is not physical in {self.worst_cell()}.{self.advice()}")
        return survey

    def survey(self, state: Floats, dt: float = 1) -> Survey:
        lows, stiffness, sums = self.scheme.kernel.tally(self._is_real, self.steady)
        highs = [stiffness, self.scheme.error is not None, *self.requests()]
        with np.errstate(all="ignore"):  # a failed step leaves anything behind
            mine = [*lows, *highs, len(self.scheme.share.cells), *sums, *self.monitors.parts(state)]
            # In plain Python, since NumPy takes longer to start on a few numbers than a small mesh takes to step.
            columns = zip(*self.team.gather_numbers(np.array(mine)).tolist(), strict=True)
            dip, bound, density, pressure, entropy = map(min, islice(columns, len(lows)))
            stiffness, formula_failed, *requests = map(max, islice(columns, len(highs)))
            count, limited, damped, squared_rate, squared_change, *monitored = map(sum, columns)
            return Survey(
                dt,
                dip,
                bound,
                density,
                pressure,
                entropy,
                stiffness,
                formula_failed=bool(formula_failed),
                requests=[int(request) for request in requests],
                residual=sqrt(squared_rate / count) / dt,
                relative_change=sqrt(squared_change / count),
                limited_fraction=limited / count,
                damped_fraction=damped / count,
                monitors=self.monitors.columns(np.array(monitored)),
            )

    def worst_cell(self) -> str:
        """The one whose mean fell lowest, or else the stiffest."""
        mine = (np.inf, 0.0, "")
        if len(self.cells.dip):
            slot = np.lexsort((-self.cells.stiffness, self.cells.dip))[0]
            cell = self.scheme.share.mesh.describe_cell(self.scheme.batches.cell_of[slot])
            mine = (self.cells.dip[slot], -self.cells.stiffness[slot], cell)
        return min(self.team.gather_all(mine))[2]

    def advice(self) -> str:
        return ' The limiter is off; try scheme.limiter = "entropy".' if self.problem.limiter == "none" else ""
