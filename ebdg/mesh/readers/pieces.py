"""Meshes that come in pieces, or as structured blocks, and solids that are written as collapsed hexahedra."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ebdg.arrays import Floats, Ints, groups_of
from ebdg.mesh.readers.cell_types import LINEAR, digits
from ebdg.mesh.readers.content import Cells, Content, refuse_unusable_nodes

_TOLERANCE = 1e-4  # of the shortest distance between the vertices of a cell
_MOST_COPIES = 8
_CUBES = ("point", "line", "quadrilateral", "hexahedron")
_FACES = {
    "triangle": digits("012"),
    "quadrilateral": digits("0123"),
    "prism": digits("012 345 0143 1254 2035"),
    "hexahedron": digits("0123 4567 0154 1265 2376 3047"),
}
_COLLAPSED = {(3,): "triangle", (3, 3, 3, 3): "tetrahedron", (3, 3, 3, 3, 4): "pyramid", (3, 3, 4, 4, 4): "prism"}


def in_space(points: Floats) -> Floats:
    """With three coordinates."""
    return np.pad(np.asarray(points, dtype=float), [(0, 0), (0, 3 - points.shape[1])])


def stacked(pieces: Sequence[Content]) -> Content:
    """The pieces in one mesh, each with the nodes that it had."""
    whole = Content(np.vstack([np.empty((0, 3)), *(in_space(piece.points) for piece in pieces)]), [])
    for piece, start in zip(pieces, first_nodes(pieces), strict=False):
        refuse_unusable_nodes(piece)
        whole.cells += [replace(cells, nodes=cells.nodes + start) for cells in piece.cells]
        for name, nodes in piece.node_sets.items():
            whole.add_nodes(name, nodes + start)
        whole.warnings += piece.warnings
    return whole


def first_nodes(pieces: Sequence[Content]) -> Ints:
    return np.cumsum([0, *(len(piece.points) for piece in pieces)])


def joined(pieces: Sequence[Content]) -> Content:
    """The pieces in one mesh, with one node wherever several of them have one."""
    if len(pieces) == 1:
        return pieces[0]
    whole = stacked(pieces)
    owners = np.repeat(np.arange(len(pieces)), np.diff(first_nodes(pieces)))
    return welded(whole, np.arange(len(owners)), owners)


def welded(content: Content, nodes: Ints, owners: Ints | None = None) -> Content:
    """Merges each of these nodes with the others in its place, but for those that have the same owner."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    if not len(nodes):
        return content
    refuse_unusable_nodes(content)
    count, reach = len(content.points), _TOLERANCE * _node_sizes(content)[nodes]
    tree, farthest = KDTree(content.points), reach.max() + 1e-100
    distances, near = tree.query(content.points[nodes], _MOST_COPIES, distance_upper_bound=farthest)
    rows, columns = np.nonzero(distances <= reach[:, None])
    first, second = nodes[rows], np.asarray(near)[rows, columns]
    if owners is not None:
        first, second = np.array([first, second])[:, owners[first] != owners[second]]
    pairs = coo_array((np.ones(len(first)), (first, second)), (count, count))
    places_of_nodes = connected_components(pairs, directed=False)[1]
    merged = np.unique(places_of_nodes, return_index=True)[1][places_of_nodes]
    return replace(
        content,
        cells=[replace(cells, nodes=merged[cells.nodes]) for cells in content.cells],
        node_sets={name: merged[members] for name, members in content.node_sets.items()},
    )


def _node_sizes(content: Content) -> Floats:
    """For each node, the shortest distance between two places that are vertices of one of its cells; else 0."""
    sizes = np.full(len(content.points), np.inf)
    for cells in content.cells:
        shortest = np.full(len(cells.nodes), np.inf)
        for first, second in combinations(cells.vertices.T, 2):
            lengths = np.linalg.norm(content.points[first] - content.points[second], axis=1)
            shortest = np.where(lengths > 0, np.minimum(shortest, lengths), shortest)
        np.minimum.at(sizes, cells.nodes, shortest[:, None])
    return np.where(np.isfinite(sizes), sizes, 0)


def structured_cells(indices: Ints, first_label: int) -> Cells:
    """The cells between the nodes of a block, or the faces of a slice of one. `indices` is [k, j, i]."""
    indices = indices.squeeze()
    kind = LINEAR[_CUBES[indices.ndim]]
    columns = [indices[tuple(slice(1, None) if upper else slice(-1) for upper in node[::-1])] for node in kind.nodes]
    nodes = np.column_stack([np.ravel(column) for column in columns])
    return Cells(kind, nodes, first_label + np.arange(len(nodes)))


def uncollapsed(content: Content) -> Content:
    """Turns linear cells that repeat vertices into the shapes that they stand for."""
    return replace(content, cells=[part for cells in content.cells for part in _true_shapes(cells)])


def _true_shapes(cells: Cells) -> Iterator[Cells]:
    if cells.kind.order > 1 or cells.kind.shape not in _FACES:
        yield cells
        return
    repeats = (np.diff(np.sort(cells.nodes, axis=1), axis=1) == 0).any(axis=1)
    yield cells.subset(~repeats)
    repeating = cells.subset(repeats)
    patterns = (repeating.nodes[:, :, None] == repeating.nodes[:, None]).argmax(axis=2)
    for _, rows in groups_of(patterns @ 8 ** np.arange(cells.kind.corners)):
        pattern, part = patterns[rows[0]].tolist(), repeating.subset(rows)
        faces = [list(dict.fromkeys(pattern[corner] for corner in face)) for face in _FACES[cells.kind.shape]]
        faces = sorted((face for face in faces if len(face) > 2), key=len)
        shape = _COLLAPSED.get(tuple(map(len, faces)))
        corners = _vertices_of(shape, faces) if shape else []
        if shape and len(corners) == len(set(pattern)) == LINEAR[shape].corners:
            part = replace(part, kind=LINEAR[shape], nodes=part.nodes[:, corners])
        yield part


def _vertices_of(shape: str, faces: list[list[int]]) -> list[int]:
    """In the usual order, from the faces, of which the triangles come first."""
    base = faces[-1] if shape == "pyramid" else faces[0]
    if shape == "prism":
        edges = {frozenset((face[n - 1], face[n])) for face in faces for n in range(len(face))}
        return base + [top for corner in base for top in faces[1] if {corner, top} in edges]
    return base + sorted({corner for face in faces for corner in face} - set(base))
