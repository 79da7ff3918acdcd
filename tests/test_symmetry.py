"""Bodies of revolution, against exact solutions and invariants."""

import numpy as np
import pytest
from cases import DIMENSIONS, WALLS, blast, box, drift, error_of, scatter, solve, stream_through
from scipy.special import j0, jn_zeros

BODIES = [("line", "axial"), ("line", "spherical"), ("quadrilateral", "axial"), ("triangle", "axial")]
FIRST_TURN = {"axial": jn_zeros(1, 1)[0], "spherical": 4.493409457909064}  # of J0(r), and of sin(r) / r


@pytest.mark.parametrize(("shape", "symmetry"), BODIES)
@pytest.mark.parametrize(("order", "geometry_order"), [(0, 2), (1, 3), (2, None), (4, 2)])
def test_rest_and_a_stream_along_the_axis_stay(shape, symmetry, order, geometry_order):
    state = {"rho": 1.3, "p": 0.9} | ({"u": 0} if shape == "line" else {"u": 0.7, "v": 0})
    case = stream_through(box(shape, 3, geometry_order=geometry_order) | {"symmetry": symmetry})
    solution = solve(case, {"initial": state, "exact": state, "scheme.order": order, "time.end": 0.2})
    assert max(error_of(solution, name, "linf") for name in state) < 2e-12


@pytest.mark.parametrize(("shape", "symmetry"), BODIES)
@pytest.mark.parametrize(("order", "levels"), [(0, 0), (1, 2), (3, 1)])
def test_blast_conserves_the_bodys_mass_and_energy(shape, symmetry, order, levels):
    settings = {"mesh.symmetry": symmetry, "adapt.levels": levels, "time.end": 0.05}
    solution = solve(blast(shape, 6, order, geometry_order=2), settings)
    assert solution.summary["totals"]["final"][0] == pytest.approx(np.pi * (1 if symmetry == "axial" else 4 / 3))
    assert drift(solution) < 1e-13
    assert solution.summary["min_entropy"] > 0.99e-4


@pytest.mark.parametrize(("shape", "symmetry"), BODIES)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_standing_sound_wave_converges_up_to_the_axis(shape, symmetry, order):
    dimension, radial, height, end = DIMENSIONS[shape], FIRST_TURN[symmetry], 1e-7, 0.4
    axial, points = np.pi * (dimension - 1), scatter(dimension, 1000)
    points[:300, -1] *= 0.02

    def mode(x, y):
        phase = radial * (x if dimension == 1 else y)
        return (j0(phase) if symmetry == "axial" else np.sinc(phase / np.pi)) * np.cos(axial * x)

    def error(cells):
        initial = {"rho": lambda x, y: 1.4 + height * mode(x, y), "p": lambda x, y: 1 + height * mode(x, y)}
        case = {"mesh": box(shape, cells) | {"symmetry": symmetry}, "initial": initial, "time": {"end": end}}
        found = solve(case, WALLS | {"scheme.order": order}).sample(points)["p"]
        exact = mode(points[:, 0], points[:, -1]) * np.cos(np.hypot(radial, axial) * end)
        return np.abs((found - 1) / height - exact).max()

    assert np.log(error(4) / error(16)) / np.log(4) > order + 0.5


@pytest.mark.parametrize(("shape", "symmetry"), BODIES)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_automatic_step_is_stable_at_the_axis(shape, symmetry, order):
    case = {"mesh": box(shape, 4) | {"symmetry": symmetry}, "time": {"end": 1000, "max_steps": 200}}
    case["initial"] = {"rho": 1, "p": "1 + 1e-6*sin(1000*x*x + 777*y)"}
    solution = solve(case, WALLS | {"scheme.limiter": "none", "scheme.order": order})
    assert np.abs(solution.sample(scatter(DIMENSIONS[shape]))["p"] - 1).max() < 1e-6


@pytest.mark.parametrize(("symmetry", "power"), [("axial", 1), ("spherical", 2)])
def test_nohs_implosion(symmetry, power):
    density = f"(1 + t/x)**{power}"
    case = {
        "mesh": box("line", 200) | {"symmetry": symmetry},
        "gas": {"gamma": 5 / 3},
        "initial": {"rho": 1, "u": -1, "p": 1e-6},
        "boundary": {"xmax": {"type": "state", "rho": density}},
        "time": {"end": 0.6},
    }
    behind, ahead = solve(case).sample(np.array([0.15, 0.3]))["rho"]
    assert behind == pytest.approx(4 ** (power + 1), rel=0.04)
    assert ahead == pytest.approx(3**power, rel=1e-3)


@pytest.mark.parametrize(("angle", "warns"), [(2, True), ("1 + 1", True), (0, False), (180, False), ("5*y", False)])
def test_angle_of_attack_draws_a_warning(angle, warns, caplog):
    case = stream_through(box("quadrilateral", 2) | {"symmetry": "axial"})
    solve(case, {"initial": {"rho": 1, "p": 1, "mach": 0.5, "angle": angle}, "time.end": 0})
    assert ("angle of attack" in caplog.text) == warns


def test_pressure_falls_steadily_from_a_spheres_nose():
    """Pitot's pressure at Mach 5 is 32.65."""
    radius = "(1 + x*(0.35 + 0.7*y**2))"
    mesh = box("quadrilateral", 14) | {"map": [f"-{radius}*cos(pi/2*y)", f"{radius}*sin(pi/2*y)"], "symmetry": "axial"}
    boundary = {"xmin": {"type": "wall"}, "xmax": {"type": "state"}, "ymax": {"type": "outflow"}}
    case = {"mesh": mesh, "initial": {"rho": 1.4, "u": 5, "p": 1}, "boundary": boundary, "time": {"steady": 1e-6}}
    angles = np.linspace(1e-3, 0.5, 8)
    pressure = solve(case).sample(-1.001 * np.cos(angles), 1.001 * np.sin(angles))["p"]
    assert pressure[0] == pytest.approx(32.65, rel=0.02)
    assert (np.diff(pressure) < 0).all()
