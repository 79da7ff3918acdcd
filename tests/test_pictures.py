"""Pictures and movies show the solution, and say what they leave out."""

import numpy as np
import pytest
from cases import blast, box, command, solve, stream_through
from matplotlib.figure import Figure
from PIL import Image

import ebdg

STREAM = {"time.end": 0, "scheme.order": 2}


def words_in(axes):
    return " ".join(text.get_text() for text in axes.texts)


@pytest.mark.parametrize("shape", ["line", "triangle", "prism"])
def test_every_field_is_drawn_with_labelled_axes(shape):
    settings = {"time.max_steps": 3, "adapt.levels": 1, "gas.constant": 1, "reference": {"u": 1, "p": 1}}
    solution = solve(blast(shape, 3, 2, geometry_order=2), settings)
    flow = (None, "u", "p", "mach", "entropy", "total_pressure", "temperature", "cp")
    for field in (*flow, "epsilon", "damping", "level", "schlieren", "mesh"):
        figure = solution.plot(field, mesh=True)
        assert any(axes.get_xlabel() == "x" and axes.get_ylabel() for axes in figure.axes)
    with pytest.raises(ebdg.InputError, match='Did you mean "schlieren"'):
        solution.plot("shlieren")


@pytest.mark.parametrize("shape", ["quadrilateral", "tetrahedron", "pyramid"])
def test_picture_shows_the_solution_within_its_cells(shape):
    solution = solve(stream_through(box(shape, 2)), STREAM)
    axes = solution.plot(slice="z=0.3").axes[0]
    colours = axes.collections[0]
    x, y, shown = colours._triangulation.x, colours._triangulation.y, np.array(colours.get_array())
    assert len(x) > 100
    assert shown == pytest.approx(2 + 0.1 * x + 0.2 * y - 0.09 * (solution.dimension == 3))
    assert (colours.get_clim(), colours.colorbar.extend, words_in(axes)) == ((shown.min(), shown.max()), "neither", "")


def test_clipped_colours_are_marked_and_the_extremes_given():
    spike = {"initial.rho": "1 + x + 50*(x < 0.02)*(y < 0.02)", "scheme.order": 0}
    axes = solve(stream_through(box("quadrilateral", 50)), STREAM | spike).plot().axes[0]
    assert axes.collections[0].get_clim()[1] < 3
    assert axes.collections[0].colorbar.extend == "max"
    assert "clipped: values run from 1.01 to 51.01" in words_in(axes)


@pytest.mark.parametrize(("shape", "plane"), [("triangle", None), ("hexahedron", "z=0.4"), ("tetrahedron", "z=0.4")])
def test_cp_is_drawn_along_the_walls_with_suction_upward(shape, plane):
    walls = {"boundary.ymin.type": "wall", "initial.rho": 2, "initial.p": "1 + x**2 + y", "reference": {"p": 1}}
    axes = solve(stream_through(box(shape, 3)), STREAM | walls).plot("cp", slice=plane).axes[0]
    (line,) = axes.lines
    x, cp = line.get_xydata()[np.isfinite(line.get_xdata())].T
    assert np.ptp(x) > 0.9
    assert cp == pytest.approx(x**2, abs=2e-3)
    assert axes.yaxis_inverted()


def test_plots_go_on_the_callers_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    for density in (1, 5):
        assert solve(stream_through(box("line", 2)), {"initial.rho": density}).plot(ax=left) is figure
    assert [line.get_ydata().mean() for line in left.lines] == pytest.approx([1, 5])
    assert left.get_ylim()[0] < 1 < 5 < left.get_ylim()[1]
    assert solve(stream_through(box("triangle", 2))).plot("p", ax=right) is figure
    assert (len(right.collections), figure.axes[:2]) == (1, [left, right])


@pytest.mark.parametrize("shape", ["line", "triangle"])
def test_movie_has_a_frame_for_each_snapshot_on_one_scale(shape):
    solve(stream_through(box(shape, 2)), {"time.end": 2, "output.interval": 1}, output="out")
    assert command("plot out --field rho --movie stream.gif").stdout == "stream.gif\n"
    with Image.open("stream.gif") as movie:
        assert movie.n_frames == 3
        first = np.array(movie.convert("RGB"), dtype=int)
        movie.seek(2)
        changed = np.abs(np.array(movie.convert("RGB")) - first).max(axis=2) > 100
    assert changed[len(changed) // 4 :].any()
    assert not (changed[:, :50] if shape == "line" else changed[:, -80:]).any()  # the labels of the scale


def test_movie_needs_snapshots():
    solve(stream_through(box("line", 2)), output="out")
    refusal = command("plot out --movie stream.gif")
    assert (refusal.exit_code, "output.interval" in refusal.stderr) == (2, True)
