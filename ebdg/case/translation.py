"""From a case's tables to the solver's Problem."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ebdg.case.domain import scope_of
from ebdg.case.forcings import make_gravity, make_source
from ebdg.case.formula import Scope
from ebdg.case.schema import Tables, TimeTable
from ebdg.case.states import StateFormulas, initial_sources, make_condition, state_sources
from ebdg.discretization.gas import primitive_names
from ebdg.elements.element import Element
from ebdg.elements.registry import find_element
from ebdg.elements.shape import Shape
from ebdg.errors import InputError, inside, plain, quoted, suggestion
from ebdg.state.problem import Adaptation, FreeStream, Problem, Report

MOST_SNAPSHOTS = 100_000


def make_problem(tables: Tables, dimension: int) -> Problem:
    scope, scheme, time = scope_of(tables, dimension), tables.scheme, tables.time
    has_global_bound = scheme.limiter == "entropy" and not isinstance(scheme.entropy_bound, str)
    global_bound = float(scheme.entropy_bound) if has_global_bound else None
    initial = initial_sources(tables.initial, dimension)
    for point in tables.output.probes:
        if len(point) != dimension:
            raise InputError(f"output.probes: {point} has {len(point)} coordinates, but the mesh is {dimension}D.")
    region = None if tables.adapt.region is None else scope.formula(tables.adapt.region, "adapt.region")
    return Problem(
        gamma=float(scope.constants["gamma"]),
        symmetry=_symmetry(tables.mesh.symmetry, dimension),
        order=scheme.order,
        flux=scheme.flux,
        damping=bool(scheme.damping),
        limiter=scheme.limiter,
        global_bound=global_bound,
        entropy_tolerance=scheme.entropy_tolerance,
        element_for=partial(element_for, scheme.elements),
        initial=StateFormulas(scope, initial, global_bound),
        conditions=[
            make_condition(name, table, initial, scope, global_bound) for name, table in tables.boundary.items()
        ],
        gravity=make_gravity(tables.source, scope, time.steady is not None),
        source=make_source(tables.source, scope, time.steady is not None),
        end=_end_time(tables, scope),
        steady=time.steady,
        max_steps=time.max_steps,
        method=_method(time),
        integrator=time.integrator or "auto",
        step=time.step or "auto",
        per_cell_cfl=scheme.cfl == "per-cell",
        ramp=time.ramp,
        adaptation=Adaptation(tables.adapt.levels, tables.adapt.jump, region),
        interval=tables.output.interval,
        checkpoint_seconds=tables.output.checkpoint_seconds,
        probes=np.array(tables.output.probes, dtype=float).reshape(-1, dimension),
        report=_report(tables, scope),
    )


def element_for(choices: Mapping[str, str], shape: Shape) -> Element:
    for shape_name, name in choices.items():
        with inside(f"scheme.elements.{plain(shape_name)}"):
            served, wanted = find_element(name).shape, find_element(shape_name).shape
            if served.name != shape_name:
                raise InputError(f"the element {quoted(name)} serves the shape {served.name}.")
            if not np.array_equal(served.vertices, wanted.vertices) or list(served.faces) != list(wanted.faces):
                raise InputError(f"the element {quoted(name)} breaks the contract: its {shape_name} is not the mesh's.")
    return find_element(choices.get(shape.name, shape.name))


def _symmetry(symmetry: str | None, dimension: int) -> str | None:
    if symmetry and dimension == 3:
        raise InputError("mesh.symmetry: is for 1D and 2D meshes, but this one is 3D. Remove the key.")
    if symmetry == "spherical" and dimension != 1:
        raise InputError('mesh.symmetry: "spherical" needs a 1D mesh, whose x is the radius. In 2D use "axial".')
    return symmetry


def _end_time(tables: Tables, scope: Scope) -> float | None:
    time, interval = tables.time, tables.output.interval
    if (time.end is None) == (time.steady is None):
        raise InputError("time: give either time.end, or time.steady for a steady flow.")
    if time.end is None:
        if interval:
            raise InputError("output.interval: a steady run has no simulated time to take snapshots in.")
        return None
    end = scope.constant(time.end, "time.end")
    if end < 0:
        raise InputError(f"time.end: is {end:g}, but runs start at t = 0.")
    if interval and end > MOST_SNAPSHOTS * interval:
        raise InputError(f"output.interval: would give more than the limit of {MOST_SNAPSHOTS:,} snapshots.")
    return end


def _method(time: TimeTable) -> str:
    if time.method == "newton" and time.steady is None:
        raise InputError('time.method: "newton" finds steady flows only. Give time.steady, or remove this key.')
    is_explicit = time.steady is None or time.step is not None or time.integrator is not None
    return "explicit" if time.method == "auto" and is_explicit else time.method


def _report(tables: Tables, scope: Scope) -> Report:
    names = list(tables.boundary)
    for name in tables.output.forces:
        if name not in names:
            raise InputError(f"output.forces: there is no boundary table {quoted(name)}. {suggestion(name, names)}")
    exact = state_sources(tables.exact, "exact", scope.dimension)
    exact |= {name: source for name in ("mach", "entropy") if (source := getattr(tables.exact, name)) is not None}
    return Report(
        forces={name: names.index(name) for name in tables.output.forces},
        free_stream=_free_stream(tables, scope),
        exact={name: scope.formula(source, f"exact.{name}") for name, source in exact.items()},
        plot=tables.output.plot,
        slice=tables.output.slice,
    )


def _free_stream(tables: Tables, scope: Scope) -> FreeStream | None:
    table, dimension = tables.reference, scope.dimension
    if table is None:
        return None
    given, initial = state_sources(table, "reference", dimension), initial_sources(tables.initial, dimension)
    density, *components, pressure = (
        scope.constant(given.get(name, initial[f"initial.{name}"]), f"reference.{name}")
        for name in primitive_names(dimension)
    )
    velocity, area = np.array(components), scope.constant(table.area, "reference.area")
    if not (density > 0 and area > 0 and velocity.any()):
        raise InputError("reference: coefficients need a positive rho and area, and a velocity that is not zero.")
    default = [[0], [-velocity[-1], velocity[0]], [0, 0, 1]][dimension - 1]
    up = np.array(default if table.up is None else table.up, dtype=float)
    if len(up) == dimension:
        up -= velocity * (up @ velocity) / (velocity @ velocity)
    if len(up) != dimension or (dimension > 1 and np.linalg.norm(up) < 1e-9):
        raise InputError(f"reference.up: must be a direction of {dimension} components, not along the velocity.")
    return FreeStream(density, velocity, pressure, area, up / (np.linalg.norm(up) or 1))
