"""The cell types of mesh files, and the order in which each lists its nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ebdg.arrays import Floats, Ints
from ebdg.elements.numbering import Vertices, lagrange_nodes, nested_nodes, polygon_interior, polygon_nodes


@dataclass(frozen=True, eq=False)
class CellType:
    """`nodes` are integer points of a reference cell scaled by `order`, with the vertices first."""

    shape: str
    order: int
    corners: int
    nodes: Ints

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    def places(self, vertices: Floats) -> Floats:
        """The nodes in the reference cell that has these vertices."""
        lifted = np.column_stack([self.nodes, np.ones(len(self.nodes))])
        return lifted @ np.linalg.lstsq(lifted[: self.corners], vertices)[0]


def _numbers(text: str) -> list[tuple[int, ...]]:
    return [tuple(map(int, word)) for word in text.split()]


def _edges(text: str) -> list[tuple[int, int]]:
    return [(a, b) for a, b in _numbers(text)]


_VERTICES: dict[str, Vertices] = {
    "line": _numbers("0 1"),
    "triangle": _numbers("00 10 01"),
    "quadrilateral": _numbers("00 10 11 01"),
    "tetrahedron": _numbers("000 100 010 001"),
    "hexahedron": _numbers("000 100 110 010 001 101 111 011"),
    "prism": _numbers("000 100 010 001 101 011"),
    "pyramid": _numbers("000 100 110 010 001"),
}


def _gmsh_line(order: int) -> Ints:
    return lagrange_nodes(order, _VERTICES["line"], [(0, 1)])


def _gmsh_prism(order: int) -> Ints:
    faces = [(face, polygon_interior(len(face), order)) for face in _numbers("021 345 0143 0352 1254")]
    interior = [(*xy, *z) for xy in polygon_interior(3, order) for z in _gmsh_line(order - 2) + 1]
    edges = _edges("01 02 03 12 14 25 34 35 45")
    return lagrange_nodes(order, _VERTICES["prism"], edges, faces, np.array(interior, dtype=int).reshape(-1, 3))


def _nested(shape: str, edges: str, faces: str, drop: int) -> Callable[[int], Ints]:
    return lambda order: nested_nodes(order, _VERTICES[shape], _edges(edges), _numbers(faces), drop)


# By shape: the type numbers for orders 1 to 4, and the nodes for an order.
_GMSH_FAMILIES: dict[str, tuple[tuple[int, ...], Callable[[int], Ints]]] = {
    "line": ((1, 8, 26, 27), _gmsh_line),
    "triangle": ((2, 9, 21, 23), partial(polygon_nodes, _VERTICES["triangle"])),
    "quadrilateral": ((3, 10, 36, 37), partial(polygon_nodes, _VERTICES["quadrilateral"])),
    "tetrahedron": ((4, 11, 29, 30), _nested("tetrahedron", "01 12 20 30 32 31", "021 013 032 312", 4)),
    "hexahedron": (
        (5, 12, 92, 93),
        _nested("hexahedron", "01 03 04 12 15 23 26 37 45 47 56 67", "0321 0154 0473 1265 2376 4567", 2),
    ),
    "prism": ((6, 13, 90, 91), _gmsh_prism),
    "pyramid": ((7, 14, 118, 119), _nested("pyramid", "01 03 04 12 14 23 24 34", "014 304 124 234 0321", 3)),
}
# Incomplete quadratics: their shape, and how many of the complete cell's nodes they have.
_GMSH_INCOMPLETE = {16: ("quadrilateral", 8), 17: ("hexahedron", 20), 18: ("prism", 15), 19: ("pyramid", 13)}

POINT = CellType("point", 1, 1, np.zeros((1, 0), dtype=int))
GMSH = (
    {15: POINT}
    | {
        number: CellType(shape, order, len(_VERTICES[shape]), nodes(order))
        for shape, (numbers, nodes) in _GMSH_FAMILIES.items()
        for order, number in enumerate(numbers, 1)
    }
    | {
        number: CellType(shape, 2, len(_VERTICES[shape]), _GMSH_FAMILIES[shape][1](2)[:count])
        for number, (shape, count) in _GMSH_INCOMPLETE.items()
    }
)

# SU2 uses VTK's numbers. Its vertex orders are Gmsh's, or their mirror images, which are turned round later.
SU2 = {1: POINT, 3: GMSH[1], 5: GMSH[2], 9: GMSH[3], 10: GMSH[4], 12: GMSH[5], 13: GMSH[6], 14: GMSH[7]}


def _vtk_quadratic(shape: str, between: str) -> CellType:
    """After the vertices come the centres of the sets of vertices given."""
    vertices = np.array(_VERTICES[shape])
    centres = [2 * vertices[list(group)].sum(axis=0) // len(group) for group in _numbers(between)]
    return CellType(shape, 2, len(vertices), np.vstack([2 * vertices, *centres]))


_CUBE_EDGES, _WEDGE_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37", "01 12 20 34 45 53 03 14 25"
MESHIO = {
    "vertex": POINT,
    "line": GMSH[1],
    "line3": GMSH[8],
    "triangle": GMSH[2],
    "triangle6": GMSH[9],
    "quad": GMSH[3],
    "quad8": GMSH[16],
    "quad9": GMSH[10],
    "tetra": GMSH[4],
    "tetra10": _vtk_quadratic("tetrahedron", "01 12 20 03 13 23"),
    "hexahedron": GMSH[5],
    "hexahedron20": _vtk_quadratic("hexahedron", _CUBE_EDGES),
    "hexahedron27": _vtk_quadratic("hexahedron", f"{_CUBE_EDGES} 0374 1265 0154 3267 0123 4567 01234567"),
    "wedge": GMSH[6],
    "wedge15": _vtk_quadratic("prism", _WEDGE_EDGES),
    "wedge18": _vtk_quadratic("prism", f"{_WEDGE_EDGES} 0143 1254 2035"),
    "pyramid": GMSH[7],
    "pyramid13": _vtk_quadratic("pyramid", "01 12 23 30 04 14 24 34"),
}
