"""Where a picture is drawn, and the ranges of values that it covers."""

from collections.abc import Sequence
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine


class Canvas:
    """A figure of its own, or the caller's axes. Pictures drawn on one canvas, as a movie's are, share their ranges."""

    def __init__(self, axes: Axes | None = None) -> None:
        self.borrowed = axes
        self.figure = axes.figure.figure if axes and axes.figure else Figure()
        self._ranges: dict[str, tuple[float, float]] = {}

    def panels(
        self, size: tuple[float, float], heights: Sequence[float] = (1,), fit: Literal["loose", "tight"] = "loose"
    ) -> list[Axes]:
        """One above the other, in place of the last picture's. Of the caller's there is only the one."""
        if self.borrowed:
            return [self.borrowed]
        self.figure.clear()
        self.figure.set_size_inches(size)
        self.figure.set_layout_engine(ConstrainedLayoutEngine(compress=fit == "tight"))
        return list(self.figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])

    def widest(self, name: str, low: float, high: float) -> tuple[float, float]:
        """The range that holds this one and all of that name before it."""
        lowest, highest = self._ranges.get(name, (low, high))
        self._ranges[name] = min(low, lowest), max(high, highest)
        return self._ranges[name]

    def covering(self, field: str, low: float, high: float) -> tuple[float, float]:
        """Likewise, but wider than rounding, so that it can serve as a scale."""
        low, high = self.widest(field, low, high)
        if high - low > 1e-9 * abs(high):
            return low, high
        spread = 1e-9 * abs(high) or 1
        return low - spread / 2, high + spread / 2
