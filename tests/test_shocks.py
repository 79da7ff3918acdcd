"""Flows with shocks, against exact solutions."""

import numpy as np
import pytest
from cases import X, solve, tube

import ebdg

# Left and right states, and the end time.
PROBLEMS = {
    "sod": ((1, 0, 1), (0.125, 0, 0.1), 0.2),
    "sonic": ((1, 0.75, 1), (0.125, 0, 0.1), 0.15),
    "near-vacuum": ((1, -2, 0.4), (1, 2, 0.4), 0.15),
    "strong": ((1, 0, 1000), (1, 0, 0.01), 0.012),
    "collision": ((1, 10, 0.01), (1, -10, 0.01), 0.1),
}


def relative_error(name, settings, gamma=1.4):
    """Of the cells' mean densities."""
    left, right, end = PROBLEMS[name]
    exact = ebdg.exact_riemann(left, right, X - 0.5, end, gamma)["rho"]
    found = solve(tube(left, right, end), settings | {"gas.gamma": gamma}).sample(X)["rho"]
    return np.abs((found - exact).reshape(200, -1).mean(axis=1)).mean() / exact.mean()


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("flux", ["auto", "rusanov", "hll", "hllc", "roe"])
def test_riemann_problem(name, flux):
    assert relative_error(name, {"scheme.flux": flux, "scheme.damping": False}) < 0.025


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("flux", ["auto", "rusanov"])
def test_damped_solution_converges(name, flux):
    """At first order in the mean, but for the contact and the start, which take a little off."""
    coarse, fine = (relative_error(name, {"scheme.flux": flux, "mesh.cells": [cells]}) for cells in (50, 200))
    assert fine < coarse / 2.5


@pytest.mark.parametrize("name", ["sod", "sonic", "strong"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_automatic_step_costs_little_accuracy(name, order):
    automatic, proven = (
        relative_error(name, {"scheme.order": order, "time.step": step}) for step in ("auto", "proven")
    )
    assert automatic < 1.3 * proven


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_rounding_does_not_grow_in_sods_problem(order):
    left, right, end = PROBLEMS["sod"]
    plain, nudged = (
        solve(tube((density, *left[1:]), right, end), {"scheme.order": order}).sample(X)["rho"]
        for density in (1, 1 + 1e-15)
    )
    assert nudged == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("gamma", [1.05, 5 / 3, 3, 7])
def test_any_gamma(gamma):
    assert relative_error("sod", {}, gamma) < 0.01


@pytest.mark.parametrize("integrator", ["ssprk33", "ssprk43", "ssprk103", "ssprk104", "rk4"])
@pytest.mark.parametrize("step", ["auto", "paper", "proven", 1e-5])
def test_any_integrator_and_step(integrator, step):
    assert relative_error("strong", {"time.integrator": integrator, "time.step": step}) < 0.04


@pytest.mark.parametrize("flux", ["auto", "hllc", "roe"])
def test_contact_at_rest_stays_sharp(flux):
    solution = solve(tube((1, 0, 1), (0.1, 0, 1), 0.1), {"scheme.flux": flux})
    assert solution.sample(X)["rho"] == pytest.approx(np.where(X < 0.5, 1, 0.1), abs=1e-12)


def test_roe_lets_no_expansion_shock_stand():
    behind, ahead = (8 / 3, 0.75 * 1.4**0.5, 4.5), (1, 2 * 1.4**0.5, 1)  # a Mach 2 shock, the wrong way round
    solution = solve(tube(behind, ahead, 0.1), {"scheme.flux": "roe", "scheme.order": 0})
    assert np.abs(np.diff(solution.sample(X)["rho"])).max() < 0.2


def test_too_long_a_step_is_redone():
    left, right, end = PROBLEMS["strong"]
    summary = solve(tube(left, right, end), {"time.step": 1e-3}).summary
    assert summary["rejected_steps"] > 0
    assert (summary["status"], summary["time"]) == ("finished", end)
    assert summary["min_entropy"] > 0.0099


def test_without_the_limiter_a_strong_shock_fails_and_says_why():
    with pytest.raises(ebdg.RunError, match=r"t = .*cell \d+ \(line at \(0\.\d+\)\).*limiter is off"):
        solve(tube(*PROBLEMS["strong"]), {"scheme.limiter": "none"})


def test_entropy_bound_removes_the_undershoot_that_positivity_leaves():
    settings = {"define.mach": 100, "scheme.damping": False}
    bounded, positive = (solve("moving-shock", settings | {"scheme.limiter": n}) for n in ("entropy", "positivity"))
    assert bounded.summary["min_entropy"] > 0.99 / 1.4**1.4
    assert 0 < positive.summary["min_pressure"] < 0.01 * bounded.summary["min_pressure"]


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_double_mach_shocks_are_in_place(shape):
    solution = solve("double-mach", {"mesh.shape": shape, "mesh.cells": [80, 20], "time.end": 0.2})
    x = np.linspace(2, 3.9, 1000)
    incident, stem = (x[solution.sample(x, y)["p"] > 58].max() for y in (0.91, 0.01))
    assert incident == pytest.approx(1 / 6 + 4.91 / 3**0.5, abs=0.05)
    assert stem == pytest.approx(2.78, abs=0.07)


def test_sedov_shock_reaches_its_radius():
    radii = np.linspace(0.5, 1.09, 400)
    solution = solve("sedov", {"mesh.cells": [30, 30]})
    for angle in (0.01, np.pi / 4):
        density = solution.sample(radii * np.cos(angle), radii * np.sin(angle))["rho"]
        assert radii[density > 2].max() == pytest.approx(1, abs=0.04)
