"""What all ranks learn of the whole mesh after a step, in one exchange."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ebdg.arrays import Floats
from ebdg.errors import InputError
from ebdg.scheme.monitors import Monitors
from ebdg.scheme.scheme import Scheme

ROUNDING = 1e-9  # of an entropy


@dataclass(frozen=True)
class Survey:
    """The whole mesh after a step. `requests` are the greatest of the ranks' requests."""

    dt: float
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
    damped_fraction: float = 0

    @property
    def means_hold(self) -> bool:
        return self.dip > 0 and self.dip >= (1 - ROUNDING) * self.bound


class Surveyor:
    """`requests` gives numbers that a rank wants all to know, such as a signal that it caught."""

    def __init__(self, scheme: Scheme, monitors: Monitors, requests: Callable[[], list[int]]) -> None:
        self.scheme, self.monitors, self.requests = scheme, monitors, requests
        self.problem, self.team, self.cells = scheme.problem, scheme.team, scheme.cells
        self.steady = self.problem.steady is not None
        self._is_real = np.ones(len(self.cells.pace))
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
        cells = self.cells
        lows = [cells.dip, cells.bound, cells.lowest_density, cells.lowest_pressure, cells.lowest_entropy]
        highs = [cells.stiffness.max(initial=0), self.scheme.error is not None, *self.requests()]
        with np.errstate(all="ignore"):  # a failed step leaves anything behind
            changes = cells.change * self._is_real
            sums = [
                len(self.scheme.share.cells),
                np.count_nonzero(cells.epsilon * self._is_real),
                np.count_nonzero(cells.damping * self._is_real),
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
            limited, damped, squared_rate, squared_change = totals[1:5] / totals[0]
            return Survey(
                dt,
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
                monitors=self.monitors.columns(totals[5:]),
                damped_fraction=float(damped),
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
