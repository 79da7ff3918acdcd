"""One pass over one batch, all in cache: residual, Runge-Kutta update, limiter, new traces.

setup.py compiles this file once per instruction set and dimension.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int64_t

from ebdg._core.boundary cimport fill_ghosts
from ebdg._core.layout cimport ADVANCE, MEASURE, TRACE, Blend, Group, Sweep, Worker
from ebdg._core.limiter cimport Points, find_lowest, limit
from ebdg._core.product cimport multiply
from ebdg._core.residual cimport residual, surface_terms
from ebdg._core.simd cimport DIM, LANES, NVAR, prefetch, splat, vec


cdef inline vec blend(
    Blend weights, const vec* start, const vec* current, const vec* saved, vec change, int index
) noexcept nogil:
    """Registers of weight 0 are not read: that saves their bandwidth, and they may hold anything."""
    cdef vec total = weights.current * current[index] + weights.rate * change
    if weights.start != 0:
        total += weights.start * start[index]
    if weights.saved != 0:
        total += weights.saved * saved[index]
    return total


cdef inline void update(const Sweep* sweep, int64_t offset, int count, const vec* rates, vec factor) noexcept nogil:
    cdef const vec* start = <const vec*>(sweep.start + offset)
    cdef const vec* current = <const vec*>(sweep.current + offset)
    cdef vec* saved = <vec*>(sweep.saved + offset)
    cdef vec* target = <vec*>(sweep.target + offset)
    cdef Blend weights = sweep.update, save_weights = sweep.save
    cdef vec updated
    cdef int index
    if not sweep.saves:
        for index in range(count):
            target[index] = blend(weights, start, current, saved, factor * rates[index], index)
        return
    for index in range(count):
        updated = blend(weights, start, current, saved, factor * rates[index], index)
        saved[index] = blend(save_weights, start, current, saved, factor * rates[index], index)
        target[index] = updated


cdef inline void find_mean(const Group* group, int64_t batch, const vec* nodes, vec* mean) noexcept nogil:
    cdef const vec* weights = <const vec*>group.mean_weights + (batch * group.nodes if group.curved else 0)
    cdef vec sums[NVAR]
    cdef int node, v
    for v in range(NVAR):
        sums[v] = splat(0)
    for node in range(group.nodes):
        for v in range(NVAR):
            sums[v] += weights[node] * nodes[node * NVAR + v]
    for v in range(NVAR):
        mean[v] = sums[v]


cdef inline void survey(const Sweep* sweep, int64_t place, const Points* points, const vec* start) noexcept nogil:
    """What the time loop wants to know of a finished step."""
    cdef vec lowest[3]
    cdef vec change, squares = splat(0)
    cdef int node
    find_lowest(points, sweep.gamma, lowest)
    (<vec*>sweep.cells.lowest_density)[place] = lowest[0]
    (<vec*>sweep.cells.lowest_pressure)[place] = lowest[1]
    (<vec*>sweep.cells.lowest_entropy)[place] = lowest[2]
    for node in range(points.counts[0]):
        change = points.states[0][node * NVAR] - start[node * NVAR]
        squares += change * change
    (<vec*>sweep.cells.change)[place] = squares / splat(points.counts[0])


cdef inline const double* other_register(const Sweep* sweep) noexcept nogil:
    """The one that a stage's update touches besides the current state, if there is one."""
    if sweep.saves or sweep.update.saved != 0:
        return sweep.saved
    return sweep.start if sweep.update.start != 0 and sweep.start != sweep.current else sweep.target


cdef inline void look_ahead(const Sweep* sweep, const Group* group, int64_t batch) noexcept nogil:
    """Fetches a batch's entries in the small arrays, of which there are too many for the processor to follow."""
    cdef int64_t slot = (group.first_batch + batch) * LANES
    prefetch(sweep.cells.pace + slot, 1)
    prefetch(sweep.cells.bound + slot, 1)
    prefetch(sweep.cells.dip + slot, 1)
    prefetch(sweep.cells.epsilon + slot, 1)
    prefetch(sweep.cells.mean + slot * NVAR, NVAR)
    prefetch(group.twists + batch * group.sides * LANES, DIM)
    prefetch(group.neighbours + (batch + 1) * group.sides * LANES, 2 * DIM)
    if not group.curved:
        prefetch(group.inverse_jacobians + batch * LANES, 1)
        prefetch(group.metrics + batch * DIM * DIM * LANES, DIM * DIM)
        prefetch(group.normals + batch * group.sides * DIM * LANES, group.sides * DIM)


cdef void sweep_batch(const Sweep* sweep, const Group* group, int64_t batch, double* scratch) noexcept nogil:
    cdef int64_t place = group.first_batch + batch
    cdef int64_t offset = group.state_offset + batch * group.nodes * NVAR * LANES
    cdef vec* rates = <vec*>scratch
    cdef vec* fluxes = rates + group.volume_points * NVAR
    cdef vec* mean = <vec*>sweep.cells.mean + place * NVAR
    cdef const vec* current
    cdef const vec* other
    cdef vec factor
    if sweep.task == MEASURE:
        surface_terms(sweep, group, batch, fluxes)
        return
    if sweep.task == ADVANCE:
        look_ahead(sweep, group, batch + 1)
        current, other = <const vec*>(sweep.current + offset), <const vec*>(other_register(sweep) + offset)
        factor = residual(sweep, group, batch, current, other, rates, fluxes)
        update(sweep, offset, group.nodes * NVAR, rates, factor * (<const vec*>sweep.cells.pace)[place])

    cdef Points points
    points.states[0], points.counts[0] = <vec*>(sweep.target + offset), group.nodes
    points.states[1], points.counts[1] = rates, group.volume_points - group.nodes
    points.states[2] = <vec*>(sweep.new_traces + group.trace_offset) + batch * group.face_points * NVAR
    points.counts[2] = group.face_points
    cdef const vec* next_traces = points.states[2] + group.face_points * NVAR
    # Limited nodes are evaluated afresh, so that traces follow from the stored state alone, to the bit.
    cdef bint settled = sweep.task == TRACE
    while True:
        find_mean(group, batch, points.states[0], mean)
        multiply(&group.to_volume, points.states[0], points.states[1], NULL)
        multiply(&group.to_faces, points.states[0], points.states[2], next_traces)
        multiply(&group.along_faces, points.states[2], points.states[2], next_traces)
        if settled or not limit(sweep, place, &points, mean):
            break
        settled = True
    if sweep.surveys:
        survey(sweep, place, &points, <const vec*>(sweep.start + offset))


cdef Worker worker
worker.lanes = LANES
worker.sweep_batch = sweep_batch
worker.fill_ghosts = fill_ghosts

entry_points = PyCapsule_New(&worker, b"ebdg.worker", NULL)
lanes = LANES
