"""Finds the cell that holds a point, and the point's reference coordinates in it."""

import numpy as np

from ebdg.arrays import Floats, Ints, chunks
from ebdg.mesh.mapping import cofactors, determinants
from ebdg.mesh.mesh import Block, Mesh

INSIDE = 1e-10
NEARLY_INSIDE = 1e-4  # of a cell: a point on a curved wall may lie just outside the mesh's version of it


def locate(mesh: Mesh, points: Floats) -> tuple[Ints, Floats]:
    """The cell is -1 for a point outside the mesh."""
    cells, places, misses = np.full(len(points), -1), np.zeros(points.shape), np.full(len(points), NEARLY_INSIDE)
    for start, block in zip(mesh.starts, mesh.blocks, strict=False):
        all_points, all_rows, rank = _candidates(mesh, block, points)
        # The likeliest cells come first, and most points need no other.
        for lowest, highest in ((0, 1), (1, 3), (3, 8), (8, len(block))):
            pending = np.flatnonzero((lowest <= rank) & (rank < highest) & (misses[all_points] > INSIDE))
            for chunk in chunks(len(pending), block.nodes.shape[1]):
                which, rows = all_points[pending[chunk]], all_rows[pending[chunk]]
                place, miss = _invert(block, mesh.points[block.nodes[rows]], points[which])
                better = np.flatnonzero(miss < misses[which])
                better = better[np.argsort(-miss[better])]  # the best is written last
                cells[which[better]], places[which[better]] = start + rows[better], place[better]
                misses[which[better]] = miss[better]
    return cells, places


def _candidates(mesh: Mesh, block: Block, points: Floats) -> tuple[Ints, Ints, Ints]:
    """Pairs of a point and a cell whose box holds it, with the cell's rank by nearness among that point's."""
    from scipy.spatial import KDTree

    lower, upper = (reduce.reduce([mesh.points[n] for n in block.nodes.T]) for reduce in (np.minimum, np.maximum))
    centres, widths = (lower + upper) / 2, (upper - lower) / 2
    bulge = 0.3 if block.order > 1 else 0  # a curved side may swell past its nodes
    widths = (1 + bulge) * widths + 10 * NEARLY_INSIDE * widths.max(axis=1, keepdims=True)
    # Cells of about one size share a tree, so that a few large cells do not widen every search.
    sizes = np.log2(widths.max(axis=1)).round()
    searched = np.flatnonzero(((points >= (centres - widths).min(0)) & (points <= (centres + widths).max(0))).all(1))
    tree = KDTree(points[searched])
    found_points, found_rows = [], []
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        pairs = tree.sparse_distance_matrix(KDTree(centres[rows]), widths[rows].max(), np.inf, output_type="ndarray")
        which, rows = searched[pairs["i"]], rows[pairs["j"]]
        boxed = (np.abs(points[which] - centres[rows]) <= widths[rows]).all(axis=1)
        found_points.append(which[boxed])
        found_rows.append(rows[boxed])
    which, rows = np.concatenate(found_points), np.concatenate(found_rows)
    order = np.lexsort((rows, np.linalg.norm((points[which] - centres[rows]) / widths[rows], axis=1), which))
    which, rows = which[order], rows[order]
    return which, rows, np.arange(len(which)) - np.searchsorted(which, which)


def _invert(block: Block, nodes: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Newton's method on each cell's map. Returns the reference points, and how far outside the cell they are."""
    geometry, basis = block.geometry, block.geometry.lagrange(block.order)
    nodes, targets = nodes - nodes[:, :1], targets - nodes[:, 0]
    places, errors = np.tile(geometry.centre, (len(nodes), 1)), np.full(len(nodes), np.inf)
    active = np.arange(len(nodes))
    for _ in range(25):
        gap = targets[active] - np.einsum("cn,cnx->cx", basis.values(places[active]), nodes[active])
        tangents = np.einsum("cnr,cnx->crx", basis.gradients(places[active]), nodes[active])
        minors = cofactors(tangents)
        with np.errstate(all="ignore"):
            steps = np.nan_to_num(np.einsum("crx,cx->cr", minors, gap) / determinants(tangents, minors)[:, None], nan=1)
        errors[active] = np.abs(steps).max(axis=1)
        places[active] = np.clip(places[active] + steps, -0.25, 1.25)
        active = active[errors[active] > 1e-11]
        if not len(active):
            break
    return places, np.maximum(geometry.beyond(places).max(axis=1), errors)
