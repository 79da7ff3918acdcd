"""Every other format, through meshio."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ebdg.arrays import Ints, groups_of
from ebdg.errors import InputError, plain, quoted
from ebdg.mesh.readers.cell_types import MESHIO
from ebdg.mesh.readers.content import Cells, Content


def read_with_meshio(path: Path) -> Content:
    import meshio

    complaints = io.StringIO()
    try:
        with contextlib.redirect_stdout(complaints), contextlib.redirect_stderr(complaints):
            source = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio raises anything, or exits, on a bad file
        cause = " ".join(complaints.getvalue().split()) if isinstance(error, SystemExit) else repr(error)
        raise InputError(
            f"is damaged, truncated or in no known mesh format. meshio says: {plain(cause[:300])}"
        ) from None

    cells, first = [], 0
    for index, block in enumerate(source.cells):
        if block.type not in MESHIO:
            raise InputError(f"cell {first} has the unsupported cell type {quoted(block.type)}.")
        kind, nodes = MESHIO[block.type], np.asarray(block.data, dtype=int)
        if nodes.shape[1:] != (len(kind.nodes),):
            raise InputError(f"is damaged: cell {first} has the wrong number of nodes for a {block.type}.")
        labels, first = first + np.arange(len(nodes)), first + len(nodes)
        cells.append(Cells(kind, nodes, labels))
        cells += [Cells(kind, nodes[rows], labels[rows], (name,)) for name, rows in _sets(source, index)]
    top = max((piece.kind.dimension for piece in cells), default=0)
    volume_names = {name for piece in cells if piece.kind.dimension == top for name in piece.names}
    return Content(
        np.asarray(source.points, dtype=float).reshape(len(source.points), -1 if len(source.points) else 3),
        [piece for piece in cells if piece.kind.dimension < top or not piece.names],
        node_sets={name: np.asarray(nodes) for name, nodes in source.point_sets.items() if name not in volume_names},
    )


def _sets(source: Any, block: int) -> Iterator[tuple[str, Ints]]:
    """Named sets of one block's cells. Formats without names have integer tags, which serve as names."""
    for name, by_block in source.cell_sets.items():
        if block < len(by_block) and by_block[block] is not None and len(by_block[block]):
            yield name, np.asarray(by_block[block], dtype=int)
    for by_block in () if source.cell_sets else source.cell_data.values():
        tags = np.asarray(by_block[block])
        if tags.dtype.kind in "iu" and tags.shape in ((len(tags),), (len(tags), 1)):
            for tag, rows in groups_of(tags.ravel().astype(int)):
                for name in getattr(source, "cell_tags", {}).get(tag, [str(tag)]):
                    yield name, rows
            break
