"""One pass over one batch, all in cache: residual, damping, Runge-Kutta update, limiter, new traces.

setup.py compiles this file once per instruction set and dimension.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int64_t

from ebdg._core.boundary cimport fill_ghosts
from ebdg._core.damping cimport damp
from ebdg._core.faces cimport FaceSums, face_fluxes
from ebdg._core.hypersonic cimport slack_in_bound, stiffness_of_acceleration
from ebdg._core.layout cimport ADVANCE, FLUXES, LIMIT, RESIDUAL, TRACE, Cells, Group, Sweep, Worker
from ebdg._core.limiter cimport Points, find_lowest, limit
from ebdg._core.means cimport find_mean
from ebdg._core.product cimport multiply
from ebdg._core.residual cimport weak_form
from ebdg._core.sensor cimport Yardstick, damping_rate, set_yardstick
from ebdg._core.simd cimport DIM, LANES, NVAR, every, prefetch, select, splat, vec, vmax, vmin
from ebdg._core.sources cimport SourceEffects, add_sources, is_forced
from ebdg._core.stage cimport is_still, other_register, update


cdef inline int64_t offset_of(const Group* group, int64_t batch) noexcept nogil:
    return group.state_offset + batch * group.nodes * NVAR * LANES


cdef inline vec* new_traces_of(const Sweep* sweep, const Group* group, int64_t batch) noexcept nogil:
    return <vec*>(sweep.new_traces + group.trace_offset) + batch * group.face_points * NVAR


cdef inline void copy(const vec* states, int count, vec* target) noexcept nogil:
    cdef int index
    for index in range(count * NVAR):
        target[index] = states[index]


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


cdef inline void look_ahead(const Sweep* sweep, const Group* group, int64_t batch) noexcept nogil:
    """Fetches a batch's entries in the small arrays, of which there are too many for the processor to follow."""
    cdef int64_t slot = (group.first_batch + batch) * LANES
    prefetch(sweep.cells.pace + slot, 1)
    prefetch(sweep.cells.bound + slot, 1)
    prefetch(sweep.cells.thinnest + slot, 1)
    prefetch(sweep.cells.slack + slot, 1)
    prefetch(sweep.cells.damping + slot, 1)
    prefetch(sweep.cells.dip + slot, 1)
    prefetch(sweep.cells.epsilon + slot, 1)
    prefetch(sweep.cells.mean + slot * NVAR, NVAR)
    prefetch(group.twists + batch * group.sides * LANES, DIM)
    prefetch(group.neighbours + (batch + 1) * group.sides * LANES, 2 * DIM)
    prefetch(group.inverse_volumes + batch * LANES, 1)
    prefetch(group.tightness + batch * LANES, 1)
    if not group.curved:
        prefetch(group.inverse_jacobians + batch * LANES, 1)
        prefetch(group.metrics + batch * DIM * DIM * LANES, DIM * DIM)
        prefetch(group.normals + batch * group.sides * DIM * LANES, group.sides * DIM)


cdef inline vec find_rates(const Sweep* sweep, const Group* group, int64_t batch, vec* rates) noexcept nogil:
    """Leaves dU/dt in `rates`, but for a factor per cell, which it returns: 0 where a stage leaves the gas still."""
    cdef const Cells* cells = &sweep.cells
    cdef int64_t place = group.first_batch + batch, offset = offset_of(group, batch)
    cdef const vec* state = <const vec*>(sweep.current + offset)
    cdef const vec* mean = <const vec*>cells.mean + place * NVAR
    cdef vec* fluxes = rates + group.volume_points * NVAR
    cdef FaceSums faces = face_fluxes(sweep, group, batch, fluxes + group.volume_points * DIM * NVAR)
    if sweep.task == FLUXES:
        copy(fluxes + group.volume_points * DIM * NVAR, group.face_points, new_traces_of(sweep, group, batch))
        return splat(0)
    multiply(&group.to_volume, state, rates, NULL)

    cdef Yardstick stick
    cdef vec damping = splat(0), slack = splat(0)
    if sweep.holds_damping:
        damping = (<const vec*>cells.damping)[place]
    elif sweep.damps:
        set_yardstick(mean, sweep.gamma, &stick)
        damping = damping_rate(group, &stick, &faces, state, rates, sweep.gamma)
        if sweep.relaxes and (sweep.task == ADVANCE or sweep.surveys):
            slack = slack_in_bound(group, &stick, &faces, state, rates, sweep.gamma)
            (<vec*>cells.slack)[place] = slack

    cdef const vec* upcoming = <const vec*>(other_register(sweep) + offset)
    cdef vec factor = weak_form(group, batch, sweep.gamma, state, upcoming, rates, fluxes)
    cdef vec step = sweep.update.euler * (<const vec*>cells.pace)[place]
    cdef SourceEffects sources
    cdef vec hastened, added_stiffness = splat(0)
    if sweep.surveys and not every(slack == 0):
        hastened = stiffness_of_acceleration(group, batch, &stick, rates, factor, slack, sweep.gamma)
        added_stiffness = vmax(hastened - faces.stiffness, 0)
    if group.hoop or is_forced(sweep):
        sources = add_sources(sweep, group, batch, state, step, factor, rates, fluxes)
        added_stiffness += sources.stiffness
        if sweep.task == ADVANCE:
            (<vec*>cells.bound)[place] *= vmin(sources.entropy_kept, 1)
    if sweep.surveys:
        (<vec*>cells.stiffness)[place] = faces.stiffness + added_stiffness

    if not every(damping == 0):
        damp(group, batch, state, damping, step, factor, rates, fluxes)
        if sweep.task == ADVANCE or sweep.surveys:
            (<vec*>cells.peak_epsilon)[place] = vmax((<vec*>cells.peak_epsilon)[place], damping / faces.frequency)
    (<vec*>cells.damping)[place] = damping
    if sweep.task == ADVANCE:
        return select(is_still(rates, group.nodes, mean, faces.stiffness / factor), 0, factor)
    return factor


