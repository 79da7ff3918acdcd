"""Quadrilaterals that hold the polynomials of total degree p: (p + 1)(p + 2) / 2 unknowns in place of (p + 1)^2."""

from pathlib import Path

import numpy as np

from ebdg.elements import Basis, Element, tensor_basis
from ebdg.elements.quadrilateral import QUADRILATERAL


def basis(order: int) -> Basis:
    """Those products of Legendre polynomials whose degrees sum to at most the order."""
    degrees = np.add.outer(range(order + 1), range(order + 1)).ravel()
    return tensor_basis(2, order).combined(np.eye(len(degrees))[:, degrees <= order])


ELEMENT = Element(
    "total-degree-quadrilateral",
    QUADRILATERAL.shape,
    basis=basis,
    cfl_table=Path(__file__).with_name("cfl.json"),
)
