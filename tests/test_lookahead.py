"""Steps resolve what a boundary does in time."""

import numpy as np
import pytest
from cases import DIMENSIONS, box, solve, values
from test_parallel import on_ranks

import ebdg


def tube(inlet, initial, end, shape="line", cells=20):
    mesh = box(shape, 1) | {"cells": [cells] + [1] * (DIMENSIONS[shape] - 1)}
    boundary = {"xmin": inlet, "xmax": {"type": "outflow"}, "sides": {"on": "*", "type": "wall"}}
    if shape == "line":
        del boundary["sides"]
    return {"mesh": mesh, "initial": initial, "boundary": boundary, "time": {"end": end}, "output": {"plot": False}}


def mass_gained(solution):
    totals = solution.summary["totals"]
    return totals["final"][0] - totals["initial"][0]


STREAM = {"rho": 1, "u": 1, "p": 0.01}  # supersonic, so the mass that enters is the integral of the density
PUFF = tube({"type": "state", "rho": "1 + exp(-((t - 0.1)/0.002)**2)"}, STREAM, 0.2)


@pytest.mark.parametrize(
    ("shape", "extra", "mass"),
    [
        ("line", "exp(-((t - 0.123)/0.001)**2)", 0.001 * np.sqrt(np.pi)),
        ("line", "(0.2 < t < 0.2007)", 0.0007),
        ("hexahedron", "(0.2 < t < 0.2007)", 0.0007),
        ("triangle", "(t > 0.2913)", 0.0087),
        ("triangle", "y*sin(200*pi*t)**2 * (t < 0.05)", 0.0125),
        ("line", "1e-4*sin(200*pi*t)**2 * (t < 0.05)", 2.5e-6),
    ],
)
def test_mass_that_enters_is_the_integral_over_time(shape, extra, mass):
    case = tube({"type": "state", "rho": f"1 + {extra}"}, STREAM, 0.3, shape)
    case["scheme"] = {"flux": "hllc", "order": 1}
    assert mass_gained(solve(case)) == pytest.approx(mass, rel=0.03)


@pytest.mark.parametrize(
    "inlet",
    [
        {"type": "farfield", "u": "2*puff"},
        {"type": "outflow", "p": "1e-6 + puff"},
        {"type": "inflow", "total_pressure": "1e-6 + puff", "total_density": 1},
    ],
)
def test_puff_into_cold_gas_is_as_with_short_steps(inlet):
    case = tube(inlet, {"rho": 1, "p": 1e-6}, 0.2) | {"define": {"puff": "exp(-((t - 0.12)/0.02)**2)"}}
    found = solve(case)
    assert mass_gained(found) == pytest.approx(mass_gained(solve(case, {"time.step": 2e-4})), rel=0.03)
    assert found.summary["steps"] < 150


@pytest.mark.parametrize("density", ["2 if x + y < t else 1", "2 + sin(3*(x - t) + y)", "1 + abs(x + y - t - 0.3)"])
def test_values_that_move_with_the_flow_cost_no_steps(density, monkeypatch):
    case = {"mesh": box("quadrilateral", 8), "initial": {"rho": density, "u": 1, "p": 1}, "time": {"end": 0.7}}
    case["boundary"] = {"all": {"on": "*", "type": "state"}}
    steps = solve(case).summary["steps"]
    monkeypatch.setattr("ebdg.marching.lookahead.Lookahead.shorten", lambda self, time, dt, stability: dt)
    assert steps <= solve(case).summary["steps"] + 1


def test_resuming_within_a_puff_gives_the_same_bits():
    stopped = solve(PUFF, {"time.max_steps": 12}, output="out")
    assert 0.09 < stopped.summary["time"] < 0.11
    assert (values(solve(PUFF, output="out", resume=True)) == values(solve(PUFF))).all()


def test_noise_is_named_and_does_not_stall_the_run(caplog):
    solution = solve(tube({"type": "state", "rho": "1 + 0.01*sin(1e12*t)"}, STREAM, 0.1))
    assert solution.summary["steps"] < 100
    assert caplog.text.count("boundary.xmin changes too fast") == 1


def test_ranks_without_the_boundary_take_the_same_steps():
    on_ranks(2, "from test_lookahead import PUFF; ebdg.solve(PUFF, 'out')")
    assert (values(ebdg.load("out")) == values(solve(PUFF))).all()
