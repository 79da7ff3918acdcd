"""The smooth surface through the corners of a 3D wall's faces, and the ridges at which it is not smooth.

Nothing here depends on which way round a face is listed, for a wall may have gas on both sides.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ebdg.arrays import Flags, Floats, Ints
from ebdg.mesh.curving.arcs import NEGLIGIBLE_ANGLE, QUIET, SHARP_ANGLE, SPIKE, bend_chains, bends_along, dot, unit

_LEAST_RIDGE = np.radians(0.5)
_TIP_ANGLE = np.radians(35)  # between a node's normal and a face's, beyond which the node is the tip of a cone
_OUTER_WEIGHT = 0.3  # in the fit of a normal, of the neighbours' neighbours


class Facets:
    """Distinct faces, given by padded corners. A side runs from a corner of a face to the next, and has its number.

    A fan is the corners at one node that no ridge parts. The surface has one normal for each fan.
    """

    def __init__(self, points: Floats, corners: Ints) -> None:
        self.points = points
        counts = (corners >= 0).sum(axis=1)
        self.face, place = np.nonzero(corners >= 0)
        self.node = corners[self.face, place]
        sides = np.arange(len(place))
        self.next = sides - place + (place + 1) % counts[self.face]
        self.centres = _sums(self.face, points[self.node]) / counts[:, None]
        spokes = points[self.node] - self.centres[self.face]
        self.normals = unit(_sums(self.face, np.cross(spokes, spokes[self.next])))

        # Each side's two corners, the lower node first.
        self.ends = np.column_stack([sides, self.next])
        self.ends = np.take_along_axis(self.ends, np.argsort(self.node[self.ends], axis=1), axis=1)
        keys = self.node[self.ends] @ np.array([len(points), 1])
        _, self.first_side, self.edge, sharers = np.unique(keys, True, True, True)
        self.twin = np.where(sharers[self.edge] == 2, _sums(self.edge, sides).astype(int)[self.edge] - sides, sides)

        self.along = unit(spokes[self.next] - spokes)
        inward = dot(spokes, self.along)[:, None] * self.along - spokes
        self.depth, self.inward = np.linalg.norm(inward, axis=1), unit(inward)
        self.angle = 2 * np.arcsin(np.minimum(np.linalg.norm(self.inward + self.inward[self.twin], axis=1) / 2, 1))

    def bends(self) -> tuple[Ints, Floats, Ints]:
        """The edges, their bends, and those of the edges that are ridges between two faces."""
        sharp = self._ridges()
        fans, sides = self._fans(sharp), self.first_side
        edges, ends = self.node[self.ends[sides]], fans[self.ends[sides]]
        normals, regular = self._fan_normals(fans)
        chords = self.points[edges[:, 1]] - self.points[edges[:, 0]]
        ruled = self._is_ruled(fans)
        lines, on_lines = self.along[ruled, None], fans[self.ends[ruled]]
        normals[on_lines] = unit(normals[on_lines] - dot(normals[on_lines], lines)[..., None] * lines)
        slopes = dot(normals[ends], unit(chords)[:, None])
        # The tip of a blunt cone: its edges leave the tangent plane there, but not at their other ends.
        here, there = np.zeros((2, len(normals)))
        np.maximum.at(here, ends, np.abs(slopes))
        np.maximum.at(there, ends, np.abs(slopes[:, ::-1]))
        known = (regular & (here <= SPIKE * there))[ends] & ~ruled[sides, None]
        bends = bends_along(chords, unit(unit(chords)[:, None] - slopes[..., None] * normals[ends]), known)
        if (ridges := sharp[sides]).any():
            bends[ridges] = bend_chains(self.points, edges[ridges])[0]
        return edges, bends, edges[ridges & (self.twin[sides] != sides)]

    def _fans(self, sharp: Flags) -> Ints:
        ours, theirs = self.ends[~sharp].ravel(), self.ends[self.twin[~sharp]].ravel()
        return connected_components(_incidence(ours, theirs, len(sharp), len(sharp)), directed=False)[1]

    def _faces_round(self, fans: Ints, corners: Ints) -> tuple[Ints, Ints]:
        """Pairs of an index into `corners` and a face in that corner's fan."""
        return _incidence(fans, self.face, fans.max() + 1, len(self.centres))[fans[corners]].nonzero()

    def _ridges(self) -> Flags:
        """By side: the wall's rims, and where it turns sharply or far more than it does one face further on."""
        plain = self.angle > SHARP_ANGLE
        fans = self._fans(plain)
        curvature, turns = self.angle / (self.depth + self.depth[self.twin]), self.angle > _LEAST_RIDGE
        beside = self._curvature_beside(fans)
        least = np.fmin(np.abs(beside), np.abs(beside[self.twin]))
        # Uneven faces fold either way on a smooth surface, but along a straight line a fold the other way is a tooth.
        beside = np.where(self._is_ruled(fans), beside, np.abs(beside))
        stands_out = ~(SPIKE * np.fmax(beside, beside[self.twin]) >= curvature)
        certain = plain | (turns & (least < NEGLIGIBLE_ANGLE * curvature))
        sharp = certain | (turns & (stands_out | (least < QUIET * curvature)))
        for _ in range(2):  # a short ridge that leads nowhere comes from the unevenness of the faces
            ridges = self.node[self.ends[self.first_side[sharp[self.first_side]]]]
            meeting = np.bincount(ridges.ravel(), minlength=len(self.points))
            sharp &= certain | (meeting[self.node[self.ends]] > 1).all(axis=1)
        return sharp

    def _curvature_beside(self, fans: Ints) -> Floats:
        """The greatest beyond each side's face, in the direction away from the side; NaN where the wall ends there.

        It is negative if it bends the other way from the fold at the side.
        """
        far, sides = self.next[self.next], np.arange(len(fans))
        folds = dot(self.inward[self.twin], self.normals[self.face])
        greatest, same_way = np.full(len(sides), np.nan), np.zeros(len(sides), dtype=bool)
        for corners in (far, np.where(self.next[far] == sides, far, self.next[far])):
            which, faces = self._faces_round(fans, corners)
            beyond = dot(self.centres[faces] - self.points[self.node[corners[which]]], self.inward[which]) > 0
            which, faces = which[beyond], faces[beyond]
            offsets, inward = self.centres[faces] - self.centres[self.face[which]], self.inward[which]
            np.fmax.at(greatest, which, np.abs(dot(self.normals[faces], inward)) / dot(offsets, inward))
            same_way[which[dot(offsets, self.normals[self.face[which]]) * folds[which] > 0]] = True
        return np.where(same_way, greatest, -greatest)

    def _is_ruled(self, fans: Ints) -> Flags:
        """Whether a side lies on a straight line of the surface, as on a plane or along a cylinder or a cone."""
        which, faces = self._faces_round(fans, self.ends.ravel())
        crossing = np.abs(dot(self.normals[faces], self.along[which // 2])) > NEGLIGIBLE_ANGLE
        parallel = _sums(which, crossing).reshape(-1, 2) == 0
        return parallel.all(axis=1) | (parallel & (np.bincount(which).reshape(-1, 2) > 3)).any(axis=1)

    def _fan_normals(self, fans: Ints) -> tuple[Floats, Flags]:
        """Fitted to two rings of neighbours; and whether each fan has a normal at all."""
        count, of_faces = fans.max() + 1, self.normals[self.face]
        frames = np.linalg.eigh(_sums(fans, of_faces[:, :, None] * of_faces[:, None]))[1]
        regular = _sums(fans, np.abs(dot(frames[fans, :, 2], of_faces)) < np.cos(_TIP_ANGLE)) == 0
        places = np.empty((count, 3))
        places[fans] = self.points[self.node]
        touches = _incidence(fans, self.face, count, len(self.centres))
        near = touches @ touches.T > 0
        weights = (_OUTER_WEIGHT * (near[:, regular] @ near[regular])).maximum(near).tocoo()
        apart = (places[weights.row] != places[weights.col]).any(axis=1)
        rows, offsets = weights.row[apart], (places[weights.col] - places[weights.row])[apart]
        remainder = np.zeros(len(rows))
        for _ in range(4):
            local = np.einsum("px,pxk->pk", offsets, frames[rows])
            slopes, remainder = _fit_quadrics(rows, local, weights.data[apart], remainder)
            normals = unit(frames[:, :, 2] - np.einsum("fxk,fk->fx", frames[:, :, :2], slopes))
            across = unit(np.cross(normals, frames[:, :, 0]))
            frames = np.stack([np.cross(across, normals), across, normals], axis=2)
        return normals, regular & (_sums(fans, np.abs(dot(normals[fans], of_faces)) < np.cos(_TIP_ANGLE)) == 0)


def _fit_quadrics(rows: Ints, offsets: Floats, weights: Floats, remainder: Floats) -> tuple[Floats, Floats]:
    """The tangent plane's slopes, if each neighbour lies on a circle whose curvature is quadratic in its direction.

    That is exact on a sphere. The remainder makes it so on a cylinder, and is returned improved for the next fit.
    """
    flat, heights, distances = offsets[:, :2], offsets[:, 2], np.linalg.norm(offsets, axis=1)
    weights, spans = weights / distances, np.maximum(np.linalg.norm(flat, axis=1), 1e-3 * distances)
    spread = _sums(rows, flat[:, :, None] * flat[:, None])
    spread += 1e-14 * np.trace(spread, axis1=1, axis2=2)[:, None, None] * np.eye(2)
    rounding = np.linalg.inv(np.linalg.cholesky(spread))  # undoes the stretching of the faces
    x, y = np.einsum("pij,pj->ip", rounding[rows], flat) * distances / spans
    terms = np.column_stack([flat, x * x, 2**0.5 * x * y, y * y]) * weights[:, None]
    matrices = np.stack([_sums(rows, terms * column[:, None]) for column in terms.T], axis=1)
    # Where the nodes cannot tell a slope from a curvature, as across a strip one face wide, it is a slope.
    curving = np.arange(2, 5)
    matrices[:, curving, curving] += 1e-4 * matrices[:, curving, curving].mean(axis=1, keepdims=True)
    right = _sums(rows, terms * ((heights - remainder) * weights)[:, None])
    fit = np.linalg.solve(matrices, right[..., None])[..., 0].astype(float)
    quadratics = fit[:, [[2, 3], [3, 4]]] * np.array([[1, 0.5**0.5], [0.5**0.5, 1]])
    principal = np.linalg.eigvalsh(rounding.swapaxes(1, 2) @ quadratics @ rounding)
    greater = (principal**3).sum(axis=1) / np.maximum((principal**2).sum(axis=1), 1e-300)
    own = dot(terms[:, 2:], fit[rows, 2:]) / (weights * distances**2)
    return fit[:, :2], (greater[rows] - own) * heights**2


def _incidence(rows: Ints, columns: Ints, height: int, width: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))


def _sums(groups: Ints, values: np.ndarray) -> Floats:
    columns = values.reshape(len(values), -1).T
    return np.array([np.bincount(groups, column) for column in columns], dtype=float).T.reshape(-1, *values.shape[1:])
