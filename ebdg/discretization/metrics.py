"""The geometry of cells at their quadrature points, made consistent with the discrete operators.

Jacobians here are volumes per unit of quadrature weight, and normals are areas per unit of it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ebdg.arrays import Floats, Ints, chunks
from ebdg.discretization.reference import Operators, Reference
from ebdg.elements.faces import corner_weights, standard_face_rule
from ebdg.mesh.mapping import cofactors, determinants, tangents
from ebdg.mesh.mesh import Block, Mesh


@dataclass(frozen=True)
class Metrics:
    """By cell. A straight cell has one volume point, and one face point per side."""

    contravariant: Floats  # [cell, volume point, reference axis, axis]
    jacobians: Floats  # [cell, volume point]
    normals: Floats  # [cell, face point, axis]
    volumes: Floats
    tightness: Floats  # what turns the sides' weighted wave speeds into a stiffness


def revolution_weight(points: Floats, radial_power: int) -> Floats:
    """1, or the circle or the sphere through each point [..., axis]. The radius is the last coordinate."""
    return (1, 2 * np.pi, 4 * np.pi)[radial_power] * np.maximum(points[..., -1], 0) ** radial_power


class VolumeMap:
    """Jacobians of curved cells of one geometry order."""

    def __init__(self, reference: Reference, order: int) -> None:
        self.reference = reference
        self.lagrange, shape = reference.geometry.lagrange(order), reference.element.shape
        self.at_points = self.lagrange.gradients(reference.points)
        self.at_centre = self.lagrange.gradients(reference.geometry.centre[None])
        degree = shape.dimension * order - 1
        self.exact_rule = shape.rule(degree) if degree > 2 * reference.order else None
        self.at_exact_points = self.lagrange.gradients(self.exact_rule.points) if self.exact_rule else self.at_points

    def straight_volumes(self, nodes: Floats) -> Floats:
        return self.reference.geometry.volume * determinants(tangents(self.at_centre, nodes))

    def jacobians(self, nodes: Floats, raw: Floats | None = None) -> Floats:
        """Projected into the solution space, which makes the weight-adjusted mass matrix conserve.

        They sum to the cell's exact volume, so that children have their parent's.
        """
        reference = self.reference
        raw = determinants(tangents(self.at_points, nodes)) if raw is None else raw
        mean = _sums(raw, reference.weights)
        smooth = raw
        if len(reference.points) > reference.size:
            smooth = (reference.to_points @ reference.projection @ raw[:, :, None])[:, :, 0]
            # On a much distorted cell the projection can come near zero; then it is drawn toward its mean.
            floor, least = raw.min(axis=1, keepdims=True) / 2, smooth.min(axis=1, keepdims=True)
            smooth += np.maximum(floor - least, 0) / np.maximum(mean - least, floor) * (mean - smooth)
        if self.exact_rule:
            smooth = smooth * (
                _sums(determinants(tangents(self.at_exact_points, nodes)), self.exact_rule.weights) / mean
            )
        return reference.geometry.volume * smooth


volume_map_of = cache(VolumeMap)


def _sums(values: Floats, weights: Floats) -> Floats:
    """[cell, 1], each by a product of its own, so that it does not depend on the other cells."""
    return (values[:, None] @ weights[:, None])[:, 0]


def mean_weights(reference: Reference, jacobians: Floats) -> Floats:
    """[cell, node]: the weights that give a curved cell's mean."""
    weighted = jacobians * reference.weights / _sums(jacobians, reference.weights)
    return (weighted[:, None] @ reference.to_points)[:, 0]


