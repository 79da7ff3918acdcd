"""What holds to rounding: conservation, a uniform stream, the entropy bound."""

import numpy as np
import pytest
from cases import DIMENSIONS, SHAPES, axes_of, blast, box, drift, error_of, scatter, solve, stream_through, wave

CELLS = {1: 30, 2: 8, 3: 4}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("order", "geometry_order"), [(0, 2), (1, 4), (2, None), (3, 3)])
def test_blast_conserves_and_keeps_the_bound(shape, order, geometry_order):
    solution = solve(blast(shape, CELLS[DIMENSIONS[shape]], order, geometry_order=geometry_order))
    assert drift(solution) < 1e-13
    assert solution.summary["min_density"] > 0
    assert solution.summary["min_entropy"] > 0.99e-4


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("order", "geometry_order"), [(0, 3), (1, 4), (2, 1), (3, 2)])
def test_uniform_stream_stays_uniform_on_curved_cells(shape, order, geometry_order):
    velocity = dict(zip("uvw", (0.7, -0.4, 0.3)[: DIMENSIONS[shape]], strict=False))
    state = {"rho": 1.3, "p": 0.9} | velocity
    case = stream_through(box(shape, 3, geometry_order=geometry_order))
    solution = solve(case, {"initial": state, "exact": state, "scheme.order": order, "time.end": 0.05})
    assert max(error_of(solution, name, "linf") for name in state) < 2e-12


@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_momentum_is_conserved_in_a_periodic_box(shape):
    case = blast(shape, 4, 2, periodic=True, geometry_order=2)
    totals = solve(case, {"boundary": {}, "initial.u": 2, "initial.v": "x"}).summary["totals"]
    assert totals["final"] == pytest.approx(totals["initial"], abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("integrator", ["auto", "ssprk33"])
def test_proven_step_is_never_redone(shape, integrator):
    case = blast(shape, CELLS[DIMENSIONS[shape]], 2, geometry_order=2)
    summary = solve(case, {"time.step": "proven", "time.integrator": integrator, "time.max_steps": 30}).summary
    assert summary["rejected_steps"] == 0


def test_per_cell_programs_allow_a_longer_proven_step():
    case = blast("quadrilateral", 5, 2, geometry_order=3).with_settings({"time.step": "proven", "time.max_steps": 20})
    table, per_cell = (solve(case, {"scheme.cfl": name}) for name in ("table", "per-cell"))
    assert per_cell.history["dt"][0] > 1.05 * table.history["dt"][0]
    assert per_cell.summary["rejected_steps"] == 0


def test_global_bound_holds():
    summary = solve("moving-shock", {"scheme.entropy_bound": 0.62, "time.end": 0.05}).summary
    assert 0.62 <= summary["min_entropy"] < 0.621  # the gas itself is at 0.624


@pytest.mark.parametrize("shape", ["line", "triangle"])
def test_units_do_not_matter(shape):
    density, speed, length = 2.0**-40, 2.0**20, 2.0**-10  # powers of two scale without rounding
    case, axes = blast(shape, 8, 2), axes_of(shape)
    squared = " + ".join(f"({axis}/{length} - 0.45)**2" for axis in axes)
    scaled = {
        "mesh.upper": [length] * len(axes),
        "initial": {"rho": density, "p": f"{density * speed**2} * (100 if {squared} < 0.05 else 1e-4)"},
        "time.end": 0.02 * length / speed,
    }
    points = scatter(len(axes))
    expected, found = solve(case).sample(points)["rho"], solve(case, scaled).sample(points * length)["rho"]
    assert found / density == pytest.approx(expected, rel=1e-6)


def test_limiter_changes_no_bit_of_a_resolved_wave():
    limited, free = (solve(wave("triangle", 12, 3), {"scheme.limiter": name}) for name in ("entropy", "none"))
    assert np.array_equal(limited.sample(scatter(2))["rho"], free.sample(scatter(2))["rho"])
