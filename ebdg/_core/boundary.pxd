"""Ghost states: what a boundary face's Riemann problem sees outside. Normals are outward and of unit length."""

from libc.stdint cimport int64_t

from ebdg._core.gas cimport Primitive, dot, sound_speed, to_conserved, to_primitive
from ebdg._core.layout cimport FARFIELD, INFLOW, OUTFLOW, PRESSURE_OUTFLOW, WALL, Boundary
from ebdg._core.simd cimport DIM, LANES, NVAR, gather, mask, select, splat, vec, vmax, vmin, vpow, vsqrt


cdef inline void choose(mask condition, const Primitive* chosen, Primitive* gas) noexcept nogil:
    cdef int axis
    gas.density = select(condition, chosen.density, gas.density)
    gas.pressure = select(condition, chosen.pressure, gas.pressure)
    for axis in range(DIM):
        gas.velocity[axis] = select(condition, chosen.velocity[axis], gas.velocity[axis])


cdef inline void pass_sound(Primitive* gas, vec pressure, vec crossing, const vec* normal, double gamma) noexcept nogil:
    """Sets the pressure and the normal velocity as sound does: entropy and tangential velocity stay."""
    cdef vec push = crossing - dot(gas.velocity, normal)
    cdef int axis
    gas.density *= vpow(pressure / gas.pressure, 1 / gamma)
    gas.pressure = pressure
    for axis in range(DIM):
        gas.velocity[axis] += push * normal[axis]


cdef inline void farfield(const Primitive* inner, const vec* normal, double gamma, Primitive* outer) noexcept nogil:
    """Keeps the waves that leave, and takes those that enter from `outer`, which becomes the ghost."""
    cdef Primitive far = outer[0]
    cdef vec inner_sound = sound_speed(inner, splat(gamma)), far_sound = sound_speed(&far, splat(gamma))
    cdef vec inner_crossing = dot(inner.velocity, normal), far_crossing = dot(far.velocity, normal)
    cdef vec inner_impedance = inner.density * inner_sound, far_impedance = far.density * far_sound
    cdef vec crossing = (
        inner_impedance * inner_crossing + far_impedance * far_crossing + inner.pressure - far.pressure
    ) / (inner_impedance + far_impedance)
    # Linear acoustics can overshoot a strong expansion into negative pressure.
    cdef vec pressure = vmax(
        0.1 * vmin(inner.pressure, far.pressure), inner.pressure + inner_impedance * (inner_crossing - crossing)
    )
    choose(crossing > 0, inner, outer)
    pass_sound(outer, pressure, crossing, normal, gamma)
    choose(inner_crossing >= inner_sound, inner, outer)
    choose(far_crossing <= -far_sound, &far, outer)


cdef inline void pressure_outflow(
    const Primitive* inner, const vec* normal, double gamma, Primitive* outer
) noexcept nogil:
    """Holds `outer`'s pressure and keeps the Riemann invariant that leaves, unless the flow is supersonic."""
    cdef vec pressure = outer.pressure, crossing = dot(inner.velocity, normal)
    cdef vec sound = sound_speed(inner, splat(gamma))
    cdef vec sound_lost = sound * (1 - vpow(pressure / inner.pressure, 0.5 - 0.5 / gamma))
    outer[0] = inner[0]
    pass_sound(outer, pressure, crossing + 2 / (gamma - 1) * sound_lost, normal, gamma)
    choose(crossing >= sound, inner, outer)


cdef inline void inflow(const Primitive* inner, const vec* normal, double gamma, Primitive* outer) noexcept nogil:
    """Expands from the total state in `outer`, along its unit velocity, to meet the invariant that leaves."""
    cdef double half = 0.5 * (gamma - 1)
    cdef vec total = gamma * outer.pressure * outer.volume  # c^2 at rest, which is c^2 + half speed^2
    cdef vec leaving = sound_speed(inner, splat(gamma)) + half * dot(inner.velocity, normal)  # c + half u . n
    cdef vec slant = -half * dot(outer.velocity, normal)
    cdef vec square = slant * slant + half
    cdef vec speed = (vsqrt(vmax(0, square * total - half * leaving * leaving)) - slant * leaving) / square
    speed = vmax(0, vmin(vsqrt(total / splat(1 + half)), speed))  # from rest up to choking
    cdef vec cooling = 1 - half * speed * speed / total
    cdef vec thinning = vpow(cooling, 1 / (gamma - 1))
    cdef int axis
    outer.density *= thinning
    outer.pressure *= thinning * cooling
    for axis in range(DIM):
        outer.velocity[axis] *= speed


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


cdef inline void read_given(const vec* given, Primitive* gas) noexcept nogil:
    cdef int axis
    gas.density = given[0]
    gas.volume = splat(1) / given[0]
    gas.pressure = given[NVAR - 1]
    for axis in range(DIM):
        gas.velocity[axis] = given[1 + axis]


cdef inline void fill_ghosts(
    const Boundary* boundary, int64_t batch, const double* given, const double* means, double* traces, double gamma
) noexcept nogil:
    """`given` holds density, velocity and pressure at every point, for the conditions that take values."""
    cdef vec state[NVAR]
    cdef vec mean[NVAR]
    cdef Primitive inner, outer
    cdef const vec* normal
    cdef vec* ghost
    cdef int64_t index
    cdef int point
    for point in range(boundary.points):
        index = batch * boundary.points + point
        normal = <const vec*>boundary.normals + index * DIM
        ghost = <vec*>(traces + boundary.trace_offset) + index * NVAR
        gather_state(traces, boundary.insides + batch * LANES, point, state)
        if boundary.kind == WALL:
            reflect(state, normal, ghost)
            continue
        to_primitive(state, gamma, &inner)
        if boundary.kind == OUTFLOW:
            # Waves that enter come from the cell's mean: fed its own trace, a polynomial grows without limit.
            gather_state(means, boundary.means + batch * LANES, 0, mean)
            to_primitive(mean, gamma, &outer)
        else:
            read_given(<const vec*>given + index * NVAR, &outer)
        if boundary.kind == FARFIELD or boundary.kind == OUTFLOW:
            farfield(&inner, normal, gamma, &outer)
        elif boundary.kind == PRESSURE_OUTFLOW:
            pressure_outflow(&inner, normal, gamma, &outer)
        elif boundary.kind == INFLOW:
            inflow(&inner, normal, gamma, &outer)
        to_conserved(&outer, gamma, ghost)
