"""Shares a mesh out among ranks."""

from dataclasses import dataclass, replace

import numpy as np

from ebdg.arrays import Floats, Ints, Records
from ebdg.mesh.mesh import LINK, Mesh


@dataclass(frozen=True)
class Share:
    """One rank's cells, in the whole mesh's order and with every block kept, though it may be empty.

    cells: their numbers in the whole mesh.
    halo: links to other ranks' cells, and all links across which vectors turn, which `mesh` does not list. They are
        sorted by rank, and then in an order that both sides agree on.
    halo_ranks: the rank at the other end of each. Where that is `rank`, the other cell has its number in this share.
    """

    mesh: Mesh
    cells: Ints
    halo: Records
    halo_ranks: Ints
    rank: int = 0


def assign_ranks(mesh: Mesh, costs: Floats, ranks: int) -> Ints:
    """A rank for each cell, with about equal costs and few faces between ranks."""
    if ranks == 1 or mesh.size < 8 * ranks:  # METIS is unreliable on so few cells
        return ((np.cumsum(costs) - costs) * ranks / costs.sum()).astype(int)
    import pymetis
    from scipy.sparse import coo_array

    links = mesh.links[mesh.links["cell"] != mesh.links["other_cell"]]
    ones = np.ones(len(links), dtype=int)
    graph = coo_array((ones, (links["cell"], links["other_cell"])), shape=(mesh.size, mesh.size)).tocsr()
    result = pymetis.part_graph(
        ranks,
        adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices),
        vweights=np.rint(10 * costs / costs.min()).astype(int),
        eweights=graph.data,
    )
    return np.asarray(result.vertex_part, dtype=int)


def share_of(mesh: Mesh, owners: Ints, rank: int) -> Share:
    mine = owners == rank
    cells = np.flatnonzero(mine)
    if len(cells) == mesh.size and not (mesh.motions and mesh.is_turned(mesh.links).any()):
        return Share(mesh, cells, np.empty(0, LINK), np.empty(0, dtype=int), rank)
    renumbered = np.cumsum(mine) - 1

    rows = [mine[start:stop] for start, stop in zip(mesh.starts, mesh.starts[1:], strict=False)]
    used = np.unique(np.concatenate([block.nodes[kept].ravel() for block, kept in zip(mesh.blocks, rows, strict=True)]))
    blocks = [
        replace(b.subset(kept), nodes=np.searchsorted(used, b.nodes[kept]))
        for b, kept in zip(mesh.blocks, rows, strict=True)
    ]

    links, boundary = mesh.links[mine[mesh.links["cell"]]], mesh.boundary[mine[mesh.boundary["cell"]]]
    direct = mine[links["other_cell"]] & ~mesh.is_turned(links)
    links, halo = links[direct], links[~direct]
    others = owners[halo["other_cell"]]
    lower_side = [np.where(rank < others, halo[name], halo[f"other_{name}"]) for name in ("part", "face", "cell")]
    order = np.lexsort((*lower_side, others))
    for table in (links, halo, boundary):
        table["cell"] = renumbered[table["cell"]]
    links["other_cell"] = renumbered[links["other_cell"]]
    halo["other_cell"][others == rank] = renumbered[halo["other_cell"][others == rank]]
    own = Mesh(mesh.points[used], blocks, links, boundary, motions=mesh.motions)
    return Share(own, cells, halo[order], others[order], rank)
