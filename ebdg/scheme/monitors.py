"""Forces and probes. Each rank gives its part of every number, and the parts are summed."""

import numpy as np

from ebdg.arrays import Floats
from ebdg.discretization.gas import pressure_of, to_primitives
from ebdg.errors import plain
from ebdg.parallel.sharing import Portion
from ebdg.scheme.scheme import Scheme


class Monitors:
    def __init__(self, scheme: Scheme, portion: Portion) -> None:
        problem, batches = scheme.problem, scheme.batches
        self.scheme, self.dimension = scheme, batches.mesh.dimension
        self.force_names, self.probe_count = list(problem.report.forces), len(problem.probes)
        self.walls = []
        for faces in scheme.layout.boundaries:
            if (name := problem.conditions[faces.condition].name) in self.force_names:
                points = faces.areas.shape[1]
                within = np.arange(points * batches.variables).reshape(points, 1, -1) * batches.lanes
                addresses = faces.batches.insides[:, None, :, None] + within
                areas = np.moveaxis(faces.batches.normals, 2, -1) * faces.areas[..., None]
                by_point = addresses.reshape(-1, batches.variables), areas.reshape(-1, self.dimension)
                self.walls.append((self.force_names.index(name), *by_point))
        self.probes = []
        for number, cell, place in portion.probes:
            basis = batches.kinds[batches.kind_of[cell]].operators.reference.basis
            self.probes.append((number, batches.node_addresses(cell), basis.values(place[None])[0]))

    def parts(self, state: Floats) -> Floats:
        """Of a state whose traces the scheme holds."""
        forces = np.zeros((len(self.force_names), self.dimension))
        probes = np.zeros((self.probe_count, self.dimension + 2))
        for number, addresses, areas in self.walls:
            forces[number] += pressure_of(self.scheme.traces[addresses], self.scheme.problem.gamma) @ areas
        for number, addresses, weights in self.probes:
            probes[number] = weights @ state[addresses]
        return np.concatenate([forces.ravel(), probes.ravel()])

    def columns(self, sums: Floats) -> dict[str, float]:
        """The history's columns."""
        names = [f"force_{plain(name)}_{axis}" for name in self.force_names for axis in "xyz"[: self.dimension]]
        columns = dict(zip(names, sums.tolist(), strict=False))
        for number, state in enumerate(sums[len(names) :].reshape(self.probe_count, self.dimension + 2), 1):
            for name, value in to_primitives(state, self.scheme.problem.gamma).items():
                columns[f"probe{number}_{name}"] = float(value)
        return columns
