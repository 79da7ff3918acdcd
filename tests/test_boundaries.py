"""Boundary conditions, against exact flows."""

import numpy as np
import pytest
from cases import WALLS, box, error_of, solve, stream_through

import ebdg

X = np.linspace(0.005, 0.995, 100)


def pulse(condition, mach):
    """Sound that runs both ways from the middle, and has left by the end."""
    pressure = "1 + 1e-3*exp(-200*(x - 0.5)**2)"
    return {
        "mesh": box("line", 40),
        "initial": {"rho": f"1.4*({pressure})**(1/gamma)", "u": mach, "p": pressure},
        "boundary": {"ends": {"on": "*"} | condition},
        "time": {"end": 2},
        "exact": {"p": 1},
    }


@pytest.mark.parametrize("mach", [0, 0.5, -2])
@pytest.mark.parametrize("kind", ["farfield", "outflow"])
def test_sound_leaves(kind, mach):
    assert error_of(solve(pulse({"type": kind}, mach)), "p", "linf") < 1e-5


def test_wall_is_a_mirror():
    initial = {"rho": 1, "u": "0.5*sin(pi*x)", "p": "3 if abs(x) < 0.3 else 1"}
    case = {"mesh": box("line", 20), "initial": initial, "time": {"end": 0.2, "step": 1e-3}}
    case["scheme"] = {"limiter": "none"}  # which would amplify rounding, and so break the symmetry of either run
    half = solve(case, WALLS)
    whole = solve(case, {"mesh": box("line", 40, periodic=True), "mesh.lower": [-1]})
    assert half.sample(X)["rho"] == pytest.approx(whole.sample(X)["rho"], abs=1e-9)


@pytest.mark.parametrize("integrator", ["auto", "rk4", "ssprk33", "ssprk103", "ssprk104"])
def test_state_follows_time_at_every_stage(integrator):
    solution = solve(stream_through(box("triangle", 3)), {"time.integrator": integrator, "time.end": 0.3})
    assert error_of(solution, norm="linf") < 1e-12


def test_inflow_of_lower_entropy_is_not_clipped():
    density = "1 + 3*max(0, t - x/2)**3"
    settings = {"initial": {"rho": density, "u": 2, "p": 1}, "exact.rho": density, "scheme.order": 3, "time.end": 0.8}
    assert error_of(solve(stream_through(box("line", 40)), settings)) < 1e-6


def channel(inlet):
    return {
        "mesh": box("quadrilateral", 3) | {"periodic": [["ymin", "ymax"]]},
        "scheme": {"order": 1},
        "initial": {"rho": 1, "u": 0.1, "p": 0.9},
        "boundary": {
            "xmin": {"type": "inflow", "total_pressure": 1, "total_density": 1.2} | inlet,
            "xmax": {"type": "outflow", "p": 0.8},
        },
        "time": {"steady": 1e-9},
    }


@pytest.mark.parametrize(("inlet", "slope"), [({}, 0), ({"direction": [2, 1]}, 0.5)])
def test_inflow_and_outflow_settle_on_the_isentropic_stream(inlet, slope):
    solution = solve(channel(inlet))
    found, density = solution.sample(X, 0.4), 1.2 * 0.8 ** (1 / 1.4)
    assert solution.summary["status"] == "converged"
    assert found["p"] == pytest.approx(0.8, rel=1e-6)
    assert found["rho"] == pytest.approx(density, rel=1e-6)
    assert found["u"] == pytest.approx(np.sqrt(7 * (1 / 1.2 - 0.8 / density) / (1 + slope**2)), rel=1e-6)
    assert found["v"] == pytest.approx(slope * found["u"], abs=1e-6)


def test_inflow_must_point_inward():
    with pytest.raises(ebdg.InputError, match=r"boundary.xmin.direction: points out of the mesh at \(0, "):
        solve(channel({"direction": [-1, 0]}))


def test_supersonic_outflow_ignores_its_pressure():
    boundary = {"xmin": {"type": "state"}, "xmax": {"type": "outflow", "p": 0.2}}
    settings = {"initial.u": 3, "initial.rho": 1, "boundary": boundary, "exact": {"p": 1}, "time.end": 0.5}
    assert error_of(solve(stream_through(box("line", 5)), settings), "p", "linf") < 1e-13


def test_boundary_state_that_turns_unphysical_fails_the_run_and_keeps_its_state():
    with pytest.raises(ebdg.RunError, match=r"initial.p \(at boundary.all\): is nan at \(0\) and t = 0\.01"):
        solve(stream_through(box("line", 50)), {"initial.p": "1 + sqrt(0.01 - t)"}, output="out")
    kept = ebdg.load("out")
    assert kept.summary["status"] == "failed"
    assert 0.005 < kept.summary["time"] <= 0.01
    assert (kept.sample(X)["p"] > 0).all()
