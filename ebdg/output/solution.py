"""The result of a run, as Python users see it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ebdg.arrays import Floats
from ebdg.discretization.gas import primitive_names, to_primitives
from ebdg.errors import InputError, plain, position
from ebdg.mesh.locate import locate
from ebdg.output.checkpoint import read_checkpoint
from ebdg.output.folder import CHECKPOINT, ResultsFolder
from ebdg.output.report import Results
from ebdg.output.vtu import write_vtu
from ebdg.state.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """What `ebdg.solve` and `ebdg.load` return. `summary` is the content of summary.json."""

    def __init__(self, results: Results, folder: Path | None = None) -> None:
        self._results, self._state, self.summary = results, results.state, results.summary

    def __repr__(self) -> str:
        return "<Solution: {status} after {steps} steps, {elements} cells of order {order}>".format_map(self.summary)

    @property
    def dimension(self) -> int:
        return self._state.field.mesh.dimension

    @property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv."""
        return self._state.history.columns()

    def sample(self, *coordinates: ArrayLike, allow_outside: bool = False) -> dict[str, Floats]:
        """The coordinates, `rho`, the velocity components and `p` at points.

        Give one array per coordinate, which broadcast together, or one array whose last axis is the coordinates.
        A point outside the mesh is an error, or with `allow_outside` gives NaN.
        """
        arrays = [np.asarray(array, dtype=float) for array in coordinates]
        if len(arrays) == 1 and arrays[0].ndim >= 1 + (self.dimension == 1) and arrays[0].shape[-1] == self.dimension:
            arrays = list(np.moveaxis(arrays[0], -1, 0))
        if len(arrays) != self.dimension:
            raise InputError(f"the mesh is {self.dimension}D, so each point needs {self.dimension} coordinates.")
        arrays = list(np.broadcast_arrays(*arrays))
        points = np.column_stack([array.ravel() for array in arrays])
        cells, places = locate(self._state.field.mesh, points)
        found = cells >= 0
        if not (allow_outside or found.all()):
            others = f", as are {(~found).sum() - 1} more" if (~found).sum() > 1 else ""
            raise InputError(
                f"point {found.argmin() + 1}, {position(points[found.argmin()])}, is outside the mesh{others}."
            )
        states = np.full((len(points), len(primitive_names(self.dimension))), np.nan)
        states[found] = self._state.field.evaluate(cells[found], places[found])
        columns = dict(zip("xyz", points.T, strict=False)) | to_primitives(states, self._state.gamma)
        return {name: column.reshape(arrays[0].shape) for name, column in columns.items()}

    def plot(
        self,
        field: str | None = None,
        file: str | PathLike[str] | None = None,
        *,
        mesh: bool = False,
        slice: str | None = None,
        view: Sequence[float] | None = None,
    ) -> "Figure":
        """A Matplotlib figure, saved to `file` if one is given. The options are those of `ebdg plot`."""
        from ebdg.output.pictures import draw, save

        figure = draw(self._state, field, mesh, slice or self._results.report.slice, view)
        if file is not None:
            save(figure, Path(file))
        return figure

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Writes a results folder as `ebdg solve` does; or, to a path that ends in .vtu, that file alone."""
        path = Path(path)
        refusal = InputError(f"{plain(path)}: holds earlier results. Pass overwrite=True to replace them.")
        if path.suffix == ".vtu":
            if path.exists() and not overwrite:
                raise refusal
            write_vtu(path, self._state)
            return
        with closing(ResultsFolder(path)) as folder:
            if folder.holds_results() and not overwrite:
                raise refusal
            folder.clear()
            folder.write_results(replace(self._results, summary=self.summary))


def state_of(solution: Solution) -> State:
    """For ebdg's own use: a function, so that the state is no part of the public class."""
    return solution._state


def checkpoint_in(folder: str | PathLike[str]) -> Path:
    return Path(folder) if Path(folder).is_file() else Path(folder) / CHECKPOINT


def load(folder: str | PathLike[str]) -> Solution:
    """Reopens a run from its results folder, or from its checkpoint file."""
    return Solution(Results(*read_checkpoint(checkpoint_in(folder))))
