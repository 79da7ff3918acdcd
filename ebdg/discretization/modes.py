"""An element's space split by total degree, for the damping. It asks nothing of the element."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ebdg.arrays import Floats, Ints


@dataclass(frozen=True)
class Modes:
    """The orthonormal modes of degree under p, of which the first is 1. All the rest count as of degree p.

    `damping` says how fast each is damped, and last how fast the rest are.
    """

    at_points: Floats
    damping: Floats


def low_modes(points: Floats, weights: Floats, onto_space: Floats, order: int, corners: int) -> Modes:
    """`onto_space` projects values at the quadrature points onto the element's space."""
    dimension, root = points.shape[1], np.sqrt(weights)[:, None]
    along = legendre.legvander(2 * (points - weights @ points), order)
    modes, degrees = np.ones((len(points), 1)), [0]
    for degree in range(1, order):
        powers = [p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) == degree]
        new = onto_space @ along[:, np.arange(dimension), powers].prod(axis=2)
        for _ in range(2):  # once leaves too much rounding at high orders
            new -= modes @ (modes.T * weights @ new)
            vectors, sizes = np.linalg.svd(root * new, full_matrices=False)[:2]
            new = vectors[:, sizes > 1e-12] / root
        modes, degrees = np.hstack([modes, new]), degrees + [degree] * new.shape[1]
    return Modes(modes, _damping(np.array([*degrees, order]), corners < 2**dimension))


def _damping(degrees: Ints, is_pointed: bool) -> Floats:
    """Nearly a viscosity, which would have the power 1.

    Cells with fewer corners than a box never line up with a shock. Damped as little, it would follow their zigzag.
    """
    strength = (3.1 if degrees[-1] == 1 else 2.75) * (2.2 if is_pointed else 1)
    return strength * (degrees * (degrees + 1) / 2) ** 1.15
