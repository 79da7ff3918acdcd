"""Flows, moments, integrals, derived fields and snapshots, also of a solution that was loaded or pickled."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import (
    DATA,
    DIMENSIONS,
    SHAPES,
    blast,
    box,
    command,
    run,
    scatter,
    solve,
    stream_through,
    values,
)

import ebdg

PLATE = {
    "define": {"slope": 1},
    "mesh": box("quadrilateral", 3),
    "gas": {"constant": 0.5},
    "initial": {"rho": 1, "u": 2, "p": "1 + slope*x"},
    "boundary": {"plate": {"on": "ymin", "type": "wall"}, "rest": {"on": "*", "type": "state"}},
    "time": {"end": 0},
    "output": {"forces": ["plate"], "plot": False},
    "reference": {"p": 1, "center": [0.25, 0], "length": 2},
}


@pytest.fixture(params=["solved", "loaded", "pickled"])
def plate(request):
    solution = solve(PLATE, output="out")
    return {"solved": solution, "loaded": ebdg.load("out"), "pickled": pickle.loads(pickle.dumps(solution))}[
        request.param
    ]


def test_derived_fields(plate):
    expected = {"mach": 2 / 2.1**0.5, "entropy": 1.5, "temperature": 3, "cp": 0.25}
    expected["total_pressure"] = 1.5 * (1 + 0.8 / 2.1) ** 3.5
    assert plate.sample(0.5, 0.5, fields=list(expected)) == pytest.approx({"x": 0.5, "y": 0.5} | expected)


def test_integrate_knows_fields_coordinates_and_definitions(plate):
    assert plate.integrate("slope*temperature*y + w") == pytest.approx(1.5)
    assert plate.integrate(lambda p, x: p * x) == pytest.approx(5 / 6)
    with pytest.raises(ebdg.InputError, match='Did you mean "mach"'):
        plate.integrate("mahc")


def test_surface_is_the_file_as_arrays(plate):
    wall, written = plate.surface("plate"), np.genfromtxt("out/surface-plate.csv", delimiter=",", names=True)
    assert all(np.array_equal(wall[name], written[name]) for name in ("x", "y", "p", "cp"))
    assert wall["cp"] == pytest.approx(wall["x"] / 2)
    assert plate.surface("xmax")["p"] == pytest.approx(2)
    with pytest.raises(ebdg.InputError, match='Did you mean "plate"'):
        plate.surface("plaet")


def test_fields_that_the_case_cannot_give_say_what_it_lacks():
    solve(PLATE, {"gas.constant": None, "reference": None}, output="out")
    for field, key in (("temperature", "gas.constant"), ("cp", "[reference]"), ("mahc", '"mach"')):
        for line in (f"sample out --line 0,0 1,1 --fields p,{field}", f"plot out --field {field}"):
            refusal = command(line)
            assert refusal.exit_code == 2
            assert key in refusal.stderr
            assert "outside" not in refusal.stderr


def test_moment_is_nose_up_in_two_dimensions_and_a_vector_in_three():
    """The gas lies above the plate and presses its tail down."""
    expected = (1 / 3 - 1 / 8) / 2 / 2
    assert solve(PLATE).summary["coefficients"]["plate"]["moment"] == pytest.approx(expected)
    solid = {"mesh": box("tetrahedron", 2), "boundary.plate.on": "zmin", "reference.center": [0.25, 0, 0]}
    assert solve(PLATE, solid).summary["coefficients"]["plate"]["moment"] == pytest.approx([-1 / 16, expected, 0])


@pytest.mark.parametrize("shape", SHAPES)
def test_mass_flows_of_a_stream(shape):
    sides = {name: {"type": "state"} for name in ("xmin", "xmax")} | {"rest": {"on": "*", "type": "wall"}}
    settings = {"boundary": sides, "initial.rho": "2 + x - t", "scheme.order": 2}
    flows = solve(stream_through(box(shape, 2)), settings).summary["mass_flows"]
    assert flows == pytest.approx({"xmin": -1.98, "xmax": 2.98, "rest": 0}, abs=1e-9)


@pytest.mark.parametrize("shape", ["line", "triangle", "prism"])
def test_mass_flows_are_the_rate_at_which_the_mass_changes(shape):
    """At a jump on the boundary, where the flux is neither side's own."""
    settings = {"boundary.all.rho": 9, "time.end": 1e-7, "adapt": {"levels": 1, "region": "x < 0.3"}}
    summary = solve(stream_through(box(shape, 3, geometry_order=2)), settings).summary
    rate = (summary["totals"]["final"][0] - summary["totals"]["initial"][0]) / 1e-7
    assert rate > 0.1
    assert summary["mass_flows"]["all"] == pytest.approx(-rate, rel=1e-4)


@pytest.mark.parametrize("shape", ["line", "triangle", "hexahedron"])
def test_integrals_follow_a_run_on_a_curved_and_changing_mesh(shape):
    settings = {"output.integrals": {"mass": "rho", "clock": "t", "bad": "log(-p)"}, "adapt.levels": 1}
    solution = solve(blast(shape, 3, 2, geometry_order=2), settings | {"time.max_steps": 12})
    history, summary = solution.history, solution.summary
    assert history["integral_mass"] == pytest.approx(summary["totals"]["initial"][0], rel=1e-13)
    assert history["integral_clock"] == pytest.approx(history["time"])
    assert summary["integrals"] == {
        "mass": solution.integrate("rho"),
        "clock": pytest.approx(summary["time"]),
        "bad": None,
    }