def volumes_and_mean_weights(mesh: Mesh, block: Block, reference: Reference, rows: Ints) -> tuple[Floats, Floats]:
    volume_map = volume_map_of(reference, block.order)
    volumes, weights = np.empty(len(rows)), np.tile(reference.mean_weights, (len(rows), 1))
    straight, curved = np.flatnonzero(~block.curved[rows]), np.flatnonzero(block.curved[rows])
    volumes[straight] = volume_map.straight_volumes(mesh.points[block.nodes[rows[straight]]])[:, 0]
    for chunk in chunks(len(curved), 9 * len(volume_map.at_exact_points)):
        jacobians = volume_map.jacobians(mesh.points[block.nodes[rows[curved[chunk]]]])
        volumes[curved[chunk]] = _sums(jacobians, reference.weights)[:, 0]
        weights[curved[chunk]] = mean_weights(reference, jacobians)
    return volumes, weights


class CellMap:
    """All the metrics of cells with one set of operators and one geometry order."""

    def __init__(self, operators: Operators, order: int) -> None:
        self.operators, self.order = operators, order
        self.volume_map = volume_map_of(operators.reference, order)

    def straight(self, nodes: Floats) -> Metrics:
        along = tangents(self.volume_map.at_centre, nodes)
        minors, volume = cofactors(along), self.operators.reference.geometry.volume
        jacobians, normals = volume * determinants(along, minors), self.operators.side_normals @ minors[:, 0]
        return Metrics(volume * minors, jacobians, normals, jacobians[:, 0], 1 / jacobians[:, 0])

    def curved(self, nodes: Floats) -> Metrics:
        operators, reference = self.operators, self.operators.reference
        along = tangents(self.volume_map.at_points, nodes)
        minors = cofactors(along)
        normals = self.closed_normals(nodes)
        # The least change to the metrics with which a uniform stream has no residual. It is of the size of the
        # quadrature error, and works for any shape and for split faces, which the curl form does not.
        contravariant = reference.geometry.volume * minors.reshape(len(nodes), -1, nodes.shape[2])
        contravariant -= _least_change(reference) @ (
            operators.volume_terms @ contravariant + operators.face_terms @ normals
        )
        jacobians = self.volume_map.jacobians(nodes, determinants(along, minors))
        volumes = _sums(jacobians, reference.weights)[:, 0]
        return Metrics(contravariant.reshape(minors.shape), jacobians, normals, volumes, 1 / jacobians.min(axis=1))

    def closed_normals(self, nodes: Floats) -> Floats:
        """Normals that sum over each side to its exact vector area, so that they sum over the cell to zero."""
        operators = self.operators
        at_faces, exact_rules = _face_gradients(operators, self.order)
        directions = np.repeat(operators.side_normals, operators.side_points, axis=0)
        normals = face_normals(at_faces, directions, nodes)
        for side, direction, (gradients, weights) in zip(
            operators.sides, operators.side_normals, exact_rules, strict=False
        ):
            exact = weights @ face_normals(gradients, direction[None], nodes)
            found = operators.face_weights[side.points] / side.share @ normals[:, side.points]
            normals[:, side.points] += (exact - found)[:, None]
        return normals


def face_normals(gradients: Floats, directions: Floats, nodes: Floats) -> Floats:
    """[cell, point, axis], from the map's gradients and the reference normal at each point."""
    minors = cofactors(tangents(gradients, nodes))
    return sum((directions[:, axis, None] * minors[:, :, axis] for axis in range(nodes.shape[2])), np.zeros(()))


@cache
def _face_gradients(operators: Operators, order: int) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """The map's gradients at the face points; and, if those do not integrate a normal exactly, at rules that do."""
    lagrange = operators.reference.geometry.lagrange(order)
    degree = (lagrange.dimension - 1) * order - 1
    exact = []
    for side in operators.sides if degree > 2 * operators.reference.order else ():
        rule = standard_face_rule(len(side.corners), degree)
        exact.append((lagrange.gradients(corner_weights(len(side.corners), rule.points) @ side.corners), rule.weights))
    return lagrange.gradients(operators.face_points), exact


@cache
def _least_change(reference: Reference) -> Floats:
    terms = reference.operators(0).volume_terms
    if reference.size == 1:
        return np.zeros(terms.T.shape)
    scale = np.repeat(reference.weights, reference.points.shape[1]) ** -0.5
    return scale[:, None] * np.linalg.pinv(terms * scale, rcond=1e-10)
