"""The moving shock, with the entropy bound and with positivity alone."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from ebdg.api import solve
from ebdg.verify.section import Section

BOUND = 0.620
AS_IN_THE_PAPER = {"scheme.entropy_bound": BOUND, "time.step": "paper", "time.integrator": "rk4"}


def moving_shock(section: Section, quick: bool) -> None:
    section.say(
        f"Order 2, RK4, the paper's step and its global bound {BOUND:.3f}, until the exact shock is at x = 1. "
        "Ahead of the shock p is 1 and p/rho^gamma is 0.624. The paper shows pictures only; it finds that the "
        "bound removes the undershoots of pressure, and acts only at the shock."
    )
    spacings, machs = (100,) if quick else (100, 200), (2, 5, 100)
    figure = Figure(figsize=(11, 3.2 * len(spacings)), layout="constrained")
    x, rows, found = np.linspace(0.8, 1.1, 3001)[:-1] + 5e-5, [], {}
    for axes, (spacing, mach) in zip(figure.subplots(len(spacings), 3).flat, itertools.product(spacings, machs), strict=True):
        behind = (2.8 * mach**2 - 0.4) / 2.4
        axes.plot([0.8, 1, 1, 1.1], [behind, behind, 1, 1], "k:", label="exact")
        for limiter in ("positivity", "entropy"):
            cells = round(1.2 * spacing)
            settings = AS_IN_THE_PAPER | {"define.mach": mach, "mesh.cells": [cells], "scheme.limiter": limiter}
            solution = solve("moving-shock", settings=settings)
            summary, pressure = solution.summary, solution.sample(x)["p"]
            offset = (x[pressure > (behind + 1) / 2].max() - 1) * spacing
            limited = solution.history["limited_fraction"].max() * cells
            found[limiter, spacing, mach] = offset, summary["min_pressure"], summary["min_entropy"], limited
            rows.append((mach, f"1/{spacing}", limiter, f"{offset:+.2f}", f"{summary['min_pressure']:.3g}", f"{summary['min_entropy']:.3g}", f"{limited:.0f}"))
            axes.plot(x, pressure, linewidth=1, label=limiter)
        axes.set(title=f"Mach {mach}, h = 1/{spacing}", xlabel="x", ylabel="pressure")
    figure.axes[0].legend()
    section.table(("Mach", "h", "Limiter", "Shock's offset, cells", "Lowest p", "Lowest p/rho^gamma", "Most cells limited"), rows)
    section.picture("pressure", figure, "Pressure near the shock")

    bounded, positive = (np.array([v for key, v in found.items() if key[0] == name]).T for name in ("entropy", "positivity"))
    offset = np.abs(bounded[0]).max()
    section.check("The shock is within one cell of x = 1", f"{offset:.2f} at most", offset <= 1)
    section.check(f"p/rho^gamma never falls under {BOUND:.3f}, to 1e-9", f"{bounded[2].min():.9f}", bounded[2].min() >= BOUND - 1e-9)
    ratio = (bounded[1] / positive[1]).min()
    section.check("The lowest pressure is higher with the bound than with positivity alone", f"{ratio:.3g} times at least", ratio > 1)
    section.check("At most 5 cells are limited at a time", f"{bounded[3].max():.0f}", bounded[3].max().round() <= 5)
