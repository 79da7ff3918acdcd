"""The ways to state a flow, and the mistakes that can be made in them."""

import numpy as np
import pytest
from cases import box, solve

import ebdg
from ebdg.case.case import definition_of
from ebdg.case.translation import make_problem

AIR = {"p": 101325, "temperature": 288.15}
DENSITY, SOUND = 1.225012, 340.2923  # of the standard atmosphere at sea level
INFLOW = {"type": "inflow", "total_pressure": 1}


def problem_of(initial, boundary=None, dimension=2, **tables):
    case = {"mesh": {}, "gas": {"constant": 287.05}, "initial": initial, "time": {"end": 0}}
    case["boundary"] = {"b": {"type": "state"} | boundary} if boundary is not None else {}
    return make_problem(definition_of(ebdg.Case(case | tables)).tables, dimension)


def at_origin(state, dimension=2):
    return [float(value) for value in state(list(np.zeros(dimension)), 0.0)]


@pytest.mark.parametrize("thermal", [AIR, {"rho": DENSITY, "p": 101325}, {"rho": DENSITY, "temperature": 288.15}])
@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ({}, [1]),
        ({"direction": [-3]}, [-1]),
        ({}, [1, 0]),
        ({"angle": 150}, [-(0.75**0.5), 0.5]),
        ({"direction": [3, -4]}, [0.6, -0.8]),
        ({"angle": 30}, [0.75**0.5, 0, 0.5]),
        ({"direction": [1, 2, 2]}, [1 / 3, 2 / 3, 2 / 3]),
    ],
)
def test_state_by_mach_number(thermal, heading, unit):
    problem = problem_of(thermal | {"mach": 2} | heading, {}, len(unit), reference={})
    expected = pytest.approx([DENSITY, *2 * SOUND * np.array(unit), 101325], rel=1e-6)
    stream = problem.report.free_stream
    assert at_origin(problem.initial, len(unit)) == expected
    assert at_origin(problem.conditions[0].state, len(unit)) == expected
    assert [stream.density, *stream.velocity, stream.pressure] == expected


@pytest.mark.parametrize(
    ("boundary", "expected"),
    [
        ({"p": 2 * 101325}, [2 * DENSITY, 0, SOUND, 2 * 101325]),
        ({"temperature": 4 * 288.15}, [DENSITY / 4, 0, 2 * SOUND, 101325]),
        ({"rho": DENSITY / 4}, [DENSITY / 4, 0, 2 * SOUND, 101325]),
        ({"mach": 3}, [DENSITY, 0, 3 * SOUND, 101325]),
        ({"direction": [-1, 0]}, [DENSITY, -SOUND, 0, 101325]),
        ({"u": 1, "v": 2}, [DENSITY, 1, 2, 101325]),
        (INFLOW | {"total_temperature": 1 / 287.05, "angle": 90}, [1, 0, 1, 1]),
    ],
)
def test_boundary_takes_what_it_leaves_open_from_the_initial_state(boundary, expected):
    state = problem_of(AIR | {"mach": 1, "angle": 90}, boundary).conditions[0].state
    assert at_origin(state) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("initial", "boundary", "message"),
    [
        (AIR | {"rho": 1}, None, "initial.p, initial.temperature and initial.rho: are one too many"),
        ({"temperature": 1}, None, "initial.p: is missing. Give any two of rho, p and temperature"),
        (AIR | {"mach": 1, "v": 1}, None, "initial.v and initial.mach: set the velocity twice"),
        (AIR | {"angle": 1}, None, "initial.mach: is missing. initial.angle gives only"),
        (AIR | {"mach": 1, "angle": 1, "direction": [1, 0]}, None, "initial.angle and initial.direction"),
        (AIR | {"mach": 1, "direction": [0, 0]}, None, "initial.direction: has the length 0"),
        (AIR | {"mach": -1}, None, "initial.mach: is -1 at"),
        ({"p": 1, "temperature": -15}, None, "initial.temperature: is -15 at"),
        (AIR | {"mach": 1, "angle": 5}, {"u": 1}, "boundary.b.v: is missing"),
        (AIR, INFLOW, "any two of total_density, total_pressure and total_temperature"),
        (AIR, INFLOW | {"total_density": 1, "total_temperature": 1}, "boundary.b.total_density: are one too many"),
        (AIR, {"type": "outflow", "mach": 1}, "boundary.b.mach: the type outflow takes p"),
    ],
)
def test_faulty_state_is_named_by_its_keys(initial, boundary, message):
    with pytest.raises(ebdg.InputError, match=message):
        at_origin(problem_of(initial, boundary).initial)


def test_temperature_needs_the_gas_constant():
    with pytest.raises(ebdg.InputError, match=r"initial\.temperature: .* gas\.constant"):
        problem_of(AIR, gas={})


@pytest.mark.parametrize(
    ("initial", "boundary", "key"),
    [
        (AIR, {"type": "outflow", "p": "ramp"}, r"boundary\.b\.p"),
        (AIR, INFLOW | {"total_density": lambda x, y, t: 1 + t}, r"boundary\.b\.total_density"),
        (AIR | {"mach": "ramp"}, {"type": "farfield"}, r"initial\.mach \(at boundary\.b\)"),
    ],
)
def test_steady_run_refuses_a_boundary_value_that_depends_on_time(initial, boundary, key):
    with pytest.raises(ebdg.InputError, match=f"{key}: depends on t"):
        problem_of(initial, boundary, define={"ramp": "min(1, t)"}, time={"steady": 1e-6})


def test_definition_wins_over_a_field_of_its_name(caplog):
    case = {
        "define": {"mach": 3, "temperature": 2},
        "mesh": box("line", 2, periodic=True),
        "initial": {"rho": "1/temperature", "mach": "mach/6", "p": 1},
        "time": {"end": 0},
        "output": {"integrals": {"sum": "mach + temperature"}},
    }
    solution = solve(case)
    assert solution.summary["integrals"]["sum"] == pytest.approx(5)
    assert solution.sample(0.5, fields=["mach"])["mach"] == pytest.approx(0.5)
    assert "mach stands for define.mach" in caplog.text


def test_misspelt_definition_is_named(caplog):
    define = {"mach": 2, "half": "mach/2", "heat": 300}
    initial = {"p": 1, "temperature": lambda heat: heat, "mach": "half"}
    problem_of(initial, define=define)
    assert not caplog.text
    problem_of(initial, define=define | {"mahc": 3})
    assert 'define.mahc: no formula uses it. Did you mean "mach"?' in caplog.text
