"""The plugin contract. These names are public; docs/plugins.md describes them."""

from ebdg.elements.basis import Basis, simplex_basis, tensor_basis
from ebdg.elements.element import Element
from ebdg.elements.numbering import grid_interior, lagrange_nodes
from ebdg.elements.quadrature import Quadrature, simplex_rule, tensor_rule
from ebdg.elements.shape import Shape, VtkCell, corner_children

__all__ = [
    "Basis",
    "Element",
    "Quadrature",
    "Shape",
    "VtkCell",
    "corner_children",
    "grid_interior",
    "lagrange_nodes",
    "simplex_basis",
    "simplex_rule",
    "tensor_basis",
    "tensor_rule",
]
