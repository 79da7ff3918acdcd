"""What every reader finds in a file, and its way into blocks of cells."""

from dataclasses import dataclass, field

import numpy as np

from ebdg.arrays import Floats, Ints, match_rows
from ebdg.elements.registry import find_element
from ebdg.elements.shape import Geometry, geometry_of
from ebdg.errors import InputError, position
from ebdg.mesh.mesh import Block
from ebdg.mesh.readers.cell_types import CellType

FARTHEST = 1e50


@dataclass(frozen=True)
class Cells:
    """Cells or faces of one type. `nodes` are indices of the file's points; `names` are the groups that all are in."""

    kind: CellType
    nodes: Ints
    labels: Ints
    names: tuple[str, ...] = ()


@dataclass
class Content:
    """`node_sets` name the boundary faces whose corners they hold, in formats that list no faces."""

    points: Floats
    cells: list[Cells]
    periodic_shifts: list[Floats] = field(default_factory=list)
    node_sets: dict[str, Ints] = field(default_factory=dict)

    def named_faces(self, dimension: int) -> dict[str, list[Ints]]:
        named: dict[str, list[Ints]] = {}
        for cells in self.cells:
            for name in cells.names if cells.kind.dimension == dimension - 1 else ():
                named.setdefault(name, []).append(cells.nodes[:, : cells.kind.corners])
        taken = {name for cells in self.cells for name in cells.names}
        for name, nodes in self.node_sets.items():
            for cells in self.cells:
                if name not in taken and cells.kind.dimension == dimension:
                    for face in find_element(cells.kind.shape).shape.faces:
                        corners = cells.nodes[:, list(face)]
                        named.setdefault(name, []).append(corners[np.isin(corners, nodes).all(axis=1)])
        return named


def make_blocks(content: Content) -> tuple[Floats, list[Block]]:
    """The points and the cells of the highest dimension in the file, each cell once."""
    dimension = max((cells.kind.dimension for cells in content.cells if len(cells.nodes)), default=0)
    if dimension == 0:
        raise InputError("holds no cells.")
    by_kind: dict[CellType, list[Cells]] = {}
    for cells in content.cells:
        stray = ((cells.nodes < 0) | (cells.nodes >= len(content.points))).any(axis=1)
        if stray.any():
            raise InputError(f"cell {cells.labels[stray.argmax()]} uses a node that the file does not list.")
        if cells.kind.dimension == dimension and len(cells.nodes):
            by_kind.setdefault(cells.kind, []).append(cells)
    unusable = ~(np.abs(content.points) < FARTHEST).all(axis=1)
    if unusable.any():
        raise InputError(f"a node lies at {position(content.points[unusable.argmax()])}.")
    points = _flattened(content.points, [cells for pieces in by_kind.values() for cells in pieces], dimension)

    blocks = []
    for kind, pieces in by_kind.items():
        nodes, labels = np.vstack([c.nodes for c in pieces]), np.concatenate([c.labels for c in pieces])
        if len({cells.names for cells in pieces}) > 1:  # a cell in two groups may be listed for each
            first = np.sort(np.unique(nodes[:, : kind.corners], axis=0, return_index=True)[1])
            nodes, labels = nodes[first], labels[first]
        shape = find_element(kind.shape).shape
        geometry = geometry_of(shape)
        places = kind.places(geometry.corners)
        columns = match_rows(geometry.lattice(kind.order), places)
        nodes_in_order = nodes[:, columns].astype(np.int32)
        for missing in np.flatnonzero(columns < 0):
            nodes_in_order[:, missing] = len(points) + np.arange(len(nodes))
            weights = _serendipity_weights(geometry, places, geometry.lattice(kind.order)[missing])
            points = np.vstack([points, weights @ points[nodes]])
        blocks.append(Block(shape, kind.order, nodes_in_order, labels, np.zeros(len(nodes), dtype=bool)))
    return points, blocks


def _flattened(points: Floats, cells: list[Cells], dimension: int) -> Floats:
    """Drops the coordinates that the cells do not span, which must be constant."""
    if points.shape[1] < dimension:
        raise InputError(f"has {dimension}D cells but {points.shape[1]}D points.")
    used = np.zeros(len(points), dtype=bool)
    for piece in cells:
        used[piece.nodes] = True
    lower, upper = points[used].min(axis=0), points[used].max(axis=0)
    for axis in range(dimension, points.shape[1]):
        if upper[axis] - lower[axis] > 1e-8 * (upper - lower).max() + 1e-14 * abs(upper[axis]):
            kind = "warped surface mesh" if dimension == 2 else "mesh of lines that leaves the x axis"
            raise InputError(
                f"is a {kind}: {'xyz'[axis]} runs from {lower[axis]:.6g} to {upper[axis]:.6g}, as at "
                f"{position(points[used][points[used][:, axis].argmax()])}. A {dimension}D mesh needs a constant "
                f"{'xyz'[axis]}. If this is the boundary of a {dimension + 1}D mesh, save the cells inside it too: "
                "Gmsh saves only what is in a physical group."
            )
    return np.ascontiguousarray(points[:, :dimension])


def _serendipity_weights(geometry: Geometry, places: Floats, missing: Floats) -> Floats:
    """The centre of a face or cell of an incomplete quadratic, from the vertices and edges around it."""
    around = geometry.vertex_weights(missing[None])[0] > 1e-9
    supports = geometry.vertex_weights(places) > 1e-9
    sizes = np.where(supports[:, ~around].any(axis=1), 0, supports.sum(axis=1))
    vertices, edges = (sizes == 1) / (sizes == 1).sum(), (sizes == 2) / (sizes == 2).sum()
    return vertices + np.log2(around.sum()) * (edges - vertices)
