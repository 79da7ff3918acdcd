"""The paper's two convergence tables for a smooth wave."""

import numpy as np
from matplotlib.figure import Figure

from ebdg.api import solve
from ebdg.verify.section import Section

CELLS = (10, 20, 40, 80, 160, 320)
# The published errors, by integrator, order and mesh.
PAPER = {
    "ssprk33": (
        (3.074e-3, 6.508e-4, 1.535e-4, 3.775e-5, 9.398e-6, 2.347e-6),
        (1.274e-4, 1.513e-5, 1.891e-6, 2.364e-7, 2.955e-8, 3.694e-9),
        (4.716e-6, 3.073e-7, 2.182e-8, 1.880e-9, 2.001e-10, 2.401e-11),
        (2.036e-7, 1.980e-8, 2.454e-9, 3.130e-10, 3.924e-11, 4.922e-12),
    ),
    "rk4": (
        (3.494e-3, 7.231e-4, 1.630e-4, 3.790e-5, 9.398e-6, 2.347e-6),
        (2.140e-4, 1.513e-5, 1.891e-6, 2.364e-7, 2.955e-8, 3.694e-9),
        (4.650e-6, 2.920e-7, 1.826e-8, 1.141e-9, 7.134e-11, 4.463e-12),
        (1.438e-7, 4.517e-9, 1.419e-10, 4.444e-12, 1.497e-13, 8.930e-14),
    ),
}
AS_IN_THE_PAPER = {"scheme.flux": "hllc", "scheme.entropy_bound": 0.874, "time.step": "paper"}
ROUNDING = 1e-12


def smooth_wave(section: Section, quick: bool) -> None:
    cells = np.array(CELLS[: 4 if quick else None])
    section.say(
        "The density error at t = 1, as sqrt(2) times its L2 norm, with the HLLC flux, the global bound 0.874 and "
        "the paper's step. Each entry is ours, then the paper's in brackets, then our rate."
    )
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (integrator, table) in zip(figure.subplots(1, 2, sharey=True), PAPER.items(), strict=True):
        published = np.array(table)[:, : len(cells)]
        errors = np.array([[_error(integrator, order, count) for count in cells] for order in (1, 2, 3, 4)])
        rates = np.log2(errors[:, :-1] / errors[:, 1:])
        entries = [
            [f"{errors[p, n]:.3e} ({published[p, n]:.3e})" + (f" {rates[p, n - 1]:.2f}" if n else "") for p in range(4)]
            for n in range(len(cells))
        ]
        rows = [(f"1/{count}", *row) for count, row in zip(cells, entries, strict=True)]
        section.table((f"{integrator.upper()}, h", "p = 1", "p = 2", "p = 3", "p = 4"), rows)

        # On coarser meshes the limiter acts, and the error depends on details that the paper leaves open.
        settled = (cells >= np.array([[80], [20], [20], [20]])) & (published > ROUNDING)
        departures = np.abs(errors / published - 1)
        for claim, chosen, tolerance in (
            ("from h = 1/20 on (1/80 for p = 1), and above 1e-12", settled, 0.05),
            ("on the coarser meshes", ~settled & (published > ROUNDING), 0.5),
        ):
            worst = departures[chosen].max()
            claim = f"{integrator.upper()} errors {claim}, within {tolerance:.0%} of the paper's"
            section.check(claim, f"{worst:.1%} at most", worst <= tolerance)

        for order in range(4):
            axes.loglog(1 / cells, errors[order], label=f"p = {order + 1}")
            axes.loglog(1 / cells, published[order], "ko", fillstyle="none", label="paper" if order == 3 else None)
        axes.set(title=integrator.upper(), xlabel="h", ylabel="density error")
        axes.legend()
    section.picture("errors", figure, "Errors against the cell size")


def _error(integrator: str, order: int, cells: int) -> float:
    settings = AS_IN_THE_PAPER | {"time.integrator": integrator, "scheme.order": order, "mesh.cells": [cells]}
    return 2**0.5 * solve("smooth-wave", settings=settings).summary["errors"]["rho"]["l2"]
