"""Gravity and sources, against exact and manufactured solutions."""

import numpy as np
import pytest
from cases import DIMENSIONS, SHAPES, WALLS, axes_of, blast, box, error_of, scatter, solve, values

import ebdg


def still_box(shape="line", end=1, pressure=1):
    return {"mesh": box(shape, 2, periodic=True), "initial": {"rho": 2, "p": pressure}, "time": {"end": end}}


@pytest.mark.parametrize("shape", SHAPES)
def test_gas_falls_freely_and_cools(shape):
    dimension = DIMENSIONS[shape]
    source = {"gravity": [-3, 0, 0][:dimension], "energy": "-2*t"}
    found = solve(still_box(shape), {"source": source}).sample(scatter(dimension, 9))
    assert found["u"] == pytest.approx(-3, rel=1e-12)
    assert found["p"] == pytest.approx(0.6, rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "order", "cells"),
    [("line", 1, 8), ("line", 3, 8), ("triangle", 2, 6), ("quadrilateral", 3, 6), ("hexahedron", 1, 4)],
)
def test_manufactured_solution_converges(shape, order, cells):
    """Density and pressure go as one wave, at a speed that is not the gas's."""
    axes = axes_of(shape)
    count, phase = len(axes), f"2*pi*({' + '.join(axes)} + t)"
    define = {"wave": f"1 + 0.2*sin({phase})", "slope": f"0.4*pi*cos({phase})"}
    source = {
        "mass": f"{1 + count}*slope",
        "momentum": [f"{2 + count}*slope"] * count,
        "energy": f"{(2.5 + count / 2) * (1 + count) + count}*slope",
    }
    initial = {"rho": "wave", "p": "wave"} | dict.fromkeys("uvw"[:count], 1)
    case = {"define": define, "initial": initial, "source": source, "exact": initial, "time": {"end": 0.1}}
    coarse, fine = (
        error_of(solve(case | {"mesh": box(shape, n, True, 2), "scheme": {"order": order}}), "p")
        for n in (cells, 2 * cells)
    )
    assert np.log2(coarse / fine) > order + 0.5


def test_atmosphere_stays_at_rest_under_gravity_that_varies():
    case = {
        "mesh": box("quadrilateral", 6, geometry_order=2),
        "scheme": {"order": 3},
        "initial": {"rho": "exp(-y**2)", "p": "exp(-y**2)"},
        "source": {"gravity": [0, "-2*y"]},
        "time": {"end": 2},
    }
    assert np.abs(solve(case, WALLS).sample(scatter(2))["v"]).max() < 1e-4


def test_sources_add_just_what_they_say_on_a_refined_mesh():
    source = {"mass": "3*t", "energy": "100*x"}
    settings = {"source": source, "adapt.levels": 1, "mesh.symmetry": "axial"}
    totals = solve(blast("triangle", 6, 2), settings).summary["totals"]
    gains = np.subtract(totals["final"], totals["initial"])[[0, -1]]
    assert gains == pytest.approx(np.pi * np.array([1.5 * 0.02**2, 50 * 0.02]), rel=1e-9)


def test_puff_of_heat_in_cold_gas_is_not_stepped_over():
    solution = solve(still_box(pressure=1e-6), {"source.energy": "exp(-((t - 0.6)/0.003)**2)"})
    assert solution.sample(scatter(1, 9))["p"] == pytest.approx(1e-6 + 0.4 * 0.003 * np.pi**0.5, rel=1e-3)


def test_cold_gas_falls_without_losing_its_heat():
    solution = solve(still_box(pressure=1e-3), {"source.gravity": [10]})
    assert solution.sample(scatter(1, 9))["p"] == pytest.approx(1e-3, rel=1e-6)


def test_cooling_to_nothing_stops_the_run_while_it_is_positive():
    with pytest.raises(ebdg.RunError, match=r"t = 2\.[45].*cell"):
        solve(still_box(end=3), {"source.energy": -1})


def test_source_that_fails_later_is_named():
    with pytest.raises(ebdg.RunError, match=r"source\.mass: is not finite"):
        solve(still_box(), {"source.mass": "sqrt(0.5 - t)"})


def test_resumed_run_has_the_same_bits():
    case = blast("quadrilateral", 6, 2).with_settings({"source": {"gravity": [0, "-t*x"], "energy": "-1e-3*y"}})
    solve(case, {"time.max_steps": 4, "output.plot": False}, output="out")
    assert np.array_equal(values(solve(case, {"output.plot": False}, output="out", resume=True)), values(solve(case)))
