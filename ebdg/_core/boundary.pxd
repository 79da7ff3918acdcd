"""Ghost states: what a boundary face's Riemann problem sees outside. Normals are outward and of unit length."""

from libc.stdint cimport int64_t

from ebdg._core.flux cimport between
from ebdg._core.gas cimport Primitive, dot, sound_speed, to_conserved, to_primitive
from ebdg._core.layout cimport INFLOW, OUTFLOW, PRESSURE_OUTFLOW, STATE, WALL, Boundary, Sweep
from ebdg._core.simd cimport DIM, LANES, NVAR, every, gather, mask, select, splat, vec, vmax, vmin, vpow, vsqrt
from ebdg._core.waves cimport (
    MOST_ITERATIONS,
    Approach,
    Wave,
    approach,
    contact_pressure,
    onset,
    settle,
    state_at_face,
    wave_to,
)


cdef inline void let_out(
    const Approach* inner, vec pressure, vec braking, vec share, double gamma, Primitive* ghost
) noexcept nogil:
    """Puts the inner gas in the ghost's place by `share`, which is 0 wherever gas enters.

    Gas that enters must owe nothing to the trace: fed its own values, a polynomial grows without limit.
    """
    cdef Primitive leaving
    cdef mask is_whole = share >= 1
    cdef int axis
    state_at_face(inner, pressure, braking, gamma, &leaving)
    ghost.density = select(is_whole, leaving.density, between(ghost.density, leaving.density, share))
    ghost.pressure = select(is_whole, leaving.pressure, between(ghost.pressure, leaving.pressure, share))
    for axis in range(DIM):
        ghost.velocity[axis] = select(
            is_whole, leaving.velocity[axis], between(ghost.velocity[axis], leaving.velocity[axis], share)
        )


cdef inline void farfield(const Approach* inner, double gamma, Primitive* outer) noexcept nogil:
    """Solves the Riemann problem against `outer`, which becomes the state on the face."""
    cdef Approach far
    cdef vec inner_braking, far_braking
    approach(outer, inner.toward, -1, gamma, &far)
    cdef vec pressure = contact_pressure(inner, &far, gamma, &inner_braking, &far_braking)
    cdef vec contact = 0.5 * (inner.speed - inner_braking - (far.speed - far_braking))
    cdef vec share = onset(contact / vmin(inner.sound, far.sound))
    if not every(share >= 1):
        state_at_face(&far, pressure, far_braking, gamma, outer)
    if not every(share <= 0):
        let_out(inner, pressure, inner_braking, share, gamma, outer)


cdef inline vec draw_in(
    const Approach* inner, const Primitive* source, vec least, vec slant, double gamma, Primitive* gas
) noexcept nogil:
    """Expands the source's gas into `gas` until it meets the inner gas's wave curve, or chokes. Returns its speed.

    It has the speed `least` to begin with, and `slant` is the cosine of its angle to the inward normal.
    """
    cdef vec sound_squared = gamma * source.pressure * source.volume
    cdef vec sonic = vsqrt(between(least * least, sound_squared, splat(2 / (gamma + 1))))
    cdef vec speed = vmax(least, vmin(sonic, -inner.speed / slant)), unrest = splat(1), better
    cdef vec cooling_rate = splat(0.5 * (gamma - 1)) / sound_squared, cooling, thinning, density, pressure, drop
    cdef Wave wave
    cdef int _iteration
    gas.density, gas.pressure = source.density, source.pressure
    # The mismatch of the normal velocities is convex in the speed, so Newton's method converges from any start.
    for _iteration in range(MOST_ITERATIONS):
        cooling = 1 - cooling_rate * (speed - least) * (speed + least)
        thinning = vpow(cooling, 1 / (gamma - 1))
        density, pressure = source.density * thinning, source.pressure * thinning * cooling
        wave = wave_to(inner, pressure, gamma)
        better = speed - (inner.speed - wave.braking + slant * speed) / (slant + wave.slope * density * speed)
        better = vmax(least, vmin(sonic, better))
        drop = density * speed * (better - speed)  # Bernoulli's, which is exact enough for the last step
        gas.pressure = select(unrest > 0, pressure - drop, gas.pressure)
        gas.density = select(unrest > 0, density - drop / (cooling * sound_squared), gas.density)
        if settle(&speed, better, sonic, &unrest):
            break
    return speed


