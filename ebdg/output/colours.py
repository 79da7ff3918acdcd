"""Pictures of a field in colours: a 2D solution, or a slice of a 3D one."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.tri import Triangulation

from ebdg.arrays import Floats
from ebdg.errors import InputError
from ebdg.output.canvas import Canvas
from ebdg.output.captions import LABELS, axis_names, title_of
from ebdg.output.tessellation import tessellate
from ebdg.state.state import State

_COLOUR_MAPS = {"epsilon": "hot_r", "damping": "hot_r", "level": "Blues", "schlieren": "gray_r"}
_MOST_WASTE = 0.25  # of the colours may go to the few highest values, or to the few lowest
_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def colour_map_of(field: str | None) -> Colormap:
    return colormaps[_COLOUR_MAPS.get(field or "rho", "turbo")]


def draw_colours(
    canvas: Canvas,
    state: State,
    field: str,
    with_mesh: bool,
    plane: tuple[int, float] | None,
    view: Sequence[float] | None,
) -> None:
    drawing = tessellate(state, field, plane)
    if not len(drawing.pieces):
        raise InputError("the slice misses the mesh.")
    x, y, values = drawing.pieces.reshape(-1, 3).T
    left, right, bottom, top = view if view and len(view) == 4 else _natural_view(state, x, y)
    shape = (top - bottom) / (right - left)
    drawn_shape = float(np.clip(shape, 0.1, 2.5))
    width = min(10, 6 / drawn_shape)
    (axes,) = canvas.panels((max(width, 3) + 1.9, width * drawn_shape + 1.2), fit="tight")
    across, upward = axis_names(state, plane)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=across, ylabel=upward, aspect=drawn_shape / shape)
    if not axes.get_title():
        axes.set_title(title_of(state, plane), fontsize="small" if canvas.borrowed else "large")
    if field != "mesh":
        corners = drawing.pieces[..., :2]
        is_seen = ((corners.max(axis=1) >= (left, bottom)) & (corners.min(axis=1) <= (right, top))).all(axis=1)
        seen = drawing.pieces[is_seen, :, 2].ravel() if is_seen.any() else values
        _fill(canvas, axes, field, Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)), values, seen)
    if with_mesh or field == "mesh":
        lines = np.pad(drawing.outlines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        for first in range(0, len(lines), 30_000):  # Agg limits the length of one path
            axes.plot(*lines[first : first + 30_000].T, color="black", linewidth=0.25)


def _fill(canvas: Canvas, axes: Axes, field: str, triangles: Triangulation, values: Floats, seen: Floats) -> None:
    """Where the colours do not reach the extremes, the colour bar has an arrow and a note gives them."""
    seen = seen[np.isfinite(seen)]
    low, high = canvas.covering(field, *_colour_range(seen, field))
    least, most = canvas.widest(f"extremes of {field}", seen.min(), seen.max())
    is_clipped = (bool(least < low), bool(most > high))
    cmap = colour_map_of(field)
    colours = axes.tripcolor(triangles, values, shading="gouraud", cmap=cmap, vmin=low, vmax=high, rasterized=True)
    bar = axes.inset_axes((1.03, 0, 0.04, 1)) if canvas.borrowed else None
    canvas.figure.colorbar(colours, bar, axes, label=LABELS[field], pad=0.02, extend=_ARROWS[is_clipped])
    if any(is_clipped):
        note = f"The colours are clipped: values run from {least:.4g} to {most:.4g}."
        below = {"xytext": (0, -3), "textcoords": "offset points", "ha": "center", "va": "top"}
        axes.annotate(note, (0.5, 0), xycoords=axes.xaxis.label, fontsize="small", color="0.25", **below)  # type: ignore[arg-type]


def _natural_view(state: State, x: Floats, y: Floats) -> Sequence[float]:
    """The whole mesh; or, if most of its cells huddle round a body far from the boundary, the body's surroundings."""
    base, whole = state.forest.base, np.array([[x.min(), y.min()], [x.max(), y.max()]])
    if base.dimension == 2:
        low, high = np.quantile(base.centres, [0.2, 0.8], axis=0)
        if 0 < (reach := (high - low).max()) < 0.25 * np.ptp(whole, axis=0).min():
            walls = [base.face_centres(base.boundary[state.legend.tables[name]]) for name in state.legend.walls]
            body = np.vstack([np.empty((0, 2)), *walls])
            if len(body) > 1 and (size := 1.4 * np.ptp(body, axis=0).max()) < reach:
                low, high, reach = body.min(axis=0), body.max(axis=0), size
            whole = np.clip((low + high) / 2 + reach * np.array([[-1, -0.75], [1, 0.75]]), whole[0], whole[1])
    return whole.T.ravel().tolist()


def _colour_range(values: Floats, field: str) -> tuple[float, float]:
    """All the values, unless a few of them, as at a sharp corner, would take up much of the colours."""
    low, high = values.min(), values.max()
    if field in ("epsilon", "damping", "level"):
        return 0, high or 1
    if field == "schlieren":
        return 0, np.quantile(values, 0.97) or high or 1
    inner_low, inner_high = np.quantile(values, [0.003, 0.9995])
    if inner_high - inner_low <= 1e-3 * (high - low):  # those few are all that there is to see
        return low, high
    waste = _MOST_WASTE * (high - low)
    return inner_low if inner_low - low > waste else low, inner_high if high - inner_high > waste else high
