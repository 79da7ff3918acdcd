"""The double Mach reflection with two levels of refinement, beside the uniformly fine mesh."""

import tempfile
from pathlib import Path

import numpy as np

import ebdg
from benchmarks.measure import print_table, solve

END, ROWS = 0.2, 25
AHEAD, BEHIND = 1.0, 116.5


def report(rounds: int) -> None:
    """One round: each run is long enough to even out the noise."""
    runs = []
    for name, rows, levels in (("coarse", ROWS, 0), ("two levels", ROWS, 2), ("uniformly fine", 4 * ROWS, 0)):
        with tempfile.TemporaryDirectory() as scratch:
            settings = {"mesh.cells": [4 * rows, rows], "adapt.levels": levels, "time.end": END}
            timing = solve("double-mach", settings, keep=Path(scratch))
            runs.append((name, timing, _thickness(ebdg.load(scratch))))
    table = []
    for name, timing, thickness in runs:
        seconds, sooner = timing.summary["seconds"], runs[-1][1].seconds / timing.seconds
        figures = f"{thickness:.4f}", f"{timing.seconds:.1f}", f"{sooner:.1f}x"
        table.append((name, f"{timing.summary['elements']:,}", *figures, f"{seconds['adapting'] / timing.seconds:.0%}"))
    print_table(("Mesh", "Cells at the end", "Shock's thickness", "Seconds", "Sooner than fine", "Adapting"), table)


def _thickness(solution: ebdg.Solution) -> float:
    """Of the incident shock: the mean width in x over which the pressure makes the middle 80% of its jump."""
    y, offsets = np.linspace(0.6, 0.9, 97)[:, None], np.linspace(-0.12, 0.12, 2401)
    pressure = solution.sample(1 / 6 + (y + 20 * END) / 3**0.5 + offsets, y)["p"]
    risen = (pressure - AHEAD) / (BEHIND - AHEAD)
    foot, crest = (np.where(risen > level, offsets, -np.inf).max(axis=1) for level in (0.1, 0.9))
    return float((foot - crest).mean())
