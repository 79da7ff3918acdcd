"""The summary of a run: totals, forces, probes and error norms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ebdg.arrays import Ints, chunks
from ebdg.discretization.gas import quantities
from ebdg.mesh.mapping import determinants, tangents
from ebdg.output.surface import Surface, surface_of
from ebdg.state.problem import Function, Report
from ebdg.state.state import State


@dataclass(frozen=True)
class Results:
    """All that a results folder is written from."""

    state: State
    summary: dict[str, Any]
    surfaces: Mapping[str, Surface] = field(default_factory=dict)
    report: Report = field(default_factory=Report)


def results_of(state: State, status: str, report: Report, facts: Mapping[str, Any]) -> Results:
    """`facts` are what only the run knows."""
    boundary, tables = state.field.mesh.boundary, state.legend.tables
    surfaces = {
        name: surface_of(state, boundary[np.isin(boundary["origin"], tables[name])], report.free_stream)
        for name in report.forces
    }
    return Results(state, summarise(state, status, report, surfaces) | dict(facts), surfaces, report)


def surfaces_of(state: State, report: Report, conditions: Ints) -> dict[str, Surface]:
    boundary = state.field.mesh.boundary
    return {
        name: surface_of(state, boundary[conditions[boundary["origin"]] == number], report.free_stream)
        for name, number in report.forces.items()
    }


def progress_summary(state: State, status: str) -> dict[str, Any]:
    """The part that costs nothing to make."""
    progress = state.progress
    return {
        "status": status,
        **{name: getattr(progress, name) for name in ("time", "steps", "rejected_steps", "stages")},
        "elements": state.field.mesh.size,
        "dofs": state.field.dofs,
        "order": state.field.references[0].order,
        **dict(zip(("min_density", "min_pressure", "min_entropy"), progress.lowest, strict=False)),
        "limited_fraction": float(np.mean(state.cells["epsilon"] > 0)),
    }


def summarise(state: State, status: str, report: Report, surfaces: Mapping[str, Surface]) -> dict[str, Any]:
    summary = progress_summary(state, status)
    summary["totals"] = {"initial": state.progress.initial_totals, "final": state.field.totals().tolist()}
    summary["forces"] = {name: surface.force().tolist() for name, surface in surfaces.items()}
    if report.free_stream:
        summary["coefficients"] = {name: surface.coefficients() for name, surface in surfaces.items()}
    if report.exact:
        summary["errors"] = error_norms(state, report.exact)
    return summary


def error_norms(state: State, exact: Mapping[str, Function]) -> dict[str, Any]:
    """Means over the domain, by a finer rule than the solver's: at its own points the error is too small."""
    mesh, volume = state.field.mesh, 0.0
    sums = {name: np.zeros(3) for name in exact}
    for _, block, reference, values in state.field.pieces():
        rule = block.shape.rule(min(2 * reference.order + 4, max(20, 2 * reference.order + 1)))
        lagrange, to_points = block.geometry.lagrange(block.order), reference.basis.values(rule.points)
        to_places, gradients = lagrange.values(rule.points), lagrange.gradients(rule.points)
        for rows in chunks(len(block), 9 * len(rule.weights)):
            nodes = mesh.points[block.nodes[rows]]
            weights = block.geometry.volume * rule.weights * determinants(tangents(gradients, nodes))
            found = quantities(to_points @ values[rows], values[rows], state.gamma)
            volume += weights.sum()
            for name, formula in exact.items():
                errors = np.abs(found[name] - formula(list(np.moveaxis(to_places @ nodes, -1, 0)), state.progress.time))
                sums[name][:2] += (weights * errors).sum(), (weights * errors**2).sum()
                sums[name][2] = np.maximum(sums[name][2], errors.max())
    return {
        name: {"l1": _finite(l1 / volume), "l2": _finite(np.sqrt(l2 / volume)), "linf": _finite(worst)}
        for name, (l1, l2, worst) in sums.items()
    }


def _finite(norm: float) -> float | None:
    """JSON has no NaN, which an exact formula may give at the final time."""
    return float(norm) if np.isfinite(norm) else None
