"""Pictures of a solution: curves in 1D, a field in 2D, a slice in 3D, and the history of a run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ebdg.arrays import Floats
from ebdg.discretization.gas import primitive_names
from ebdg.errors import InputError, quoted, suggestion
from ebdg.files import replacing
from ebdg.mesh.mesh import Mesh
from ebdg.output.planes import plane_of
from ebdg.output.tessellation import tessellate
from ebdg.state.history import History
from ebdg.state.state import State

_LABELS = {
    "rho": "density",
    "u": "velocity u",
    "v": "velocity v",
    "w": "velocity w",
    "p": "pressure",
    "mach": "Mach number",
    "entropy": r"entropy $p/\rho^\gamma$",
    "epsilon": r"limiter's $\varepsilon$",
    "level": "refinement level",
    "schlieren": r"$|\nabla\rho|$",
    "mesh": "refinement level",
}
_COLOURS = {"epsilon": "hot_r", "level": "Blues", "schlieren": "gray_r"}


def draw(
    state: State,
    field: str | None = None,
    with_mesh: bool = False,
    slice_at: str | None = None,
    view: Sequence[float] | None = None,
) -> Figure:
    dimension = state.field.mesh.dimension
    fields = [*primitive_names(dimension), "mach", "entropy", "epsilon", "level", "schlieren", "mesh", "residual"]
    if field is not None and field not in fields:
        raise InputError(f"there is no field {quoted(field)} to draw. {suggestion(field, fields)}")
    if view is not None and not (len(view) in (2, 4) and np.isfinite(view).all() and (np.diff(view)[::2] > 0).all()):
        raise InputError("the view must be left, right, bottom, top, with left < right and bottom < top.")
    if field == "residual":
        return _draw_history(state.history)
    if dimension == 1:
        return _draw_curves(state, [field] if field else primitive_names(1), with_mesh, view)
    return _draw_field(state, field or "rho", with_mesh, slice_at, view)


def save(figure: Figure, path: Path) -> None:
    kind, kinds = path.suffix[1:].lower() or "png", ("png", "pdf", "svg", "jpg")
    if kind not in kinds:
        raise InputError(f"cannot save a picture as {quoted(kind)}. {suggestion(kind, kinds)}")
    with replacing(path) as partial:
        figure.savefig(partial, format=kind, dpi=150)


def _title(state: State) -> str:
    progress = state.progress
    when = f"step {progress.steps:,}" if progress.steps and not progress.time else f"t = {progress.time:.6g}"
    return f"{when}, {state.field.mesh.size:,} cells of order {state.field.references[0].order}"


def _draw_curves(state: State, fields: Sequence[str], with_mesh: bool, view: Sequence[float] | None) -> Figure:
    figure = Figure(figsize=(8, 1.6 + 1.9 * len(fields)), layout="constrained")
    panels = figure.subplots(len(fields), sharex=True, squeeze=False)[:, 0]
    for axes, field in zip(panels, fields, strict=True):
        drawing = tessellate(state, field)
        axes.add_collection(LineCollection(list(drawing.pieces), linewidths=1.3, capstyle="round"))
        if with_mesh or field == "mesh":
            axes.vlines(
                np.unique(drawing.outlines), 0, 1, "0.8", linewidths=0.4, transform=axes.get_xaxis_transform(), zorder=0
            )
        low, high = _colour_range(drawing.pieces[..., 1])
        axes.set(ylabel=_LABELS[field], ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)))
        axes.set_xlim(view[:2] if view else (drawing.outlines.min(), drawing.outlines.max()))
    panels[0].set_title(_title(state))
    panels[-1].set_xlabel("x")
    return figure


def _draw_field(
    state: State, field: str, with_mesh: bool, slice_at: str | None, view: Sequence[float] | None
) -> Figure:
    mesh = state.field.mesh
    plane = plane_of(mesh, slice_at) if mesh.dimension == 3 else None
    names = [name for axis, name in enumerate("xyz"[: mesh.dimension]) if not plane or axis != plane[0]]
    drawing = tessellate(state, field, plane)
    if not len(drawing.pieces):
        raise InputError(f"the slice {quoted(slice_at)} misses the mesh.")
    x, y, values = drawing.pieces.reshape(-1, 3).T
    left, right, bottom, top = view if view and len(view) == 4 else _natural_view(state.forest.base, x, y)
    seen = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
    low, high = _colour_range(values[seen] if seen.any() else values, field)

    shape = (top - bottom) / (right - left)
    drawn_shape = float(np.clip(shape, 0.1, 2.5))
    width = min(10, 6 / drawn_shape)
    figure = Figure(figsize=(max(width, 3) + 1.9, width * drawn_shape + 1), layout="compressed")
    axes: Axes = figure.subplots()
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=names[0], ylabel=names[1], aspect=drawn_shape / shape)
    axes.set_title(_title(state) + (f", {'xyz'[plane[0]]} = {round(plane[1], 6) + 0:.4g}" if plane else ""))
    if field != "mesh":
        triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
        colours = axes.tripcolor(
            triangles,
            values,
            shading="gouraud",
            cmap=_COLOURS.get(field, "turbo"),
            vmin=low,
            vmax=high,
            rasterized=True,
        )
        figure.colorbar(colours, label=_LABELS[field], pad=0.02)
    if with_mesh or field == "mesh":
        lines = np.pad(drawing.outlines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
        for first in range(0, len(lines), 30_000):  # Agg limits the length of one path
            axes.plot(*lines[first : first + 30_000].T, color="black", linewidth=0.25)
    return figure


def _natural_view(base: Mesh, x: Floats, y: Floats) -> Sequence[float]:
    """The whole mesh; or, if most of its cells huddle round a body far from the boundary, those."""
    whole = np.array([[x.min(), y.min()], [x.max(), y.max()]])
    if base.dimension == 2:
        low, high = np.quantile(base.centres, [0.2, 0.8], axis=0)
        reach = (high - low).max() * np.array([1, 0.75])
        if 0 < (high - low).max() < 0.25 * np.ptp(whole, axis=0).min():
            whole = np.clip([(low + high) / 2 - reach, (low + high) / 2 + reach], whole[0], whole[1])
    return whole.T.ravel().tolist()


def _colour_range(values: Floats, field: str | None = None) -> tuple[float, float]:
    """For a field, without the few overshoots at shocks, which would take up most of the colours."""
    values = values[np.isfinite(values)]
    low, high = values.min(), values.max()
    if field in ("epsilon", "level"):
        return 0, high or 1
    if field == "schlieren":
        return 0, np.quantile(values, 0.97) or high or 1
    if field:
        inner = np.quantile(values, [0.003, 0.9995])
        low, high = inner if np.ptp(inner) > 1e-3 * (high - low) else (low, high)
    spread = max(high - low, 1e-9 * abs(high)) or 1
    return (low + high - spread) / 2, (low + high + spread) / 2


def _draw_history(history: History) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    steps, residuals = history.column("step"), history.column("residual")
    upper.plot(steps, residuals, linewidth=1)
    upper.set(ylabel="density residual", yscale="log" if (residuals > 0).any() else "linear")
    lower.plot(steps, 100 * history.column("limited_fraction"), linewidth=1, color="tab:red")
    lower.set(xlabel="step", ylabel="cells limited, %", ylim=(0, None))
    for axes in (upper, lower):
        axes.grid(alpha=0.3)
    return figure
