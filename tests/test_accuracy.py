"""Order of accuracy on smooth flows, with the limiter on."""

import numpy as np
import pytest
from cases import DIMENSIONS, SHAPES, error_of, solve, wave

UPWIND = {"scheme.flux": "hllc"}


def rate(cases, sizes, settings):
    coarse, fine = (error_of(solve(case, settings)) for case in cases)
    return np.log(coarse / fine) / np.log(sizes[1] / sizes[0])


@pytest.mark.parametrize("order", range(7))
def test_line_converges_at_every_order(order):
    sizes = (64, 128) if order < 3 else (12, 18)
    settings = UPWIND | {"time.step": 2e-4, "time.integrator": "rk4"}
    assert rate([wave("line", n, order) for n in sizes], sizes, settings) > order + 0.8


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("geometry_order", [None, 3])
def test_default_numerics_converge_in_2d(shape, order, geometry_order):
    sizes = (24, 48)
    cases = [wave(shape, n, order, geometry_order=geometry_order) for n in sizes]
    assert rate(cases, sizes, UPWIND) > order + 0.7


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if DIMENSIONS[shape] == 3])
def test_curved_cells_converge_in_3d(shape):
    sizes = (8, 12)
    cases = [wave(shape, n, 2, geometry_order=2) for n in sizes]
    assert rate(cases, sizes, UPWIND | {"time.end": 0.03}) > 2.5


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_order_six_is_far_more_accurate_than_order_three(shape):
    settings = UPWIND | {"time.end": 0.005, "scheme.limiter": "positivity"}
    low, high = (error_of(solve(wave(shape, 4, order), settings)) for order in (3, 6))
    assert high < low / 30


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_limiter_leaves_an_isentropic_vortex_alone(shape):
    settings = {"mesh.shape": shape, "time.end": 1}
    limited, free = (error_of(solve("vortex", settings | {"scheme.limiter": name})) for name in ("entropy", "none"))
    assert limited < 1.2 * free


@pytest.mark.parametrize(("order", "published"), [(2, 1.891e-6), (3, 1.826e-8), (4, 1.419e-10)])
def test_errors_are_the_papers(order, published):
    settings = {"scheme.entropy_bound": 0.874, "time.step": "paper", "time.integrator": "rk4", "mesh.cells": [40]}
    solution = solve("smooth-wave", settings | UPWIND | {"scheme.order": order})
    assert 2**0.5 * error_of(solution) == pytest.approx(published, rel=0.01)