def test_ranks_share_the_answers():
    Path("plate.toml").write_text(
        '[mesh]\nshape = "triangle"\nlower = [0, 0]\nupper = [1, 1]\ncells = [4, 4]\n'
        '[initial]\nrho = 1\nu = 1\np = "1 + x"\n'
        '[boundary.xmin]\ntype = "state"\n[boundary.rest]\non = "*"\ntype = "outflow"\n[time]\nend = 0.02\n'
        '[output]\nplot = false\ninterval = 0.01\nintegrals = { kinetic = "rho*u**2/2" }\n'
    )
    assert run("mpiexec -n 2 ebdg solve plate.toml -o two").returncode == 0
    one, two = solve("plate.toml", output="one"), ebdg.load("two")
    assert two.summary["mass_flows"] == pytest.approx(one.summary["mass_flows"], rel=1e-11)
    assert two.history["integral_kinetic"] == pytest.approx(one.history["integral_kinetic"], rel=1e-11)
    assert values(ebdg.load("two", 0.01)) == pytest.approx(values(ebdg.load("one", 0.01)), abs=1e-11)


def test_snapshot_is_the_solution_at_its_time_also_after_resuming():
    case = blast("triangle", 4, 2).with_settings({"adapt.levels": 1, "output": {"interval": 0.002, "plot": False}})
    first = solve(case, {"time.end": 0.004}, output="out")
    assert solve(case, {"time.end": 0.007}, output="out", resume=True).times == [0, 0.002, 0.004, 0.006, 0.007]
    snapshot = ebdg.load("out", time=0.004)
    assert np.array_equal(values(snapshot), values(first))
    assert np.array_equal(snapshot.history["dt"], first.history["dt"])
    assert snapshot.summary["totals"] == first.summary["totals"]
    printed = command("sample out --time 0.004 --line 0.3,0.3 1,1 --fields p").stdout.splitlines()
    assert printed[:2] == ["x,y,p", f"0.3,0.3,{first.sample(np.linspace([0.3, 0.3], [1, 1], 201))['p'][0]}"]
    with pytest.raises(ebdg.InputError, match=r"no snapshot at t = 0\.003\. It has them at 0, 0\.002,"):
        ebdg.load("out", time=0.003)

    Path("out/checkpoint.h5").unlink()  # as in a run that has not written its first
    assert np.array_equal(values(ebdg.load("out", time=0.004)), values(first))
    assert solve(case, {"time.end": 0, "output.interval": None}, output="out", overwrite=True).times == []
    assert not Path("out/snapshots").exists()


def test_first_release_gives_answers_too():
    old = ebdg.load(DATA / "version-1.h5")
    assert old.integrate("rho") == pytest.approx(old._state.field.totals()[0], rel=1e-13)
    assert np.array_equal(values(pickle.loads(pickle.dumps(old))), values(old))


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_results_load_while_they_are_open_elsewhere(mode):
    solve(PLATE, output="out")
    with h5py.File("out/checkpoint.h5", mode):
        assert ebdg.load("out").summary["status"] == "finished"


@pytest.mark.parametrize("shape", SHAPES)
def test_samples_are_positive_and_do_not_depend_on_each_other(shape):
    settings = {"time.max_steps": 2, "scheme.damping": False}
    solution, points = solve(blast(shape, 3, 3), settings), scatter(DIMENSIONS[shape], 5000)
    found = solution.sample(points, fields=["rho", "p", "mach"])
    assert min(found["rho"].min(), found["p"].min()) > 0
    assert np.isfinite(found["mach"]).all()
    lowest = found["p"].argmin()
    assert solution.sample(points[[lowest]])["p"] == pytest.approx(found["p"][lowest], rel=1e-7)


def test_polynomial_that_is_positive_is_sampled_as_it_is():
    case = ebdg.Case(PLATE).with_settings(
        {"initial": {"rho": "0.01 + x + y", "p": 1}, "reference": None, "scheme.limiter": "none"}
    )
    assert solve(case).sample(0, 0)["rho"] == pytest.approx(0.01)


def test_wall_with_a_gap_is_in_order_stretch_by_stretch():
    settings = {"boundary.plate.on": ["ymin", "ymax"]}
    wall = solve(PLATE, settings).surface("plate")
    assert (np.diff(wall["x"]) * np.where(wall["y"][1:] < 0.5, 1, -1) > -1e-12).all()


def test_answers_are_those_of_the_whole_body_of_revolution():
    """A stream along a pipe of radius 1, whose wall feels no force in sum."""
    sides = {"plate": {"on": "ymax", "type": "wall"}} | {name: {"type": "state"} for name in ("xmin", "xmax")}
    settings = {"mesh.symmetry": "axial", "boundary": sides, "output.forces": ["plate", "xmax"], "exact.rho": "1 + y"}
    settings |= {"define.slope": 0, "time.end": 0.01, "reference.p": 0.5, "output.integrals": {"radius": "y"}}
    solution = solve(PLATE, settings)
    summary, last = solution.summary, {name: column[-1] for name, column in solution.history.items()}
    assert summary["mass_flows"] == pytest.approx({"plate": 0, "xmin": -2 * np.pi, "xmax": 2 * np.pi})
    assert summary["forces"] == {"plate": pytest.approx([0, 0]), "xmax": pytest.approx([np.pi, 0])}
    assert [last["force_xmax_x"], last["force_plate_y"]] == pytest.approx([np.pi, 0])
    assert summary["coefficients"]["xmax"] == pytest.approx({"lift": 0, "drag": np.pi / 4, "moment": 0})
    assert [summary["integrals"]["radius"], last["integral_radius"]] == pytest.approx([2 * np.pi / 3] * 2)
    assert summary["errors"]["rho"]["l1"] == pytest.approx(2 / 3)
