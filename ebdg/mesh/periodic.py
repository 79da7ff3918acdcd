"""Joins boundaries that match by translation."""

import numpy as np

from ebdg.arrays import Floats, Ints, Records
from ebdg.errors import InputError, position
from ebdg.mesh.connect import link, padded
from ebdg.mesh.mapping import mark_curved
from ebdg.mesh.mesh import LINK, Mesh, both_sides

TOLERANCE = 1e-4  # of the size of a face's cell


class Patch:
    """Some boundary faces, with their nodes."""

    def __init__(self, mesh: Mesh, chosen: Ints, points: Floats) -> None:
        self.faces: Records = mesh.boundary[chosen]
        self.corners = padded(np.empty((len(chosen), 0), dtype=int))
        self.sizes = np.empty(len(chosen))
        node_sizes = np.full(len(points), np.inf)
        for block, face, members, rows in mesh.by_face(self.faces):
            self.corners[members] = padded(block.face_corners(rows, face))
            vertices = points[block.vertices[rows]]
            first, second = np.triu_indices(vertices.shape[1], 1)
            self.sizes[members] = np.linalg.norm(vertices[:, first] - vertices[:, second], axis=2).min(axis=1)
            nodes = block.nodes[rows][:, block.geometry.face_nodes(block.order, face)]
            np.minimum.at(node_sizes, nodes, self.sizes[members, None])
        real = self.corners[:, :, None] >= 0
        self.centres = (points[self.corners] * real).sum(axis=1) / real.sum(axis=1)
        self.nodes = np.flatnonzero(np.isfinite(node_sizes))
        self.node_sizes = node_sizes[self.nodes]


def nearest(wanted: Floats, among: Floats, sizes: Floats) -> Ints:
    """The index of the point within tolerance of each wanted one, or -1."""
    from scipy.spatial import KDTree

    distances, indices = KDTree(among).query(wanted)
    return np.where(distances <= TOLERANCE * sizes, indices, -1)


def join(mesh: Mesh, first: Ints, second: Ints, unmapped: Floats | None = None) -> Mesh:
    """Links two sets of boundary faces, and moves the second's nodes to match the first's exactly.

    `unmapped` are other places for the mesh's points, by which to pair the faces.
    """
    if len(first) != len(second):
        raise InputError(f"the periodic sides do not match: one has {len(first)} faces and the other {len(second)}.")
    if np.intersect1d(first, second).size:
        raise InputError("the periodic sides must be two different boundaries.")
    points = mesh.points if unmapped is None else unmapped
    here, there = Patch(mesh, first, points), Patch(mesh, second, points)
    shift = np.median(np.sort(there.centres, axis=0) - np.sort(here.centres, axis=0), axis=0)
    partners = nearest(here.centres + shift, there.centres, here.sizes)
    if (partners < 0).any():
        face = mesh.describe_face(here.faces, int(partners.argmin()))
        raise InputError(f"the periodic sides do not match: {face} has no partner when moved by {position(shift)}.")

    images = there.nodes[found := nearest(points[here.nodes] + shift, points[there.nodes], here.node_sizes)]
    offsets = mesh.points[images] - mesh.points[here.nodes]
    shift = np.median(offsets, axis=0)
    sizes = here.node_sizes if unmapped is None else Patch(mesh, first, mesh.points).node_sizes
    astray = (found < 0) | (np.linalg.norm(offsets - shift, axis=1) > TOLERANCE * sizes)
    if astray.any():
        node = position(mesh.points[here.nodes[astray.argmax()]])
        raise InputError(
            f"the periodic sides do not match by translation: the node at {node} has no partner when moved by "
            f"{position(shift)}."
        )
    moved = mesh.points.copy()
    moved[images] = mesh.points[here.nodes] + shift
    image_of = np.full(len(points) + 1, -1)  # the last entry serves the padding
    image_of[here.nodes] = images
    links = link(here.faces, there.faces[partners], image_of[here.corners], there.corners[partners])

    kept = np.ones(len(mesh.boundary), dtype=bool)
    kept[first] = kept[second] = False
    boundary, renumbered = mesh.boundary[kept], np.cumsum(kept) - 1
    boundary["origin"] = np.arange(len(boundary))
    names = {name: renumbered[faces[kept[faces]]] for name, faces in mesh.names.items() if kept[faces].any()}
    blocks = [mark_curved(moved, block) for block in mesh.blocks]
    return Mesh(moved, blocks, np.concatenate([mesh.links, both_sides(links)], dtype=LINK), boundary, names)


def join_by_shift(mesh: Mesh, free: Ints, shift: Floats) -> Mesh:
    """Joins those of the free boundary faces that a translation carries onto one another."""
    patch = Patch(mesh, free, mesh.points)
    partners = nearest(patch.centres + shift, patch.centres, patch.sizes)
    paired = partners >= 0
    return join(mesh, free[paired], free[partners[paired]]) if paired.any() else mesh


def join_coincident(mesh: Mesh, free: Ints) -> Mesh:
    """Joins those of the free boundary faces that lie on one another."""
    from scipy.spatial import KDTree

    patch = Patch(mesh, free, mesh.points)
    pairs = KDTree(patch.centres).query_pairs(TOLERANCE * patch.sizes.min(), output_type="ndarray")
    return join(mesh, free[pairs[:, 0]], free[pairs[:, 1]]) if len(pairs) else mesh