cdef inline void pressure_outflow(const Approach* inner, double gamma, Primitive* outer) noexcept nogil:
    """Holds `outer`'s pressure behind the wave that runs inward. Back flow brings in the rest of `outer`.

    Gas that is drawn in faster than `outer` moves pays for that in pressure. Otherwise jets would drive themselves.
    """
    cdef Approach ambient
    cdef Primitive drawn
    approach(outer, inner.toward, -1, gamma, &ambient)
    cdef vec pressure = outer.pressure, least = vmax(0, ambient.speed)
    cdef Wave wave = wave_to(inner, pressure, gamma)
    cdef vec contact = inner.speed - wave.braking
    # No wave leaves against supersonic back flow, so that has the ambient gas's own speed.
    cdef vec entering = vmin(-contact, vmin(least, ambient.sound)) + onset(-contact / ambient.sound - 1) * vmax(
        0, least - ambient.sound
    )
    cdef mask is_held = -contact <= least
    cdef int axis
    if not every(is_held):
        entering += select(is_held, 0, draw_in(inner, &ambient.gas, least, splat(1), gamma, &drawn) - least)
        outer.density = select(is_held, outer.density, drawn.density)
        outer.pressure = select(is_held, pressure, drawn.pressure)
    for axis in range(DIM):
        outer.velocity[axis] += (entering - ambient.speed) * ambient.toward[axis]
    let_out(inner, pressure, wave.braking, onset(contact / vmin(inner.sound, ambient.sound)), gamma, outer)


cdef inline void inflow(const Approach* inner, double gamma, Primitive* outer) noexcept nogil:
    """Draws on the total state in `outer`, along its unit velocity. Gas blows back against the total pressure."""
    cdef Primitive reservoir = outer[0]
    cdef vec slant = vmax(1e-9, -dot(reservoir.velocity, inner.toward))
    cdef vec speed = draw_in(inner, &reservoir, splat(0), slant, gamma, outer)
    cdef int axis
    for axis in range(DIM):
        outer.velocity[axis] = speed * reservoir.velocity[axis]
    if every(speed > 0):
        return
    cdef Wave wave = wave_to(inner, reservoir.pressure, gamma)
    cdef vec contact = select(speed > 0, 0, vmax(0, inner.speed - wave.braking))
    cdef vec sound = vmin(inner.sound, sound_speed(&reservoir, splat(gamma)))
    for axis in range(DIM):
        outer.velocity[axis] += contact * inner.toward[axis]
    let_out(inner, reservoir.pressure, wave.braking, onset(contact / sound), gamma, outer)


cdef inline void reflect(const vec* inner, const vec* normal, vec* ghost) noexcept nogil:
    cdef vec through = dot(inner + 1, normal)
    cdef int axis
    ghost[0] = inner[0]
    for axis in range(DIM):
        ghost[1 + axis] = inner[1 + axis] - 2 * through * normal[axis]
    ghost[NVAR - 1] = inner[NVAR - 1]


cdef inline void gather_state(const double* array, const int64_t* starts, int point, vec* state) noexcept nogil:
    cdef const double* addresses[LANES]
    cdef int lane, v
    for lane in range(LANES):
        addresses[lane] = array + starts[lane] + point * NVAR * LANES
    for v in range(NVAR):
        state[v] = gather(addresses, v * LANES)


cdef inline void read_state(const vec* state, double gamma, Primitive* gas) noexcept nogil:
    to_primitive(state, gamma, gas)
    gas.pressure = vmax(1e-15 * state[NVAR - 1], gas.pressure)  # rounding may leave it just under 0


cdef inline void read_given(const vec* given, Primitive* gas) noexcept nogil:
    cdef int axis
    gas.density = given[0]
    gas.volume = splat(1) / given[0]
    gas.pressure = given[NVAR - 1]
    for axis in range(DIM):
        gas.velocity[axis] = given[1 + axis]


cdef inline void fill_ghosts(
    const Boundary* boundary, int64_t batch, int instant, const Sweep* sweep, const double* traces, double* ghosts
) noexcept nogil:
    """`ghosts` is laid out as the traces are, and may be them."""
    cdef int64_t first_given = min(instant, boundary.instants - 1) * boundary.batches * boundary.points
    cdef double gamma = sweep.gamma
    cdef vec state[NVAR]
    cdef vec mean[NVAR]
    cdef Primitive trace, outer
    cdef Approach inner
    cdef const vec* normal
    cdef vec* ghost
    cdef int64_t index
    cdef int point
    for point in range(boundary.points):
        index = batch * boundary.points + point
        normal = <const vec*>boundary.normals + index * DIM
        ghost = <vec*>(ghosts + boundary.trace_offset) + index * NVAR
        gather_state(traces, boundary.insides + batch * LANES, point, state)
        if boundary.kind == WALL:
            reflect(state, normal, ghost)
            continue
        if boundary.kind == OUTFLOW:
            # Waves that enter come from the cell's mean: fed its own trace, a polynomial grows without limit.
            gather_state(sweep.cells.mean, boundary.means + batch * LANES, 0, mean)
            read_state(mean, gamma, &outer)
        else:
            read_given(<const vec*>boundary.given + (first_given + index) * NVAR, &outer)
        if boundary.kind != STATE:
            read_state(state, gamma, &trace)
            approach(&trace, normal, 1, gamma, &inner)
            if boundary.kind == PRESSURE_OUTFLOW:
                pressure_outflow(&inner, gamma, &outer)
            elif boundary.kind == INFLOW:
                inflow(&inner, gamma, &outer)
            else:
                farfield(&inner, gamma, &outer)
        to_conserved(&outer, gamma, ghost)
