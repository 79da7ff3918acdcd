"""The unrefined mesh as a checkpoint holds it, in every version of the format."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from ebdg.elements.registry import find_element
from ebdg.mesh.mesh import BOUNDARY_FACE, LINK, Block, Mesh, records

_BLOCK_COLUMNS = ("nodes", "labels", "curved")


def describe_mesh(mesh: Mesh) -> dict[str, Any]:
    """Its part of the checkpoint's description."""
    return {
        "blocks": [{"shape": block.shape.name, "geometry_order": block.order} for block in mesh.blocks],
        "boundary_names": list(mesh.names),
    }


def mesh_arrays(mesh: Mesh) -> dict[str, np.ndarray]:
    return {
        "mesh/points": mesh.points,
        **{f"mesh/links/{name}": mesh.links[name] for name in LINK.names or ()},
        **{f"mesh/boundary/{name}": mesh.boundary[name] for name in BOUNDARY_FACE.names or ()},
        **{f"mesh/names/{index}": faces for index, faces in enumerate(mesh.names.values())},
        **{f"mesh/blocks/{n}/{name}": getattr(b, name) for n, b in enumerate(mesh.blocks) for name in _BLOCK_COLUMNS},
    }


def read_stored_mesh(file: h5py.File, description: Mapping[str, Any]) -> Mesh:
    blocks = []
    for index, entry in enumerate(description["blocks"]):
        columns = (file[f"mesh/blocks/{index}/{name}"][()] for name in _BLOCK_COLUMNS)
        blocks.append(Block(find_element(entry["shape"]).shape, entry["geometry_order"], *columns))
    names = {name: file[f"mesh/names/{index}"][()] for index, name in enumerate(description["boundary_names"])}
    links, boundary = _records(file["mesh/links"], LINK), _records(file["mesh/boundary"], BOUNDARY_FACE)
    return Mesh(file["mesh/points"][()], blocks, links, boundary, names)


def _records(group: h5py.Group, dtype: np.dtype) -> np.ndarray:
    return records(dtype, len(group["cell"]), **{name: group[name][()] for name in dtype.names or ()})
