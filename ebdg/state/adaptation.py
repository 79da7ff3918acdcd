"""Decides where the mesh is refined and coarsened, and when."""

from dataclasses import replace
from functools import cache

import numpy as np

from ebdg.arrays import Flags, Floats, Ints
from ebdg.discretization.field import Field
from ebdg.discretization.reference import Reference
from ebdg.discretization.transfer import follow_lineage
from ebdg.elements.faces import MOST_PARTS
from ebdg.mesh.forest import Forest
from ebdg.state.problem import Problem
from ebdg.state.state import State, fresh_cells

MOVING_BUFFER = 6  # finest cells around a mark, which a shock may cross before the next adaptation
STEADY_BUFFER = 1
INITIAL_JUMP = 0.1


def steps_between(references: list[Reference], stability: float) -> int:
    """A wave needs at least 2 x face stiffness / stability steps per cell, and more where other faces count too."""
    stiffness = min(reference.face_stiffness.min() for reference in references)
    dimension = references[0].points.shape[1]
    return max(1, round(MOVING_BUFFER * 2 * stiffness / stability * dimension**0.5))


def initial_levels(problem: Problem, state: State) -> Ints:
    """Before the first step epsilon knows nothing of a jump that lies on a face, so jumps are marked instead."""
    marks = _in_region(problem, state)
    if problem.adaptation.levels and problem.steady is None:
        threshold = min(INITIAL_JUMP, problem.adaptation.jump or INITIAL_JUMP)
        jumping = (_jumps(state.field, 0) > threshold) | (_jumps(state.field, -1) > threshold)
        return np.maximum(_levels_around(state.forest, jumping, problem.adaptation.levels), marks)
    return marks


def adapt(problem: Problem, state: State) -> State:
    """The state on the next mesh, or the same state if the mesh stays."""
    forest, settings = state.forest, problem.adaptation
    marked = state.cells["peak_epsilon"] > 0
    if settings.jump is not None:
        marked |= _jumps(state.field, 0) > settings.jump
    if problem.steady is None:
        wanted = _levels_around(forest, marked, settings.levels)
    else:
        for _ in range(STEADY_BUFFER):
            marked[forest.mesh.links["cell"][marked[forest.mesh.links["other_cell"]]]] = True
        wanted = np.where(marked, settings.levels, forest.levels)
    forest, lineage = forest.adapted(np.maximum(wanted, _in_region(problem, state)))
    if not lineage.change.any():
        return state
    field, bounds = follow_lineage(state.field, forest.mesh, lineage, state.cells["bound"], state.gamma)
    return replace(state, forest=forest, field=field, cells=fresh_cells(bounds))


def _levels_around(forest: Forest, marked: Flags, finest: int) -> Ints:
    """The finest level within the buffer, and one level less for each further buffer's width."""
    links, reach = forest.mesh.links, MOVING_BUFFER * finest
    cells, others = links["cell"].astype(int), links["other_cell"].astype(int)
    widths = 2 ** (finest - forest.levels)
    gaps = np.where(marked, -widths, reach)  # finest cells between a cell and the nearest mark
    front = marked
    while front.any():
        crossing = np.flatnonzero(front[others])
        before = gaps.copy()
        np.minimum.at(gaps, cells[crossing], (gaps + widths)[others[crossing]])
        front = gaps < before
    return finest - np.maximum(gaps, 0) // MOVING_BUFFER


def _in_region(problem: Problem, state: State) -> Ints:
    """The finest level for cells that the user's region touches, and 0 for others."""
    mesh, region = state.field.mesh, problem.adaptation.region
    inside = np.zeros(mesh.size, dtype=bool)
    if region and problem.adaptation.levels:
        for start, block, *_ in state.field.pieces():
            points = mesh.places(block, slice(None), block.geometry.drawn_in(block.geometry.lattice(4)))
            values = region(list(np.moveaxis(points, -1, 0)), state.progress.time)
            inside[start : start + len(block)] = np.broadcast_to(values, points.shape[:2]).any(axis=1)
    return problem.adaptation.levels * inside


def _jumps(field: Field, variable: int) -> Floats:
    """Each cell's greatest relative jump, across a side, of a variable's mean on that side."""
    mesh, links = field.mesh, field.mesh.links
    means = np.zeros((mesh.size, *np.max([_side_means(r).shape[:2] for r in field.references], axis=0)))
    for start, block, reference, values in field.pieces():
        weights = _side_means(reference)
        means[start : start + len(block), : weights.shape[0]] = np.tensordot(values[..., variable], weights, (1, 2))
    ours = means[links["cell"], links["face"], links["part"]]
    theirs = means[links["other_cell"], links["other_face"], links["other_part"]]
    jumps = np.zeros(mesh.size)
    np.maximum.at(jumps, links["cell"], np.abs(ours - theirs) / np.maximum(np.abs(ours), np.abs(theirs)))
    return jumps


@cache
def _side_means(reference: Reference) -> Floats:
    """[face, part, node]: the weights that give the mean on each whole face and on each of its parts."""
    faces = len(reference.face_corners)
    weights = np.zeros((faces, MOST_PARTS + 1, reference.size))
    for operators in (reference.operators(0), reference.operators(2**faces - 1)):
        for side in operators.sides:
            weights[side.face, side.part] = (
                operators.face_weights[side.points] / side.share @ operators.to_faces[side.points]
            )
    return weights
