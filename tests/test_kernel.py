"""The compiled loops: every build, any number of threads, and a plain NumPy version of one step."""

import numpy as np
import pytest
from cases import DIMENSIONS, SHAPES, blast, error_of, solve, values, wave
from numpy.polynomial import legendre

import ebdg
from ebdg._core import kernel


@pytest.mark.parametrize("instructions", kernel.instruction_sets[1:])
@pytest.mark.parametrize("shape", SHAPES)
def test_instruction_sets_agree(shape, instructions, monkeypatch):
    case = blast(shape, 3 if DIMENSIONS[shape] == 3 else 7, 2, geometry_order=2)
    case = case.with_settings({"time.max_steps": 3, "scheme.flux": "hllc", "initial.p": "3 if x < 0.45 else 1"})
    best = solve(case)
    monkeypatch.setenv("EBDG_KERNEL", instructions)
    other = solve(case)
    assert other.summary["kernel"] == instructions
    assert values(other) == pytest.approx(values(best), abs=1e-9)


def test_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("EBDG_KERNEL", "basline")
    with pytest.raises(ebdg.InputError, match='Did you mean "baseline"'):
        solve("sod")


@pytest.mark.skipif(not kernel.threaded, reason="built without OpenMP")
def test_threads_change_no_bit():
    case = blast("triangle", 12, 2, geometry_order=2).with_settings({"time.max_steps": 10, "adapt.levels": 1})
    one, three = (solve(case, threads=count) for count in (1, 3))
    assert three.summary["threads"] == 3
    assert np.array_equal(values(one), values(three))


@pytest.mark.parametrize("instructions", kernel.instruction_sets)
@pytest.mark.parametrize(("density", "gamma"), [(1e-30, 1.4), (0.7071, 1.001), (3.3, 5 / 3), (1e25, 7)])
def test_vector_pow(instructions, density, gamma, monkeypatch):
    monkeypatch.setenv("EBDG_KERNEL", instructions)
    settings = {"initial": {"rho": density, "p": 1}, "gas.gamma": gamma, "time.end": 0}
    assert solve("sod", settings).summary["min_entropy"] == pytest.approx(density**-gamma, rel=1e-12, abs=0)


@pytest.mark.parametrize("cells", [1, 2])
def test_cell_may_be_its_own_neighbour(cells):
    assert error_of(solve(wave("quadrilateral", cells, 9), {"scheme.limiter": "positivity"})) < 1e-4


def flux_and_speed(state):
    density, momentum, energy = state
    velocity = momentum / density
    pressure = 0.4 * (energy - 0.5 * momentum * velocity)
    flux = np.array([momentum, momentum * velocity + pressure, (energy + pressure) * velocity])
    return flux, np.abs(velocity) + np.sqrt(1.4 * pressure / density)


def rate_of_modes(modes, width):
    """Modal DG with Rusanov's flux on a periodic line. Modes are [variable, cell, degree]."""
    order = modes.shape[2] - 1
    points, weights = legendre.leggauss(order + 1)
    slopes = legendre.legval(points, legendre.legder(np.eye(order + 1))).T
    inside, _ = flux_and_speed(modes @ legendre.legvander(points, order).T)
    signs = (-1) ** np.arange(order + 1)
    left, right = modes.sum(axis=2), np.roll(modes @ signs, -1, axis=1)
    (left_flux, left_speed), (right_flux, right_speed) = flux_and_speed(left), flux_and_speed(right)
    faces = (left_flux + right_flux - np.maximum(left_speed, right_speed) * (right - left))[..., None] / 2
    return (
        (inside * weights @ slopes - faces + np.roll(faces, 1, axis=1) * signs) * np.arange(1, 2 * order + 2, 2) / width
    )


@pytest.mark.parametrize("instructions", kernel.instruction_sets)
def test_one_step_is_that_of_a_plain_modal_scheme(instructions, monkeypatch):
    monkeypatch.setenv("EBDG_KERNEL", instructions)
    cells, order, dt = 5, 3, 2e-3
    settings = {"initial.u": "0.3*cos(2*pi*x)", "scheme.limiter": "none", "time.integrator": "ssprk33", "time.step": dt}
    settings["scheme.flux"] = "rusanov"
    points = legendre.leggauss(order + 1)[0]
    x = (np.arange(cells)[:, None] + (points + 1) / 2) / cells

    def modes_at(time):
        found = solve(wave("line", cells, order), settings | {"time.end": time}).sample(x[..., None])
        density, velocity = found["rho"], found["u"]
        states = np.array([density, density * velocity, found["p"] / 0.4 + density * velocity**2 / 2])
        return states @ np.linalg.inv(legendre.legvander(points, order)).T

    modes = start = modes_at(0)
    for kept in (0, 3 / 4, 1 / 3):
        modes = kept * start + (1 - kept) * (modes + dt * rate_of_modes(modes, 1 / cells))
    assert modes_at(dt) == pytest.approx(modes, abs=1e-13)