cdef inline bint settle(const Sweep* sweep, const Group* group, int64_t batch, vec* spare) noexcept nogil:
    """Limits the target, unless it is only traced, and derives what follows from it. Returns whether it limited."""
    cdef int64_t place = group.first_batch + batch, offset = offset_of(group, batch)
    cdef vec* mean = <vec*>sweep.cells.mean + place * NVAR
    cdef Points points
    points.states[0], points.counts[0] = <vec*>(sweep.target + offset), group.nodes
    points.states[1], points.counts[1] = spare, group.volume_points - group.nodes
    points.states[2], points.counts[2] = new_traces_of(sweep, group, batch), group.face_points
    cdef const vec* next_traces = points.states[2] + group.face_points * NVAR
    # Limited nodes are evaluated afresh, so that traces follow from the stored state alone, to the bit.
    cdef bint limited = False
    while True:
        find_mean(group, batch, points.states[0], mean)
        multiply(&group.to_volume, points.states[0], points.states[1], NULL)
        multiply(&group.to_faces, points.states[0], points.states[2], next_traces)
        multiply(&group.along_faces, points.states[2], points.states[2], next_traces)
        if limited or sweep.task == TRACE or not limit(sweep, place, &points, mean):
            break
        limited = True
    if sweep.surveys:
        survey(sweep, place, &points, <const vec*>(sweep.start + offset))
    return limited


cdef bint sweep_batch(const Sweep* sweep, const Group* group, int64_t batch, double* scratch) noexcept nogil:
    """Returns whether any of its cells may have changed."""
    cdef int64_t offset = offset_of(group, batch)
    cdef vec* rates = <vec*>scratch
    cdef vec factor = splat(1)
    cdef int index
    if sweep.task != LIMIT and sweep.task != TRACE:
        look_ahead(sweep, group, batch + 1)
        factor = find_rates(sweep, group, batch, rates)
        if sweep.task == RESIDUAL:
            for index in range(group.nodes * NVAR):
                (<vec*>(sweep.target + offset))[index] = factor * rates[index]
        if sweep.task != ADVANCE:
            return sweep.task == RESIDUAL
        factor *= (<const vec*>sweep.cells.pace)[group.first_batch + batch]
        update(sweep, offset, group.nodes * NVAR, rates, factor)
    return settle(sweep, group, batch, rates) or not every(factor == 0)


cdef void pass_over(const Sweep* sweep, const Group* group, int64_t batch) noexcept nogil:
    """All that a stage has to do for a batch which is still, and whose registers and traces all show that."""
    cdef int64_t offset = offset_of(group, batch)
    if sweep.saves:
        copy(<const vec*>(sweep.current + offset), group.nodes, <vec*>(sweep.saved + offset))


cdef Worker worker
worker.lanes = LANES
worker.sweep_batch = sweep_batch
worker.pass_over = pass_over
worker.fill_ghosts = fill_ghosts

entry_points = PyCapsule_New(&worker, b"ebdg.worker", NULL)
lanes = LANES
