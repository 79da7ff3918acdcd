"""The gas states that a case gives by formulas: the initial one and those of boundary conditions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ebdg.arrays import Floats
from ebdg.case.formula import Scope
from ebdg.case.schema import BoundaryTable, StateTable
from ebdg.discretization.gas import VELOCITIES, primitive_names
from ebdg.errors import InputError, plain, position
from ebdg.state.problem import Condition

_VALUE_KEYS = ("rho", "u", "v", "w", "p", "total_pressure", "total_density", "direction")
_KEYS_BY_TYPE = {"state": _VALUE_KEYS[:5], "farfield": _VALUE_KEYS[:5], "outflow": ("p",), "inflow": _VALUE_KEYS[5:]}


class StateFormulas:
    """Density, velocity and pressure, by their keys in the case. Refuses what is not physical, with the place."""

    def __init__(self, scope: Scope, sources: Mapping[str, Any], least_entropy: float | None) -> None:
        self.scope, self.keys, self.least_entropy = scope, list(sources), least_entropy
        self.formulas = [scope.formula(source, key) for key, source in sources.items()]
        self.varies_in_time = any("t" in formula.needs for formula in self.formulas)

    def __call__(self, coordinates: Sequence[Floats], time: Floats | float) -> list[Floats]:
        values = self.scope.evaluate(self.formulas, coordinates, time)
        for index, (key, value) in enumerate(zip(self.keys, values, strict=True)):
            is_velocity = 0 < index < len(values) - 1
            lowest = -np.inf if is_velocity else 0
            if not lowest < value.min(initial=1) <= value.max(initial=1) < np.inf:
                faulty = ~((value > lowest) & (value < np.inf))
                wanted = "finite" if is_velocity else "positive and finite"
                raise InputError(f"{key}: is {_first(value, faulty, coordinates, time)}; it must be {wanted}.")
        if self.least_entropy:
            entropy = values[-1] / values[0] ** self.scope.constants["gamma"]
            if (faulty := entropy < self.least_entropy * (1 - 1e-12)).any():
                raise InputError(
                    f"scheme.entropy_bound: is {self.least_entropy:g}, but {self.keys[-1]} and {self.keys[0]} give "
                    f"p/rho^gamma = {_first(entropy, faulty, coordinates, time)}."
                )
        return values


def _first(values: Floats, faulty: np.ndarray, coordinates: Sequence[Floats], time: Floats | float) -> str:
    flags, *arrays = np.broadcast_arrays(faulty, values, time, *coordinates)
    value, when, *place = (array.flat[flags.argmax()] for array in arrays)
    return f"{value:.6g} at {position(place)}" + (f" and t = {when:.6g}" if when else "")


def state_sources(table: StateTable, path: str, dimension: int) -> dict[str, Any]:
    """By primitive's name, the formulas that a table gives."""
    for name in VELOCITIES[dimension:]:
        if getattr(table, name) not in (None, 0, "0"):
            raise InputError(f"{path}.{name}: the mesh is {dimension}D, so there is no such velocity.")
    return {name: getattr(table, name) for name in primitive_names(dimension) if getattr(table, name) is not None}


def initial_sources(table: StateTable, dimension: int) -> dict[str, Any]:
    given = dict.fromkeys(VELOCITIES[:dimension], 0) | state_sources(table, "initial", dimension)
    for name in ("rho", "p"):
        if name not in given:
            raise InputError(f"initial.{name}: is missing.")
    return {f"initial.{name}": given[name] for name in primitive_names(dimension)}


def make_condition(
    name: str, table: BoundaryTable, initial: Mapping[str, Any], scope: Scope, least_entropy: float | None
) -> Condition:
    path, dimension, allowed = f"boundary.{plain(name)}", scope.dimension, _KEYS_BY_TYPE.get(table.type, ())
    for key in _VALUE_KEYS:
        if getattr(table, key) is not None and key not in allowed:
            raise InputError(f"{path}.{key}: the type {table.type} takes {', '.join(allowed) or 'no values'}.")
    if table.type in ("wall", "symmetry"):
        return Condition(name, "wall")
    if table.type == "outflow" and table.p is None:
        return Condition(name, "outflow")

    kind: str = table.type
    if table.type == "outflow":  # the kernel reads only the pressure
        kind, least_entropy = "pressure_outflow", None
        sources = {f"{path}.{key}": table.p if key == "p" else 1 for key in primitive_names(dimension)}
    elif table.type == "inflow":
        sources = _inflow_sources(table, path, dimension)
    else:
        given = state_sources(table, path, dimension)
        pairs = zip(primitive_names(dimension), initial.items(), strict=True)
        sources = dict(
            (f"{path}.{key}", given[key]) if key in given else (f"{fallback[0]} (at {path})", fallback[1])
            for key, fallback in pairs
        )
    state = StateFormulas(scope, sources, least_entropy)
    return Condition(name, kind, state, state.varies_in_time)


def _inflow_sources(table: BoundaryTable, path: str, dimension: int) -> dict[str, Any]:
    for key in ("total_pressure", "total_density"):
        if getattr(table, key) is None:
            raise InputError(f"{path}.{key}: is missing. An inflow needs total_pressure and total_density.")
    direction = table.direction or [0] * dimension
    if len(direction) != dimension:
        raise InputError(f"{path}.direction: has {len(direction)} components, but the mesh is {dimension}D.")
    return {
        f"{path}.total_density": table.total_density,
        **{f"{path}.direction[{axis}]": component for axis, component in enumerate(direction)},
        f"{path}.total_pressure": table.total_pressure,
    }
