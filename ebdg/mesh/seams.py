"""Finds boundary faces that lie against one another: the sign of a hanging node, or of nodes that were not merged."""

import numpy as np

from ebdg.errors import InputError
from ebdg.mesh.mesh import Mesh
from ebdg.mesh.periodic import Patch

_NEAREST = 12
_TOLERANCE = 1e-6


def refuse_seams(mesh: Mesh) -> None:
    """Faces that coincide are allowed if they are named, for they may be the two sides of a thin plate."""
    from scipy.spatial import KDTree

    count = len(mesh.boundary)
    if count < 2:
        return
    patch = Patch(mesh, np.arange(count), mesh.points)
    named = np.zeros(count, dtype=bool)
    for faces in mesh.names.values():
        named[faces] = True
    # The first triangle, line or point of each face, and the last; together they cover a face of four corners.
    last = (patch.corners >= 0).sum(axis=1) == 4
    pieces = [
        patch.corners[:, : mesh.dimension],
        np.where(last[:, None], patch.corners[:, [0, 2, 3]], patch.corners[:, :3]),
    ]
    near = np.asarray(KDTree(patch.centres).query(patch.centres, k=min(_NEAREST, count))[1])
    for corners in pieces[: 1 + last.any()]:
        origins = mesh.points[corners[:, 0]]
        edges = mesh.points[corners[:, 1:]] - origins[:, None]
        inverses = np.linalg.pinv(edges)
        for others in near.T:
            offsets = patch.centres - origins[others]
            weights = np.einsum("fx,fxe->fe", offsets, inverses[others])
            height = np.linalg.norm(offsets - np.einsum("fe,fex->fx", weights, edges[others]), axis=1)
            within = (weights.min(axis=1, initial=0) > -_TOLERANCE) & (weights.sum(axis=1) < 1 + _TOLERANCE)
            touching = within & (height < _TOLERANCE * patch.sizes) & (others != np.arange(count))
            faulty = touching & ~(named & named[others])
            if faulty.any():
                face = int(faulty.argmax())
                _refuse(mesh, patch, face, others[face])


def _refuse(mesh: Mesh, patch: Patch, face: int, other: int) -> None:
    ours, theirs = (mesh.points[corners[corners >= 0]] for corners in patch.corners[[face, other]])
    gaps = np.linalg.norm(ours[:, None] - theirs[None], axis=2)
    where = f"{mesh.describe_face(mesh.boundary, face)} lies against {mesh.describe_cell(mesh.boundary['cell'][other])}"
    if max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < _TOLERANCE * patch.sizes[face]:
        raise InputError(
            f"{where}, but they have separate nodes in the same places. "
            "Merge the duplicate nodes, or name both faces as a boundary."
        )
    raise InputError(
        f"there is a hanging node: {where} but is not a whole face of it. "
        "Make the mesh conforming; `adapt.region` refines it locally."
    )
