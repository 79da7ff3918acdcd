"""VTK's XML formats: an unstructured grid of Lagrange cells, and a time series of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ebdg.arrays import Floats, chunks
from ebdg.discretization.gas import VELOCITIES, quantities
from ebdg.files import replacing, write_text
from ebdg.mesh.mesh import Block
from ebdg.state.state import State

# By XML element: each array's name, type and number of components.
_ARRAYS = {
    "Points": [("points", "Float64", 3)],
    "PointData": [
        (name, "Float64", 3 if name == "velocity" else 1) for name in ("rho", "velocity", "p", "mach", "entropy")
    ],
    "Cells": [("connectivity", "Int64", 1), ("offsets", "Int64", 1), ("types", "UInt8", 1)],
    "CellData": [("epsilon", "Float64", 1), ("level", "UInt8", 1)],
}
_TYPES: dict[str, np.dtype] = {"Float64": np.dtype("<f8"), "Int64": np.dtype("<i8"), "UInt8": np.dtype("u1")}
_POINT_CLOUD = 2  # VTK's cell type, for a shape that names no other


def write_vtu(path: Path, state: State) -> None:
    """Each cell has points of its own, so jumps show. They are written in chunks, and never all held at once."""
    mesh, order = state.field.mesh, state.field.references[0].order
    cell_types = [_cell_type(block, max(order, block.order)) for block in mesh.blocks]
    points = sum(len(block) * len(nodes) for block, (_, nodes) in zip(mesh.blocks, cell_types, strict=True))
    lines = [
        '<?xml version="1.0"?>',
        # meshio reads no later version than this one.
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<UnstructuredGrid>",
        f'<Piece NumberOfPoints="{points}" NumberOfCells="{mesh.size}">',
    ]
    extents, end = {}, 0
    for element, arrays in _ARRAYS.items():
        lines.append(f"<{element}>")
        for name, kind, components in arrays:
            count = points if element.startswith("Point") or name == "connectivity" else mesh.size
            extents[name] = end, count * components * _TYPES[kind].itemsize, _TYPES[kind]
            layout = f'type="{kind}" NumberOfComponents="{components}" format="appended" offset="{end}"'
            lines.append(f'<DataArray Name="{name}" {layout}/>')
            end += 8 + extents[name][1]
        lines.append(f"</{element}>")
    head = "\n".join([*lines, "</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]).encode()

    with replacing(path) as partial, partial.open("wb") as file:
        file.write(head)
        cursors = {}
        for name, (offset, size, _) in extents.items():
            file.seek(len(head) + offset)
            file.write(size.to_bytes(8, "little"))
            cursors[name] = file.tell()
        for piece in _pieces(state, cell_types):
            for name, values in piece.items():
                file.seek(cursors[name])
                cursors[name] += file.write(values.astype(extents[name][2]).tobytes())
        file.seek(len(head) + end)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _cell_type(block: Block, order: int) -> tuple[int, Floats]:
    vtk = block.shape.vtk
    return (vtk.number, vtk.nodes(order)) if vtk else (_POINT_CLOUD, block.geometry.lattice(order))


def _pieces(state: State, cell_types: Sequence[tuple[int, Floats]]) -> Iterator[dict[str, np.ndarray]]:
    mesh, written = state.field.mesh, 0
    for (start, block, reference, values), (number, nodes) in zip(state.field.pieces(), cell_types, strict=True):
        to_nodes, to_places = reference.basis.values(nodes), block.geometry.lagrange(block.order).values(nodes)
        for rows in chunks(len(block), 3 * len(nodes)):
            count, cells = rows.stop - rows.start, slice(start + rows.start, start + rows.stop)
            found = quantities(to_nodes @ values[rows], values[rows], state.gamma)
            places, velocity = np.zeros((2, count, len(nodes), 3))
            places[..., : mesh.dimension] = to_places @ mesh.points[block.nodes[rows]]
            for axis in range(mesh.dimension):
                velocity[..., axis] = found.pop(VELOCITIES[axis])
            yield found | {
                "points": places,
                "velocity": velocity,
                "connectivity": written + np.arange(count * len(nodes)),
                "offsets": written + len(nodes) * np.arange(1, count + 1),
                "types": np.full(count, number),
                "epsilon": state.cells["epsilon"][cells],
                "level": state.forest.levels[cells],
            }
            written += count * len(nodes)


def write_series(path: Path, snapshots: Sequence[tuple[float, str]]) -> None:
    entries = "".join(f'<DataSet timestep="{time!r}" file="{name}"/>\n' for time, name in snapshots)
    collection = f"<Collection>\n{entries}</Collection>"
    write_text(path, f'<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n{collection}\n</VTKFile>\n')
