"""Riemann fluxes. Normals are as long as the face Jacobian, so speeds here carry that length too."""

from ebdg._core.gas cimport Primitive, dot, fastest_speed, find_velocity
from ebdg._core.layout cimport HLL, HLLC, PROVEN, RUSANOV, FluxKind
from ebdg._core.simd cimport DIM, NVAR, mask, select, splat, vabs, vec, vmax, vmin, vsqrt


cdef struct Side:
    const vec* state
    Primitive gas
    vec crossing, sound  # u . n and c |n|


cdef struct RoeAverage:
    vec density, enthalpy, crossing, sound, sound_squared  # the last is c^2, without |n|
    vec velocity[DIM]


cdef inline void describe(const vec* state, const vec* normal, vec area2, double gamma, Side* side) noexcept nogil:
    # From rho p, which needs no division, so that the square root need not wait for one.
    cdef vec rho_p = (gamma - 1) * (state[0] * state[NVAR - 1]) - 0.5 * (gamma - 1) * dot(state + 1, state + 1)
    side.state = state
    find_velocity(state, &side.gas)
    side.gas.pressure = rho_p * side.gas.volume
    side.crossing = dot(state + 1, normal) * side.gas.volume
    side.sound = vsqrt(vmax(0, gamma * area2 * rho_p)) * side.gas.volume


cdef inline void average(
    const Side* left, const Side* right, const vec* normal, vec area2, double gamma, RoeAverage* roe
) noexcept nogil:
    cdef vec ratio = vsqrt(right.gas.density * left.gas.volume)
    cdef vec of_left = splat(1) / (1 + ratio), of_right = ratio * of_left
    cdef vec jump[DIM]
    cdef int axis
    for axis in range(DIM):
        roe.velocity[axis] = of_left * left.gas.velocity[axis] + of_right * right.gas.velocity[axis]
        jump[axis] = right.gas.velocity[axis] - left.gas.velocity[axis]
    roe.density = ratio * left.gas.density
    # A sum of positive terms: (gamma - 1) (H - u^2 / 2) cancels in hypersonic flow.
    roe.sound_squared = (
        gamma * (of_left * left.gas.pressure * left.gas.volume + of_right * right.gas.pressure * right.gas.volume)
        + 0.5 * (gamma - 1) * of_left * of_right * dot(jump, jump)
    )
    roe.enthalpy = roe.sound_squared * (1 / (gamma - 1)) + 0.5 * dot(roe.velocity, roe.velocity)
    roe.crossing = dot(roe.velocity, normal)
    roe.sound = vsqrt(roe.sound_squared * area2)


cdef inline void combine(
    const Side* left, const Side* right, vec of_left, vec of_right, vec damping, const vec* normal, vec* flux
) noexcept nogil:
    """of_left F(left) + of_right F(right) - damping (right - left), gathered by state: F = U u.n + p (0, n, u.n)."""
    cdef vec left_rate = of_left * left.crossing, right_rate = of_right * right.crossing
    cdef vec pressure = of_left * left.gas.pressure + of_right * right.gas.pressure
    cdef int v
    for v in range(NVAR):
        flux[v] = (left_rate + damping) * left.state[v] + (right_rate - damping) * right.state[v]
    for v in range(DIM):
        flux[1 + v] += pressure * normal[v]
    flux[NVAR - 1] += left_rate * left.gas.pressure + right_rate * right.gas.pressure


cdef inline void rusanov(const Side* left, const Side* right, vec speed, const vec* normal, vec* flux) noexcept nogil:
    combine(left, right, splat(0.5), splat(0.5), 0.5 * speed, normal, flux)


cdef inline void hll(
    const Side* left, const Side* right, vec slowest, vec fastest, const vec* normal, vec* flux
) noexcept nogil:
    cdef vec back = vmin(0, slowest), forth = vmax(0, fastest)
    cdef vec scale = splat(1) / (forth - back)
    combine(left, right, scale * forth, -scale * back, -scale * forth * back, normal, flux)


