"""The driver: holds pointers into the caller's arrays, and deals batches to threads.

Each batch writes only its own state and traces, so no result depends on the number of threads.
kernel.pyi documents the interface.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.pycapsule cimport PyCapsule_GetPointer
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

from ebdg._core cimport layout
from ebdg._core.layout cimport Blend, Boundary, Forcing, Group, Operator, Sweep, Worker


cdef extern from *:
    """
    #if defined(__x86_64__) && !defined(WITHOUT_AVX2)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define HAS_AVX2 0
    #endif
    #if defined(__x86_64__) && !defined(WITHOUT_AVX512)
    #define HAS_AVX512 (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
    #else
    #define HAS_AVX512 0
    #endif
    #ifdef _OPENMP
    #define HAS_OPENMP 1
    #else
    #define HAS_OPENMP 0
    #endif
    """
    const bint HAS_AVX2, HAS_AVX512, HAS_OPENMP
    int trailing_zeros "__builtin_ctz"(unsigned) nogil

threaded = HAS_OPENMP
instruction_sets = [name for name, runs in (("avx512", HAS_AVX512), ("avx2", HAS_AVX2), ("baseline", True)) if runs]

cdef dict TASKS = {
    "advance": layout.ADVANCE,
    "limit": layout.LIMIT,
    "trace": layout.TRACE,
    "measure": layout.MEASURE,
    "residual": layout.RESIDUAL,
    "fluxes": layout.FLUXES,
}
cdef dict FLUXES = {
    "auto": layout.AUTO,
    "rusanov": layout.RUSANOV,
    "hll": layout.HLL,
    "hllc": layout.HLLC,
    "roe": layout.ROE,
    "proven": layout.PROVEN,
}
cdef dict BOUNDARIES = {
    "wall": layout.WALL,
    "state": layout.STATE,
    "farfield": layout.FARFIELD,
    "outflow": layout.OUTFLOW,
    "pressure_outflow": layout.PRESSURE_OUTFLOW,
    "inflow": layout.INFLOW,
}


cdef double* doubles(array) except? NULL:
    cdef double[::1] flat = array.reshape(-1, copy=False)
    return &flat[0] if flat.shape[0] else NULL


cdef const int32_t* ints(array) except? NULL:
    cdef const int32_t[::1] flat = array.reshape(-1, copy=False)
    return &flat[0] if flat.shape[0] else NULL


cdef const int64_t* longs(array) except? NULL:
    cdef const int64_t[::1] flat = array.reshape(-1, copy=False)
    return &flat[0] if flat.shape[0] else NULL


cdef Operator operator_of(packed) except *:
    return Operator(packed.shared_pairs, packed.separate_pairs, ints(packed.pattern), doubles(packed.weights))


cdef Blend blend_of(weights) except *:
    return Blend(weights[0], weights[1], weights[2], weights[3])


cdef Forcing forcing_of(values) except *:
    return Forcing(NULL, False) if values is None else Forcing(doubles(values), len(values) > 1)


cdef void point_at_group(Group* group, source) except *:
    operators = source.operators
    group.nodes, group.volume_points = operators.nodes, operators.volume_points
    group.sides, group.face_points = len(operators.side_points), operators.side_points.sum()
    group.to_volume, group.to_faces = operator_of(operators.to_volume), operator_of(operators.to_faces)
    group.along_faces, group.fold = operator_of(operators.along_faces), operator_of(operators.fold)
    group.divergence, group.projection = operator_of(operators.divergence), operator_of(operators.projection)
    group.modes = len(operators.mode_damping) - 1
    group.to_modes, group.from_modes = operator_of(operators.to_modes), operator_of(operators.from_modes)
    group.mode_damping = doubles(operators.mode_damping)
    group.volume_weights, group.face_weights = doubles(operators.volume_weights), doubles(operators.face_weights)
    group.side_points, group.side_stiffness = ints(operators.side_points), doubles(operators.side_stiffness)
    group.curved, group.first_batch = source.curved, source.first_batch
    group.state_offset, group.trace_offset = source.state_offset, source.trace_offset
    group.point_offset, geometry = source.point_offset, source.geometry
    group.metrics, group.inverse_jacobians = doubles(geometry.metrics), doubles(geometry.inverse_jacobians)
    group.normals, group.mean_weights = doubles(geometry.normals), doubles(geometry.mean_weights)
    group.inverse_volumes, group.tightness = doubles(geometry.inverse_volumes), doubles(geometry.tightness)
    group.hoop = doubles(geometry.hoop)
    group.neighbours, group.twists = longs(source.neighbours), ints(source.twists)
    group.point_orders = ints(source.point_orders)


cdef void point_at_cells(layout.Cells* cells, source) except *:
    cells.mean, cells.pace, cells.bound = doubles(source.mean), doubles(source.pace), doubles(source.bound)
    cells.thinnest, cells.slack = doubles(source.thinnest), doubles(source.slack)
    cells.damping = doubles(source.damping)
    cells.dip, cells.change = doubles(source.dip), doubles(source.change)
    cells.epsilon, cells.peak_epsilon = doubles(source.epsilon), doubles(source.peak_epsilon)
    cells.stiffness, cells.speed = doubles(source.stiffness), doubles(source.speed)
    cells.lowest_density, cells.lowest_pressure = doubles(source.lowest_density), doubles(source.lowest_pressure)
    cells.lowest_entropy = doubles(source.lowest_entropy)


@cython.final
cdef class Kernel:
    cdef const Worker* worker
    cdef Group* groups
    cdef Boundary* boundaries
    cdef Sweep settings
    cdef const int32_t[::1] group_of_batch
    cdef const int32_t[:, ::1] neighbours
    cdef const uint8_t[::1] restless
    cdef int64_t[::1] last_moved  # by batch, in steps
    cdef int64_t step
    cdef double[:, ::1] scratch
    cdef int threads
    cdef object owners, forcings  # of all the memory that is pointed at

    def __cinit__(
        self, worker, groups, group_of_batch, neighbours, restless, boundaries, cells, scratch,
        double gamma, double speed_factor, bint limits, bint damps, bint relaxes,
    ):
        self.owners = worker, list(groups), list(boundaries), cells
        self.worker = <const Worker*>PyCapsule_GetPointer(worker.entry_points, b"ebdg.worker")
        self.group_of_batch, self.scratch, self.threads = group_of_batch, scratch, len(scratch)
        self.neighbours, self.restless, self.last_moved = neighbours, restless, np.zeros(len(restless), dtype=np.int64)
        self.settings.gamma, self.settings.speed_factor = gamma, speed_factor
        self.settings.limits, self.settings.damps, self.settings.relaxes = limits, damps, relaxes
        point_at_cells(&self.settings.cells, cells)
        self.groups = <Group*>PyMem_Calloc(len(groups) + 1, sizeof(Group))
        self.boundaries = <Boundary*>PyMem_Calloc(len(boundaries) + 1, sizeof(Boundary))
        if self.groups == NULL or self.boundaries == NULL:
            raise MemoryError
        for index, group in enumerate(groups):
            point_at_group(&self.groups[index], group)
        for index, faces in enumerate(boundaries):
            self.boundaries[index] = Boundary(
                BOUNDARIES[faces.kind], faces.normals.shape[1], len(faces.normals), faces.trace_offset,
                longs(faces.insides), longs(faces.means), doubles(faces.normals),
            )

    def __dealloc__(self):
        PyMem_Free(self.groups)
        PyMem_Free(self.boundaries)

    def fill_ghosts(self, int index, const double[::1] given, double[::1] traces):
        cdef const Boundary* boundary = &self.boundaries[index]
        cdef const double* values = &given[0] if given.shape[0] else NULL
        cdef int threads = self.threads if boundary.batches * boundary.points > 1000 else 1
        cdef int64_t batch
        for batch in prange(boundary.batches, nogil=True, num_threads=threads, schedule="static"):
            self.worker.fill_ghosts(boundary, batch, values, self.settings.cells.mean, &traces[0], self.settings.gamma)

    def force(self, gravity, source):
        self.forcings = gravity, source
        self.settings.gravity, self.settings.source = forcing_of(gravity), forcing_of(source)

    def begin_step(self):
        self.step += 1

    def wake(self):
        self.last_moved[:] = self.step

    cdef bint is_asleep(self, int64_t batch) noexcept nogil:
        """Whether neither it nor a neighbour has moved since the step before this one began.

        A neighbour that another thread is just moving may or may not count: sweeping a still batch changes nothing.
        """
        cdef int64_t slot, since = self.step - 1
        cdef int side, lanes = self.worker.lanes, shift = trailing_zeros(lanes)
        if self.last_moved[batch] >= since or self.restless[batch]:
            return False
        for slot in range(batch * lanes, (batch + 1) * lanes):
            for side in range(self.neighbours.shape[1]):
                if self.last_moved[self.neighbours[slot, side] >> shift] >= since:
                    return False
        return True

    def sweep(
        self, str task, batches, const double[::1] start, const double[::1] current, double[::1] saved,
        double[::1] target, const double[::1] traces, const double[::1] outer_traces, double[::1] new_traces,
        str flux="rusanov", update=(0, 0, 0, 0), save=None, bint surveys=True, bint holds_damping=False,
    ):
        cdef int64_t batch, first = batches.start, stop = batches.stop
        if first == stop:
            return
        cdef Sweep sweep = self.settings
        sweep.task, sweep.flux, sweep.surveys, sweep.saves = TASKS[task], FLUXES[flux], surveys, save is not None
        sweep.holds_damping = holds_damping and sweep.damps
        sweep.update, sweep.save = blend_of(update), blend_of(save or update)
        sweep.start, sweep.current, sweep.saved, sweep.target = &start[0], &current[0], &saved[0], &target[0]
        sweep.traces, sweep.outer_traces, sweep.new_traces = &traces[0], &outer_traces[0], &new_traces[0]
        cdef const Group* group
        # Long runs of batches keep neighbours in one core's cache; enough of them even out the limiter's work.
        cdef int64_t run = 1 + (stop - first) // (32 * self.threads)  # no-cython-lint
        for batch in prange(first, stop, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=run):
            group = &self.groups[self.group_of_batch[batch]]
            if sweep.task == layout.ADVANCE and self.is_asleep(batch):
                self.worker.pass_over(&sweep, group, batch - group.first_batch)
            elif self.worker.sweep_batch(&sweep, group, batch - group.first_batch, &self.scratch[threadid(), 0]):
                self.last_moved[batch] = self.step

    def renew_bounds(
        self, const double[::1] lowest, const double[::1] previous, const double[::1] ceiling, double tolerance
    ):
        cdef int threads = self.threads if self.neighbours.shape[0] > 2000 else 1
        cdef double* bound = self.settings.cells.bound
        cdef double estimate, ratchet
        cdef int64_t cell
        for cell in prange(self.neighbours.shape[0], nogil=True, num_threads=threads, schedule="static"):
            estimate, ratchet = self.least_around(cell, &lowest[0]), self.least_around(cell, &previous[0])
            bound[cell] = min(max((1 - tolerance) * estimate, ratchet), lowest[cell], ceiling[cell])

    def renew_floors(self, const double[::1] densities):
        cdef int threads = self.threads if self.neighbours.shape[0] > 2000 else 1
        cdef int64_t cell
        for cell in prange(self.neighbours.shape[0], nogil=True, num_threads=threads, schedule="static"):
            self.settings.cells.thinnest[cell] = self.least_around(cell, &densities[0])

    cdef double least_around(self, int64_t cell, const double* values) noexcept nogil:
        cdef double least = values[cell]
        cdef int side
        for side in range(self.neighbours.shape[1]):
            least = min(least, values[self.neighbours[cell, side]])
        return least
