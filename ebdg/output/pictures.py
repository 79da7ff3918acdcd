"""Chooses the kind of picture that a field calls for, and saves pictures and movies."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from subprocess import CalledProcessError
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from ebdg.discretization.gas import primitive_names
from ebdg.errors import InputError, RunError, plain, quoted, suggestion
from ebdg.files import replacing
from ebdg.output.canvas import Canvas
from ebdg.output.colours import draw_colours
from ebdg.output.curves import draw_curves, draw_history, draw_wall_pressure
from ebdg.output.fields import quantities_of
from ebdg.output.planes import plane_of
from ebdg.state.state import State

_OTHER_FIELDS = ("epsilon", "damping", "level", "schlieren", "mesh", "residual")
_MOVIE_SECONDS = 5


@dataclass(frozen=True)
class Picture:
    """The options of `ebdg plot`."""

    field: str | None = None
    mesh: bool = False
    slice: str | None = None
    view: Sequence[float] | None = None


def draw(state: State, picture: Picture, canvas: Canvas | None = None) -> Figure:
    canvas, mesh, quantities = canvas or Canvas(), state.field.mesh, quantities_of(state)
    field, view = picture.field, None if picture.view is None else list(picture.view)
    if field is not None and field not in (fields := [*quantities.names, *_OTHER_FIELDS]):
        raise InputError(f"there is no field {quoted(field)} to draw. {suggestion(field, fields)}")
    quantities.require([field] if field in quantities.names else [])
    if view is not None and not (len(view) in (2, 4) and np.isfinite(view).all() and (np.diff(view)[::2] > 0).all()):
        raise InputError("the view must be left, right, bottom, top, with left < right and bottom < top.")
    plane = plane_of(mesh, picture.slice or state.legend.slice) if mesh.dimension == 3 else None
    if field == "residual":
        draw_history(canvas, state.history)
    elif mesh.dimension == 1:
        draw_curves(canvas, state, [field] if field else primitive_names(1), picture.mesh, view)
    elif field == "cp":
        draw_wall_pressure(canvas, state, plane, view)
    else:
        draw_colours(canvas, state, field or "rho", picture.mesh, plane, view)
    return canvas.figure


def save(figure: Figure, path: Path) -> None:
    kind, kinds = path.suffix[1:].lower() or "png", ("png", "pdf", "svg", "jpg")
    if kind not in kinds:
        raise InputError(f"cannot save a picture as {quoted(kind)}. {suggestion(kind, kinds)}")
    with replacing(path) as partial:
        figure.savefig(partial, format=kind, dpi=150)


def save_movie(states: Callable[[], Iterable[State]], picture: Picture, path: Path) -> None:
    """A frame for each state. They are read twice, first for the range of values that all frames share."""
    from matplotlib.animation import FFMpegWriter, PillowWriter

    kind, canvas = path.suffix[1:].lower(), Canvas()
    if kind not in ("gif", "mp4"):
        raise InputError(f"{plain(path)}: a movie's name must end in .gif or .mp4.")
    if kind == "mp4" and not FFMpegWriter.isAvailable():
        raise InputError(f"{plain(path)}: an MP4 needs the program ffmpeg. Install it, or name a .gif file.")
    if picture.field == "residual":
        raise InputError("the residual is drawn against the step, so it makes no movie.")
    if not path.parent.is_dir():
        raise InputError(f"{plain(path)}: there is no folder {plain(path.parent)}.")
    frames = len([draw(state, picture, canvas) for state in states()])
    rate = int(np.clip(frames / _MOVIE_SECONDS, 2, 25))
    writer = PillowWriter(rate) if kind == "gif" else FFMpegWriter(rate)
    with TemporaryDirectory(dir=path.parent, prefix=".") as folder:  # the writers tell the format by the suffix
        try:
            with writer.saving(canvas.figure, Path(folder, path.name), dpi=100):
                size = canvas.figure.get_size_inches()
                for state in states():
                    draw(state, picture, canvas).set_size_inches(*size)
                    writer.grab_frame()
        except CalledProcessError as error:
            raise RunError(f"{plain(path)}: ffmpeg failed: {plain(error.stderr).strip()}") from None
        Path(folder, path.name).replace(path)