cdef inline void hllc(
    const Side* left, const Side* right, vec slowest, vec fastest, const vec* normal, vec area2, vec* flux
) noexcept nogil:
    """Toro's form in which the star flux is a blend of the upwind side's flux and the star pressure's."""
    cdef vec left_mass = left.gas.density * (slowest - left.crossing)
    cdef vec right_mass = right.gas.density * (fastest - right.crossing)
    cdef vec contact = (
        (right.gas.pressure - left.gas.pressure) * area2 + left_mass * left.crossing - right_mass * right.crossing
    ) / (left_mass - right_mass)
    cdef vec star_pressure = 0.5 * (
        left.gas.pressure + right.gas.pressure
        + (left_mass * (contact - left.crossing) + right_mass * (contact - right.crossing)) / area2
    )
    cdef mask from_left = contact > 0
    # With the wave at rest the blend is the upwind flux alone, which covers supersonic flow.
    cdef vec wave = select(from_left, vmin(0, slowest), vmax(0, fastest))
    cdef vec share = select(wave == 0, 0, wave / (wave - contact))
    cdef int v
    combine(left, right, select(from_left, 1 - share, 0), select(from_left, 0, 1 - share), splat(0), normal, flux)
    for v in range(NVAR):
        flux[v] += share * contact * select(from_left, left.state[v], right.state[v])
    for v in range(DIM):
        flux[1 + v] += share * star_pressure * normal[v]
    flux[NVAR - 1] += share * star_pressure * contact


cdef inline vec entropy_fixed(vec speed, vec spread) noexcept nogil:
    """Harten's rounded |speed|, over the width by which the wave spreads: no expansion shock can stand."""
    cdef vec width = 2 * spread
    return select(vabs(speed) < width, 0.5 * (speed * speed / width + width), vabs(speed))


cdef inline void roe_flux(
    const Side* left, const Side* right, const RoeAverage* roe, const vec* normal, vec area2, vec* flux
) noexcept nogil:
    cdef vec pressure_jump = right.gas.pressure - left.gas.pressure
    cdef vec crossing_jump = right.crossing - left.crossing, sound_jump = right.sound - left.sound
    cdef vec advection = vabs(roe.crossing)
    # Every wave is damped at |u . n|; the two acoustic waves add what their own speeds exceed that by.
    cdef vec back = entropy_fixed(roe.crossing - roe.sound, crossing_jump - sound_jump) - advection
    cdef vec forth = entropy_fixed(roe.crossing + roe.sound, crossing_jump + sound_jump) - advection
    cdef vec compression = pressure_jump / roe.sound_squared, impulse = roe.density * crossing_jump / roe.sound
    back *= 0.5 * (compression - impulse)
    forth *= 0.5 * (compression + impulse)
    cdef vec mass = forth + back, push = (forth - back) * roe.sound / area2
    cdef int axis
    rusanov(left, right, advection, normal, flux)
    flux[0] -= 0.5 * mass
    for axis in range(DIM):
        flux[1 + axis] -= 0.5 * (mass * roe.velocity[axis] + push * normal[axis])
    flux[NVAR - 1] -= 0.5 * (mass * roe.enthalpy + push * roe.crossing)


cdef inline vec riemann_flux(
    FluxKind kind, const vec* inner, const vec* outer, const vec* normal, double gamma, double speed_factor, vec* flux
) noexcept nogil:
    """Writes the flux out of the cell, and returns the greater |u . n| + c |n| of the two sides."""
    cdef Side left, right
    cdef RoeAverage roe
    cdef vec area2 = dot(normal, normal), slowest, fastest
    cdef int v
    describe(inner, normal, area2, gamma, &left)
    describe(outer, normal, area2, gamma, &right)
    cdef vec speed = vmax(vabs(left.crossing) + left.sound, vabs(right.crossing) + right.sound)

    if kind == RUSANOV:
        rusanov(&left, &right, speed, normal, flux)
    elif kind == PROVEN:
        fastest = vmax(fastest_speed(&left.gas, gamma), fastest_speed(&right.gas, gamma))
        rusanov(&left, &right, speed_factor * fastest * vsqrt(area2), normal, flux)
    else:
        average(&left, &right, normal, area2, gamma, &roe)
        slowest = vmin(left.crossing - left.sound, roe.crossing - roe.sound)  # Einfeldt's estimates
        fastest = vmax(right.crossing + right.sound, roe.crossing + roe.sound)
        if kind == HLL:
            hll(&left, &right, slowest, fastest, normal, flux)
        elif kind == HLLC:
            hllc(&left, &right, slowest, fastest, normal, area2, flux)
        else:
            roe_flux(&left, &right, &roe, normal, area2, flux)
        for v in range(NVAR):  # a face that a map collapses, on an axis say, carries nothing
            flux[v] = select(area2 == 0, 0, flux[v])
    return speed
