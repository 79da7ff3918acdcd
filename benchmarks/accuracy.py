"""CPU time to a given error, which is what a user pays for. Each way refines until it is under the error."""

from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np
from scipy.stats.qmc import Halton

import ebdg
from benchmarks.measure import print_table
from ebdg.arrays import Floats

EXPLOSION: dict[str, Any] = {
    "mesh": {"shape": "quadrilateral", "lower": [0, 0], "upper": [1, 1], "cells": [1, 1]},
    "initial": {"rho": "1 if hypot(x, y) < 0.4 else 0.125", "p": "1 if hypot(x, y) < 0.4 else 0.1"},
    "boundary": {"walls": {"on": "*", "type": "wall"}},
    "time": {"end": 0.25},
}
RADIAL = {"mesh": {"shape": "line", "lower": [0], "upper": [1.5], "cells": [3000], "symmetry": "axial"}}


def report(rounds: int) -> None:
    print_table(("Problem", "Mean error of density", "p", "Levels", "Cells per axis", "Seconds"), _rows(rounds))


def _rows(rounds: int) -> Iterator[tuple[object, ...]]:
    """Without an exact solution, the truth is a far finer run in 1D."""
    radial, waves = ebdg.solve(EXPLOSION, settings=RADIAL), ebdg.solve("shu-osher", settings={"mesh.cells": [8000]})
    vortex = ebdg.solve("vortex", settings={"mesh.cells": [100, 100], "scheme.order": 5, "time.end": 0})
    square, line = Halton(2, seed=0).random(20_000), Halton(1, seed=0).random(20_000)
    in_vortex = vortex.sample((20 * square - 4) % 20 - 10)["rho"]  # it has moved by 4 along each axis
    in_explosion = radial.sample(np.hypot(*square.T))["rho"]
    problems: list[tuple[str, Any, Floats, Floats, float, list[tuple[int, int, int]]]] = [
        ("Vortex", "vortex", 20 * square - 10, in_vortex, 1e-4, [(2, 0, 24), (4, 0, 10)]),
        ("Shu-Osher", "shu-osher", 10 * line - 5, waves.sample(10 * line - 5)["rho"], 5e-3, [(2, 0, 700)]),
        ("Explosion", EXPLOSION, square, in_explosion, 3e-3, [(1, 0, 70), (2, 0, 50)]),
        ("Explosion", EXPLOSION, square, in_explosion, 1e-3, [(2, 0, 150), (2, 3, 20)]),
    ]
    for name, case, points, truth, error, ways in problems:
        for order, levels, cells in ways:
            loaded = ebdg.Case.load(case) if isinstance(case, str) else ebdg.Case(case)
            loaded = loaded.with_settings({"scheme.order": order, "adapt.levels": levels})
            enough, seconds = _cost_of(error, loaded, cells, points, truth, rounds)
            yield name, f"{error:.0e}", order, levels, f"{enough:.0f}", f"{seconds:.2f}"


def _cost_of(error: float, case: ebdg.Case, cells: int, points: Floats, truth: Floats, rounds: int) -> Floats:
    """The cells per axis and the seconds, interpolated between the meshes on either side of the error."""
    runs: dict[bool, tuple[float, int, float]] = {}
    while len(runs) < 2:
        times = []
        for _ in range(rounds):
            began = process_time()
            solution = ebdg.solve(case, settings={"mesh.cells": [cells] * points.shape[1]}, threads=1, progress=False)
            times.append(process_time() - began)
        found = float(np.abs(solution.sample(points)["rho"] - truth).mean())
        runs[found < error] = found, cells, min(times)
        cells = round(cells / 1.3 if found < error else cells * 1.3)
    errors, *costs = np.log([runs[True], runs[False]]).T
    return np.exp([np.interp(np.log(error), errors, cost) for cost in costs])
