"""The values that boundary conditions give the kernel, and the entropy that they let in."""

import numpy as np

from ebdg._core.inputs import aligned_zeros
from ebdg.arrays import Floats
from ebdg.discretization.layout import BoundarySet, Layout
from ebdg.errors import InputError, position
from ebdg.state.problem import Problem, StateFunction

_NOTHING = np.empty(0)


class Boundaries:
    """`ceiling` is, by slot, the highest bound that lets each cell's boundary states in unclipped."""

    def __init__(self, problem: Problem, layout: Layout, time: float) -> None:
        self.problem, self.layout = problem, layout
        self.ceiling = np.full(len(layout.batches.cell_of), np.inf)
        self._given = [_NOTHING[None]] * len(layout.boundaries)
        conditions = [problem.conditions[faces.condition] for faces in layout.boundaries]
        self._varying = [i for i, c in enumerate(conditions) if c.varies_in_time and problem.steady is None]
        self._ambient = {
            index: _Ambient(problem, faces, condition.state)
            for index, (faces, condition) in enumerate(zip(layout.boundaries, conditions, strict=True))
            if condition.kind == "pressure_outflow" and condition.state
        }
        for index in range(len(conditions)):
            if index not in self._varying:
                self._evaluate(index, np.array([time]))
        self._varying_slots = np.concatenate(
            [np.empty(0, int), *(layout.boundaries[i].slots.ravel() for i in self._varying)]
        )
        self._constant_ceiling = self.ceiling[self._varying_slots]
        self._copied_slots = layout.batches.slot_of[layout.batches.cell_of[layout.batches.spare_slots]]
        self.error: str | None = None
        self._prepare(np.array([time]))

    def prepare(self, times: Floats) -> None:
        """Evaluates the formulas for all of a step's stages at once, which costs little more than for one.

        An error waits in `error` for the next survey, because the other ranks go on with the step.
        """
        try:
            self._prepare(times)
        except InputError as error:
            self.error = str(error)

    def _prepare(self, times: Floats) -> None:
        self.ceiling[self._varying_slots] = self._constant_ceiling
        for index in self._varying:
            self._evaluate(index, times)
        self.ceiling[self.layout.batches.spare_slots] = self.ceiling[self._copied_slots]

    def given(self, index: int, stage: int) -> Floats:
        values = self._given[index]
        return values[min(stage, len(values) - 1)].reshape(-1)

    def _evaluate(self, index: int, times: Floats) -> None:
        faces, problem = self.layout.boundaries[index], self.problem
        condition = problem.conditions[faces.condition]
        if condition.state is None:
            return
        batches, points, dimension, lanes = faces.batches.normals.shape
        primitives = condition.state(list(faces.coordinates), times[:, None, None, None])
        if condition.kind == "pressure_outflow":
            primitives = self._ambient[index].at(primitives[-1])
        given = aligned_zeros(len(times), batches, points, dimension + 2, lanes)
        for variable, values in enumerate(primitives):
            given[:, :, :, variable] = values
        if condition.kind == "inflow":
            _aim(given[:, :, :, 1:-1], faces, condition.name)
        self._given[index] = given
        if problem.has_local_bounds:
            entropy = (given[:, :, :, -1] / given[:, :, :, 0] ** problem.gamma).min(axis=(0, 2))
            np.minimum.at(self.ceiling, faces.slots.ravel(), (1 - problem.entropy_tolerance) * entropy.ravel())


class _Ambient:
    """The gas outside a pressure outlet: the initial gas there, after the waves that the outlet sends into it.

    Taken from inside the mesh instead, what back flow brings in would feed on itself and drift.
    """

    def __init__(self, problem: Problem, faces: BoundarySet, outlet: StateFunction) -> None:
        self.gamma, self.normals = problem.gamma, np.moveaxis(faces.batches.normals, 2, 0)
        gamma, places = self.gamma, list(faces.coordinates)
        density, *velocity, ahead = problem.initial(places, 0.0)
        # A higher pressure at the start sends a shock.
        pressure = np.maximum(outlet(places, 0.0)[-1], ahead)
        mass_flux = np.sqrt(0.5 * density * ((gamma + 1) * pressure + (gamma - 1) * ahead))
        push = (pressure - ahead) / mass_flux
        self.gas = [density / (1 - density * push / mass_flux), *self._pushed(velocity, push), pressure]

    def at(self, pressure: Floats) -> list[Floats]:
        """Every other change of pressure sends a simple wave."""
        (density, *velocity, ahead), gamma = self.gas, self.gamma
        warming = (pressure / ahead) ** (0.5 - 0.5 / gamma)  # of the speed of sound
        push = 2 / (gamma - 1) * np.sqrt(gamma * ahead / density) * (warming - 1)
        return [density * pressure / (ahead * warming**2), *self._pushed(velocity, push), pressure]

    def _pushed(self, velocity: list[Floats], push: Floats) -> list[Floats]:
        return [along - push * normal for along, normal in zip(velocity, self.normals, strict=True)]


def _aim(directions: Floats, faces: BoundarySet, name: str) -> None:
    """Makes an inflow's directions of unit length. Where none is given, the flow enters along the normal."""
    normals = faces.batches.normals
    lengths = np.linalg.norm(directions, axis=3, keepdims=True)
    directions[:] = np.where(lengths > 0, directions / np.where(lengths > 0, lengths, 1), -normals)
    outward = ((directions * normals).sum(axis=3) > 1e-9).any(axis=0)
    if outward.any():
        place = position(faces.coordinates[:, outward][:, 0])
        raise InputError(f"boundary.{name}.direction: points out of the mesh at {place}.")
