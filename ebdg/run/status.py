"""What a progress display is told after each step."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    """`done` is the share of the run, as well as that can be told. A steady run has a residual drop and no time."""

    done: float
    steps: int
    time: float | None
    dt: float
    residual_drop: float | None
    limited_fraction: float
    method: str = "explicit"
