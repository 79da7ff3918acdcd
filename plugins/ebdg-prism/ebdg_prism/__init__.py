"""The prism: a triangle times a line."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ebdg.elements import Element, Shape, VtkCell, grid_interior, lagrange_nodes
from ebdg.elements.line import LINE
from ebdg.elements.triangle import TRIANGLE

BASE, HEIGHT = TRIANGLE.shape, LINE.shape
VERTICES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)]
EDGES = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]
ENDS = [(0, 1, 2), (3, 4, 5)]
SIDES = [(0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)]


def vtk_nodes(order: int) -> NDArray[np.float64]:
    square, cube = grid_interior(2, order), grid_interior(3, order)
    faces = [(end, square[square.sum(axis=1) < order]) for end in ENDS] + [(side, square) for side in SIDES]
    return lagrange_nodes(order, VERTICES, EDGES, faces, cube[cube[:, :2].sum(axis=1) < order]) / order


SHAPE = Shape(
    "prism",
    VERTICES,
    faces=[*ENDS, *SIDES],
    polynomials=lambda order: BASE.polynomials(order) * HEIGHT.polynomials(order),
    rule=lambda degree: BASE.rule(degree) * HEIGHT.rule(degree),
    tiles=[[(*xy, z) for z in (0, 1) for xy in tile] for tile in BASE.tiles],
    children=[[(*xy, *z) for z in half for xy in child] for half in HEIGHT.children for child in BASE.children],
    vtk=VtkCell(73, vtk_nodes),
)

PRISM = Element("prism", SHAPE, cfl_table=Path(__file__).with_name("cfl.json"))
