"""Deals a whole state out to the ranks, and gathers it again on the first."""

from dataclasses import replace

import numpy as np

from ebdg.arrays import Floats, Ints
from ebdg.discretization.field import Field
from ebdg.errors import InputError, position
from ebdg.mesh.locate import locate
from ebdg.mesh.partition import assign_ranks, share_of
from ebdg.output.state import CELL_FIELDS, State
from ebdg.solver.problem import Domain, Problem
from ebdg.solver.stepper import Portion, Stepper
from ebdg.solver.team import Team


def deal(problem: Problem, domain: Domain, state: State, team: Team) -> Portion:
    """Takes the values out of the state, which only the first rank has; `gather` puts them back."""
    planned = team.first(lambda: (_owners(state.field, team.size), _locate_probes(problem, state)))

    def portion(rank: int) -> Portion:
        (owners, (cells, places)), field = planned, state.field
        share = share_of(field.mesh, owners, rank)
        values = list(field.values)
        if team.size > 1:
            values = [nodal[owners[start : start + len(block)] == rank] for start, block, _, nodal in field.pieces()]
        return Portion(
            share,
            field.references[0].order,
            domain.conditions[share.mesh.boundary["origin"]],
            values,
            {name: column[share.cells] for name, column in state.cells.items()},
            [(n, int(np.searchsorted(share.cells, c)), places[n]) for n, c in enumerate(cells) if owners[c] == rank],
        )

    mine = team.deal(portion)
    if team.rank == 0:
        state.field.values.clear()
    return mine


def gather(stepper: Stepper, outline: State, team: Team) -> State:
    """The outline with the stepper's values, on the first rank. The others get their outline back."""
    if team.size == 1:
        _, values, cells = stepper.results()
        return replace(outline, field=replace(outline.field, values=values), cells=cells)
    if team.rank > 0:
        team.collect(stepper.results(), lambda _: None)
        return outline
    mesh = outline.field.mesh
    values = [
        np.empty((len(b), r.size, mesh.dimension + 2)) for b, r in zip(mesh.blocks, stepper.references, strict=True)
    ]
    cells = {name: np.empty(mesh.size) for name in CELL_FIELDS}

    def take(results: tuple[Ints, list[Floats], dict[str, Floats]]) -> None:
        numbers, their_values, their_cells = results
        for index, _, rows in mesh.by_block(numbers):
            values[index][rows] = their_values[index]
        for name, column in their_cells.items():
            cells[name][numbers] = column

    team.collect(stepper.results(), take)
    return replace(outline, field=replace(outline.field, values=values), cells=cells)


def _owners(field: Field, ranks: int) -> Ints:
    """A cell's cost is counted in multiply-adds per variable; the fluxes at a point cost about thirty."""
    mesh = field.mesh
    if ranks == 1:
        return np.zeros(mesh.size, dtype=int)
    sides = np.bincount(np.concatenate([mesh.links["cell"], mesh.boundary["cell"]]), minlength=mesh.size)
    costs = np.empty(mesh.size)
    for start, block, reference, _ in field.pieces():
        packed, cells = reference.operators(0).packed(1), slice(start, start + len(block))
        on_faces = 2 * (packed.to_faces.weights.size + packed.along_faces.weights.size) + 30 * packed.side_points.sum()
        inside = packed.divergence.weights.size + 2 * packed.to_volume.weights.size + 30 * packed.volume_points
        costs[cells] = (inside + on_faces * sides[cells] / len(block.shape.faces)) * np.where(block.curved, 1.25, 1)
    return assign_ranks(mesh, costs, ranks)


def _locate_probes(problem: Problem, state: State) -> tuple[Ints, Floats]:
    if not len(problem.probes):
        return np.empty(0, dtype=int), problem.probes
    cells, places = locate(state.field.mesh, problem.probes)
    if cells.min() < 0:
        raise InputError(f"output.probes: the point {position(problem.probes[cells.argmin()])} is outside the mesh.")
    return cells, places
