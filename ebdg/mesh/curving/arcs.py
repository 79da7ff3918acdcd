"""Smooth curves through chains of straight edges: the walls of a 2D mesh, and the ridges of walls in 3D.

A bend is [edge, 2, axis]: how far the points at a third and at two thirds of an edge move.
"""

import numpy as np

from ebdg.arrays import Flags, Floats, Ints

SHARP_ANGLE = np.radians(40)  # so that an octagon has corners, and ten faces make a circle
SPIKE = 3  # a kink has this many times the curvature beside it
QUIET = 0.05  # beside a curvature, this share of it counts as none
NEGLIGIBLE_ANGLE = 1e-4  # what rounding in a file leaves of a straight line


def dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...x,...x->...", first, second)


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def bends_along(chords: Floats, tangents: Floats, known: Flags) -> Floats:
    """The cubics with these unit tangents [edge, end, axis], which point along the chords.

    With one tangent known the cubic follows a circle, and with none it stays straight.
    """
    along = unit(chords)[:, None]
    mirrored = 2 * dot(tangents, along)[..., None] * along - tangents
    tangents = np.where(known[..., None], tangents, np.where(known[:, ::-1, None], mirrored[:, ::-1], along))
    speeds = 2 * np.linalg.norm(chords, axis=1)[:, None] / (1 + dot(tangents, along))  # the best for a circle
    bends = np.array([[4, -2], [2, -4]]) / 27 @ (speeds[..., None] * tangents - chords[:, None])
    return bends * (np.linalg.norm(tangents - along, axis=2).max(axis=1) > NEGLIGIBLE_ANGLE)[:, None, None]


def bend_chains(points: Floats, edges: Ints) -> tuple[Floats, Ints]:
    """The bends of distinct edges [edge, end], and the nodes at which a chain turns a corner."""
    # End 2e + k is end k of edge e, so `ends ^ 1` are the far ends. `onward` is the next edge's end at the same node.
    nodes, ends = edges.ravel(), np.arange(edges.size)
    order = np.argsort(nodes, kind="stable")
    first, second = order[np.bincount(nodes)[nodes[order]] == 2].reshape(-1, 2).T
    onward = ends.copy()
    onward[first], onward[second] = second, first

    spans = points[nodes[ends ^ 1]] - points[nodes]
    lengths, away = np.linalg.norm(spans, axis=1), unit(spans)
    turns = away + away[onward]
    gentle = np.linalg.norm(turns, axis=1) < 2 * np.sin(SHARP_ANGLE / 2)
    curvatures = turns / (lengths + lengths[onward])[:, None]
    size = np.linalg.norm(curvatures, axis=1)

    # The curvature at the next node and at the one after, as far as it bends the same way.
    following, beyond = ends ^ 1, onward[ends ^ 1] ^ 1
    beside = np.where(gentle[following], dot(curvatures[following], unit(curvatures)), -np.inf)
    smooth = gentle & (SPIKE * np.maximum(beside, beside[onward]) >= size)
    inflects = smooth[beyond] & (dot(curvatures[beyond], curvatures) < -(size**2) / SPIKE)
    meets_line = (np.abs(beside) < QUIET * size) & ~inflects
    meets_long_edge = (lengths > SPIKE * lengths[onward]) & (beside[onward] > SPIKE * size)
    joint = meets_line | meets_long_edge
    known = smooth & ~joint & ~joint[onward]

    # A tangent rests on two nodes each way, where the chain stays smooth and its edges are alike that far.
    further = lengths[beyond]
    reaches = known[following] & (further < SPIKE * lengths) & (lengths < SPIKE * further)
    chords = np.stack([spans, points[nodes[beyond]] - points[nodes]], axis=1)
    usable = np.column_stack([np.ones_like(reaches), reaches])
    tangents = _tangents(np.hstack([chords, chords[onward]]), np.hstack([usable, usable[onward]]))
    tangents = tangents.reshape(len(edges), 2, -1) * np.array([[1], [-1]])
    corners = ~smooth & (onward != ends) & (np.linalg.norm(turns, axis=1) > 100 * NEGLIGIBLE_ANGLE)
    return bends_along(spans[::2], tangents, known.reshape(-1, 2)), np.unique(nodes[corners])


def _tangents(chords: Floats, usable: Flags) -> Floats:
    """From each node's chords [node, 4, axis], two ahead and two behind: their direction, interpolated to no length.

    That is exact on a circle. With only one chord each way, the curvature would jump at every node where it varies,
    and the pressure on the wall would ripple.
    """
    sides = np.array([1, 1, -1, -1])
    lengths = sides * np.linalg.norm(chords, axis=2)
    gaps = lengths[:, None] - lengths[:, :, None]
    factors = np.divide(lengths[:, None], gaps, out=np.ones_like(gaps), where=usable[:, None] & (gaps != 0))
    weights = usable * sides * factors.prod(axis=2)
    return unit(np.einsum("nc,ncx->nx", weights, unit(chords)))
