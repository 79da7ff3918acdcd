"""Box meshes, tiled with any shape that says how."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ebdg.arrays import Floats
from ebdg.elements.shape import Shape, geometry_of
from ebdg.errors import InputError
from ebdg.mesh.connect import connect
from ebdg.mesh.mesh import Block, Mesh

_RESOLUTION = 12  # a tile's vertices may lie on halves, thirds or quarters of the lattice


def make_box(
    shape: Shape,
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    order: int = 1,
    move: Callable[[Floats], Floats] | None = None,
) -> tuple[Mesh, Floats]:
    """The mesh, with boundaries xmin, xmax, ymin and so on, and its points as they were before `move`."""
    if not shape.tiles:
        raise InputError(f"the shape {shape.name} does not say how it tiles a box. Use a mesh file.")
    geometry, steps = geometry_of(shape), _RESOLUTION * order
    tile_nodes = np.rint(steps * geometry.vertex_weights(geometry.lattice(order)) @ np.array(shape.tiles)).astype(int)
    ticks = steps * np.array(cells)
    strides = np.cumprod([1, *(ticks + 1)[:-1]])
    origins = steps * np.indices(tuple(cells)[::-1]).reshape(len(cells), -1)[::-1].T @ strides
    keys, nodes = np.unique(origins[:, None, None] + tile_nodes @ strides, return_inverse=True)
    nodes = nodes.reshape(-1, tile_nodes.shape[1]).astype(np.int32)

    grid = keys[:, None] // strides % (ticks + 1)
    points = np.array(lower) * ((ticks - grid) / ticks) + np.array(upper) * (grid / ticks)
    block = Block(shape, order, nodes, np.arange(len(nodes)), np.zeros(len(nodes), dtype=bool))
    mesh, _ = connect(move(points) if move else points, [block], {})

    on_grid = replace(mesh, points=grid.astype(float)).face_centres(mesh.boundary)
    names = {
        f"{axis}{end}": np.flatnonzero(np.abs(on_grid[:, index] - tick) < 0.5)
        for index, axis in enumerate("xyz"[: shape.dimension])
        for end, tick in (("min", 0), ("max", ticks[index]))
    }
    return replace(mesh, names=names), points
