"""What the damping and the flux `auto` add to the cost of the paper's scheme."""

from collections.abc import Iterator

import numpy as np

import ebdg
from benchmarks.measure import Settings, print_table, wave

SCHEMES: list[Settings] = [{"scheme.damping": False, "scheme.flux": "rusanov"}, {"scheme.flux": "rusanov"}, {}]
CELLS = {"quadrilateral": 32, "triangle": 24, "hexahedron": 7, "tetrahedron": 4}


def report(rounds: int) -> None:
    print_table(("Case", "With damping", "With damping and `auto`"), _rows(rounds))


def _rows(rounds: int) -> Iterator[tuple[str, ...]]:
    for shape, cells in CELLS.items():
        case = wave(shape, 2, cells, steps=10)
        yield f"Smooth wave, {shape}", *_added("smooth-wave", case, 8 * rounds)
    yield "Double Mach reflection", *_added("double-mach", {"mesh.cells": [100, 25], "time.end": 0.2}, 3 * rounds)


def _added(example: str, settings: Settings, turns: int) -> list[str]:
    """The differences are smaller than the machine's noise, so many short runs take turns, and the median counts."""
    seconds = np.empty((turns, len(SCHEMES)))
    for turn, scheme in np.ndindex(seconds.shape):
        solution = ebdg.solve(example, settings={**settings, **SCHEMES[scheme]}, threads=1, progress=False)
        seconds[turn, scheme] = solution.summary["seconds"]["stepping"]
    return [f"{ratio - 1:+.0%}" for ratio in np.median(seconds[:, 1:] / seconds[:, :1], axis=0)]
