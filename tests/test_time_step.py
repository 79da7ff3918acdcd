"""The integrators, and the linear stability of the automatic step."""

import numpy as np
import pytest
from cases import DIMENSIONS, SHAPES, box, error_of, solve

from ebdg.marching.integrators import INTEGRATORS


def integrate(integrator, rate, value, end, steps):
    dt = end / steps
    for step in range(steps):
        times = iter((step + integrator.times) * dt)
        value = integrator.step(value, lambda value, times=times: dt * rate(next(times), value))
    return value


@pytest.mark.parametrize("name", INTEGRATORS)
def test_order_on_a_nonlinear_equation(name):
    integrator = INTEGRATORS[name]
    errors = [
        abs(integrate(integrator, lambda t, y: -np.cos(t) * y**2, 1, 2, steps) - 1 / (1 + np.sin(2)))
        for steps in (80, 160)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(integrator.order, abs=0.15)


@pytest.mark.parametrize("name", [name for name in INTEGRATORS if name != "rk4"])
def test_stages_are_convex_combinations_of_euler_steps(name):
    integrator = INTEGRATORS[name]
    for blend in filter(None, (blend for stage in integrator.stages for blend in stage)):
        assert min(blend) >= 0
        assert blend.rate * integrator.ssp <= (1 - blend.start - blend.saved) * (1 + 1e-12)


@pytest.mark.parametrize("name", INTEGRATORS)
def test_state_without_a_residual_keeps_its_bits(name):
    assert INTEGRATORS[name].step(0.1, lambda _: 0) == 0.1


@pytest.mark.parametrize("end", [0.05, 0.0505, 0.051, 0.0515])
def test_last_automatic_step_is_no_sliver(end):
    steps = solve("sod", {"time.end": end}).history["dt"]
    assert steps[-1] > 0.45 * steps[-3]


def noise(*coordinates):
    return 1 + 1e-6 * np.sin(1e4 * sum((axis + 1.3) * x for axis, x in enumerate(coordinates)) ** 2)


def noise_growth(mesh, order, mach, settings=None):
    """Of the pressure's departure from a uniform stream, with no limiter to hide it."""
    velocity = dict(zip("uvw", mach * np.array([0.8, 0.5, -0.33])[: len(mesh["cells"])], strict=False))
    case = {
        "mesh": mesh,
        "scheme": {"order": order, "limiter": "none"},
        "initial": {"rho": 1.4, "p": noise} | velocity,
        "time": {"end": 1e3, "max_steps": 100},
        "exact": {"p": 1},
    }
    solution = solve(case, settings)
    assert solution.summary["rejected_steps"] == 0
    return error_of(solution, "p") / 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("order", [0, 1, 2, 3, 4])
@pytest.mark.parametrize(("mach", "flux", "stretch"), [(0, "rusanov", 1), (10, "hllc", 1), (0.5, "roe", 30)])
def test_automatic_step_damps_noise(shape, order, mach, flux, stretch):
    mesh = box(shape, {1: 8, 2: 4, 3: 2}[DIMENSIONS[shape]], periodic=True)
    mesh["upper"][-1] = stretch
    assert noise_growth(mesh, order, mach, {"scheme.flux": flux}) < 1


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("order", [0, 1, 3, 6])
def test_every_integrator_is_stable_at_its_automatic_step(integrator, order):
    settings = {"time.integrator": integrator, "scheme.flux": "hllc"}
    assert noise_growth(box("line", 12, periodic=True), order, 20, settings) < 1


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron"])
@pytest.mark.parametrize("mach", [0, 10])
def test_automatic_step_is_stable_on_curved_and_hanging_faces(shape, mach):
    mesh = box(shape, 3, periodic=True, geometry_order=2)
    assert noise_growth(mesh, 2, mach, {"adapt": {"levels": 1, "region": "x < 0.3 and y < 0.3"}}) < 1
