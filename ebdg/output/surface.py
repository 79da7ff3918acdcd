"""The pressure on a boundary: its force, its coefficients and its distribution."""

from dataclasses import dataclass

import numpy as np

from ebdg.arrays import Floats, Ints, Records
from ebdg.discretization.gas import pressure_of
from ebdg.discretization.metrics import CellMap
from ebdg.state.problem import FreeStream
from ebdg.state.state import State


@dataclass(frozen=True)
class Surface:
    """At a boundary's quadrature points. `areas` are vectors out of the gas, times the points' weights."""

    points: Floats
    areas: Floats
    pressure: Floats
    free_stream: FreeStream | None

    def force(self, ambient: float = 0) -> Floats:
        return (self.pressure - ambient) @ self.areas

    def coefficients(self) -> dict[str, float]:
        """Of the pressure above the free stream's, which matters on a surface that is not closed."""
        stream = self.free_stream
        assert stream is not None
        force = self.force(stream.pressure) / (stream.dynamic_pressure * stream.area)
        return {
            "lift": float(force @ stream.up),
            "drag": float(force @ stream.velocity / np.linalg.norm(stream.velocity)),
        }

    def columns(self) -> dict[str, Floats]:
        columns = dict(zip("xyz", self.points.T, strict=False)) | {"p": self.pressure}
        if stream := self.free_stream:
            columns["cp"] = (self.pressure - stream.pressure) / stream.dynamic_pressure
        return columns


def surface_of(state: State, faces: Records, free_stream: FreeStream | None) -> Surface:
    mesh, dimension = state.field.mesh, state.field.mesh.dimension
    tables, ends = [np.empty((0, 2 * dimension + 1))], []
    for block, face, members, rows in mesh.by_face(faces):
        index = int(mesh.block_of(faces["cell"][members[0]]))
        operators = state.field.references[index].operators(0)
        side = operators.sides[face]
        normals = CellMap(operators, block.order).closed_normals(mesh.points[block.nodes[rows]])[:, side.points]
        pressure = pressure_of(operators.to_faces[side.points] @ state.field.values[index][rows], state.gamma)
        places = mesh.places(block, rows, operators.face_points[side.points])
        table = np.dstack([places, normals * operators.face_weights[side.points, None], pressure])
        if dimension == 2:  # each face runs with the gas on its left
            (dx, dy), (nx, ny) = side.corners[1] - side.corners[0], block.geometry.normals[face]
            way = 1 if nx * dy - ny * dx > 0 else -1
            along = np.argsort(way * operators.face_points[side.points] @ (dx, dy))
            table = table[:, along]
            ends.append(mesh.places(block, rows, side.corners[::way]))
        tables.append(table.reshape(-1, table.shape[2]))
    table = np.vstack(tables)
    if ends:
        order = _along_the_wall(np.vstack(ends))
        table = table.reshape(len(order), -1, table.shape[1])[order].reshape(table.shape)
    return Surface(table[:, :dimension], table[:, dimension:-1], table[:, -1], free_stream)


def _along_the_wall(ends: Floats) -> Ints:
    """An order in which each line, given as [line, end, axis], starts where the last one stopped."""
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(ends[:, 0]).query(ends[:, 1])
    following = np.where(gaps > 1e-3 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), -1, nearest)
    is_followed_to = np.isin(np.arange(len(ends)), following)
    order: dict[int, None] = {}
    # Open stretches from their starts; closed ones from their greatest x, which is an aerofoil's trailing edge.
    for line in np.lexsort((-ends[:, 0, 0], is_followed_to)).tolist():
        while line >= 0 and line not in order:
            order[line] = None
            line = int(following[line])
    return np.array(list(order))
