"""The line."""

from functools import partial

from ebdg.elements import Element, Shape, VtkCell, corner_children, lagrange_nodes, tensor_basis, tensor_rule
from ebdg.elements.element import BUILT_IN_TABLE

VERTICES = [(0,), (1,)]

SHAPE = Shape(
    "line",
    VERTICES,
    faces=[(0,), (1,)],
    polynomials=partial(tensor_basis, 1),
    rule=partial(tensor_rule, 1),
    tiles=[VERTICES],
    children=corner_children(VERTICES),
    vtk=VtkCell(68, lambda order: lagrange_nodes(order, VERTICES, [(0, 1)]) / order),
)

LINE = Element("line", SHAPE, cfl_table=BUILT_IN_TABLE)
