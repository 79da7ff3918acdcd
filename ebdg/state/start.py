"""The state from which a run starts: the case's formulas, or another run's solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ebdg.arrays import Floats, Ints
from ebdg.discretization.field import project
from ebdg.discretization.gas import entropy_of, is_admissible, to_conserved
from ebdg.discretization.reference import reference_of
from ebdg.discretization.transfer import change_elements
from ebdg.errors import InputError
from ebdg.mesh.forest import Forest
from ebdg.mesh.locate import locate
from ebdg.mesh.mesh import Mesh
from ebdg.state.adaptation import initial_levels
from ebdg.state.history import History
from ebdg.state.problem import Problem
from ebdg.state.state import Progress, State, fresh_cells


def from_formulas(problem: Problem, mesh: Mesh, require_room: Callable[[Mesh], None]) -> State:
    """In an unsteady adaptive run, the mesh is refined until it resolves them."""
    forest, order = Forest.unrefined(mesh), problem.first_order
    while True:
        state = _sampled(problem, forest, order, lambda points: _initial_states(problem, points))
        wanted = np.maximum(initial_levels(problem, state), forest.levels)
        if (wanted == forest.levels).all():
            return state
        forest = forest.adapted(wanted)[0]
        require_room(forest.mesh)


def from_solution(problem: Problem, mesh: Mesh, source: State) -> State:
    """On the same mesh every cell keeps its mean. On another, points that the source lacks take `[initial]`."""
    if source.forest.base.dimension != mesh.dimension:
        raise InputError(f"its mesh is {source.forest.base.dimension}D, and this case's is {mesh.dimension}D.")
    if source.gamma != problem.gamma:
        raise InputError(f"its gas.gamma is {source.gamma}, and this case's is {problem.gamma}.")
    if not _is_same(source.forest.base, mesh) or source.forest.levels.max() > problem.adaptation.levels:
        means = source.field.volumes_and_means()[1]
        state = _sampled(
            problem, Forest.unrefined(mesh), problem.order, lambda at: _resample(problem, source, means, at)
        )
    else:
        moved = replace(source, forest=replace(source.forest, base=mesh), progress=Progress(), history=History())
        state = at_order(problem, moved, problem.order)
    lowest = entropy_of(state.field.volumes_and_means()[1], problem.gamma).min()
    if lowest < (problem.global_bound or 0):
        raise InputError(f"its p/rho^gamma goes down to {lowest:.6g}, under this case's scheme.entropy_bound.")
    return state


def at_order(problem: Problem, source: State, order: int) -> State:
    field = replace(source.field, mesh=source.forest.mesh)
    lowest = [
        _lowest_entropy(problem, np.vstack([r.to_points, r.operators(0).to_faces]) @ values)
        for *_, r, values in field.pieces()
    ]
    bounds = _bounds(problem, field.mesh, np.concatenate(lowest))
    if problem.has_local_bounds:
        bounds = np.maximum(bounds, source.cells["bound"])
    return replace(
        source, field=change_elements(field, problem.references(field.mesh, order)), cells=fresh_cells(bounds)
    )


def _initial_states(problem: Problem, points: Floats) -> Floats:
    states = to_conserved(problem.initial(list(np.moveaxis(points, -1, 0)), 0.0), problem.gamma)
    return np.broadcast_to(states, (*points.shape[:-1], states.shape[-1]))


def _sampled(problem: Problem, forest: Forest, order: int, states_at: Callable[[Floats], Floats]) -> State:
    """The bounds come from the states themselves, not from their projection, which overshoots at a jump."""
    lowest = np.empty(forest.mesh.size)

    def noting_entropy(cells: Ints, points: Floats) -> Floats:
        states = states_at(points)
        lowest[cells] = _lowest_entropy(problem, states)
        return states

    mesh = forest.mesh
    field = project(mesh, problem.references(mesh, order), noting_entropy)
    # On the boundary no neighbour's points lie beyond the face, so a smooth slope would be clipped there.
    for block, face, members, rows in mesh.by_face(mesh.boundary) if problem.has_local_bounds else ():
        on_face = reference_of(problem.element_for(block.shape), order).face_points(face)[0]
        states = states_at(mesh.places(block, rows, block.geometry.drawn_in(on_face)))
        np.minimum.at(lowest, mesh.boundary["cell"][members], _lowest_entropy(problem, states))
    return State(
        forest, field, fresh_cells(_bounds(problem, mesh, lowest)), problem.gamma, Progress(), History(), {}, {}
    )


def _lowest_entropy(problem: Problem, states: Floats) -> Floats:
    """By cell, of states given as [cell, point, variable]."""
    return entropy_of(states, problem.gamma).min(axis=1)


def _bounds(problem: Problem, mesh: Mesh, lowest: Floats) -> Floats:
    if not problem.has_local_bounds:
        return np.full(mesh.size, problem.global_bound or 0.0)
    around = lowest.copy()
    np.minimum.at(around, mesh.links["cell"], lowest[mesh.links["other_cell"]])
    return (1 - problem.entropy_tolerance) * around


def _is_same(first: Mesh, second: Mesh) -> bool:
    pairs = zip(first.blocks, second.blocks, strict=False)
    return (
        first.size == second.size
        and all(a.shape is b.shape and np.array_equal(a.nodes, b.nodes) for a, b in pairs)
        and np.array_equal(first.points, second.points)
    )


def _resample(problem: Problem, source: State, means: Floats, points: Floats) -> Floats:
    flat = points.reshape(-1, points.shape[-1])
    cells, places = locate(source.field.mesh, flat)
    found = cells >= 0
    states = np.empty((len(flat), means.shape[1]))
    states[~found] = _initial_states(problem, flat[~found])
    values = source.field.evaluate(cells[found], places[found])
    admissible = is_admissible(values, problem.gamma, source.cells["bound"][cells[found]])
    states[found] = np.where(admissible[:, None], values, means[cells[found]])
    return states.reshape(*points.shape[:-1], -1)
