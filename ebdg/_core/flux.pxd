"""Riemann fluxes. Normals are as long as the face Jacobian, so speeds here carry that length too."""

from ebdg._core.gas cimport Primitive, dot, fastest_speed, find_velocity, to_primitive
from ebdg._core.layout cimport AUTO, HLL, HLLC, PROVEN, RUSANOV, FluxKind
from ebdg._core.simd cimport DIM, NVAR, every, mask, select, splat, vabs, vec, vmax, vmin, vsqrt


cdef extern from *:
    """
    #define TINY 1e-300
    """
    const double TINY  # in a divisor, so that a face without area, on an axis say, carries nothing


cdef struct Side:
    const vec* state
    vec pressure, crossing, sound  # p, u . n and c |n|


cdef struct Mix:
    # The flux of_left U(left) + of_right U(right) + (0, pressure n, work). All but Roe's have this form.
    vec of_left, of_right, pressure, work


cdef struct RoeAverage:
    vec density, enthalpy, crossing, sound, sound_squared  # the last is c^2, without |n|
    vec velocity[DIM]


cdef inline vec describe(const vec* state, const vec* normal, vec area2, double gamma, Side* side) noexcept nogil:
    """Returns 1 / density."""
    # From rho p, which needs no division, so that the square root need not wait for one.
    cdef vec rho_p = (gamma - 1) * (state[0] * state[NVAR - 1]) - 0.5 * (gamma - 1) * dot(state + 1, state + 1)
    cdef vec volume = splat(1) / state[0]
    side.state = state
    side.pressure = rho_p * volume
    side.crossing = dot(state + 1, normal) * volume
    side.sound = vsqrt(vmax(0, gamma * area2 * rho_p)) * volume
    return volume


cdef inline void average(
    const Side* left, const Side* right, const vec* normal, vec area2, double gamma, RoeAverage* roe
) noexcept nogil:
    cdef Primitive one, other
    find_velocity(left.state, &one)
    find_velocity(right.state, &other)
    cdef vec ratio = vsqrt(other.density * one.volume)
    cdef vec of_left = splat(1) / (1 + ratio), of_right = ratio * of_left
    cdef vec jump[DIM]
    cdef int axis
    for axis in range(DIM):
        roe.velocity[axis] = of_left * one.velocity[axis] + of_right * other.velocity[axis]
        jump[axis] = other.velocity[axis] - one.velocity[axis]
    roe.density = ratio * one.density
    # A sum of positive terms: (gamma - 1) (H - u^2 / 2) cancels in hypersonic flow.
    roe.sound_squared = (
        gamma * (of_left * left.pressure * one.volume + of_right * right.pressure * other.volume)
        + 0.5 * (gamma - 1) * of_left * of_right * dot(jump, jump)
    )
    roe.enthalpy = roe.sound_squared * (1 / (gamma - 1)) + 0.5 * dot(roe.velocity, roe.velocity)
    roe.crossing = dot(roe.velocity, normal)
    roe.sound = vsqrt(roe.sound_squared * area2)


cdef inline void assemble(Mix mix, const Side* left, const Side* right, const vec* normal, vec* flux) noexcept nogil:
    cdef int v
    for v in range(NVAR):
        flux[v] = mix.of_left * left.state[v] + mix.of_right * right.state[v]
    for v in range(DIM):
        flux[1 + v] += mix.pressure * normal[v]
    flux[NVAR - 1] += mix.work


cdef inline Mix weighted(const Side* left, const Side* right, vec of_left, vec of_right, vec damping) noexcept nogil:
    """of_left F(left) + of_right F(right) - damping (right - left), where F = U u.n + p (0, n, u.n)."""
    cdef vec left_rate = of_left * left.crossing, right_rate = of_right * right.crossing
    return Mix(
        left_rate + damping,
        right_rate - damping,
        of_left * left.pressure + of_right * right.pressure,
        left_rate * left.pressure + right_rate * right.pressure,
    )


cdef inline Mix rusanov(const Side* left, const Side* right, vec speed) noexcept nogil:
    return weighted(left, right, splat(0.5), splat(0.5), 0.5 * speed)


cdef inline Mix hll(const Side* left, const Side* right, vec slowest, vec fastest) noexcept nogil:
    cdef vec back = vmin(0, slowest), forth = vmax(0, fastest)
    cdef vec scale = splat(1) / (forth - back)
    return weighted(left, right, scale * forth, -scale * back, -scale * forth * back)


cdef inline vec between(vec start, vec end, vec share) noexcept nogil:
    return start + share * (end - start)


cdef inline Mix hllc(const Side* left, const Side* right, vec slowest, vec fastest, vec area2) noexcept nogil:
    """Toro's form, which blends the upwind side's flux with that of the contact's speed and pressure."""
    cdef vec left_mass = left.state[0] * (left.crossing - slowest)
    cdef vec right_mass = right.state[0] * (fastest - right.crossing)
    cdef vec mass = left_mass + right_mass
    cdef vec push = (left.pressure - right.pressure) * area2
    cdef vec momentum = push + left_mass * left.crossing + right_mass * right.crossing
    cdef vec scale = splat(1) / (mass * area2 + TINY), contact = momentum * area2 * scale
    cdef vec star_pressure = scale * (
        (left_mass * right.pressure + right_mass * left.pressure) * area2
        + left_mass * right_mass * (left.crossing - right.crossing)
    )
    cdef mask from_left = momentum > 0
    cdef vec crossing = select(from_left, left.crossing, right.crossing)
    cdef vec pressure = select(from_left, left.pressure, right.pressure)
    # With the wave at rest the blend is the upwind flux alone, which covers supersonic flow.
    cdef vec wave = mass * select(from_left, vmin(0, slowest), vmax(0, fastest))
    cdef vec share = vmax(wave / (wave - momentum), 0)  # 0 / 0 gives 0
    cdef vec carried = between(crossing, contact, share)
    return Mix(
        select(from_left, carried, 0),
        select(from_left, 0, carried),
        between(pressure, star_pressure, share),
        between(pressure * crossing, star_pressure * contact, share),
    )


cdef inline Mix blended(const Side* left, const Side* right, vec area2) noexcept nogil:
    """HLLC, which keeps contacts and shear, turning into Rusanov's quieter flux as the jump in pressure nears 4 %."""
    cdef vec slowest = vmin(left.crossing - left.sound, right.crossing - right.sound)
    cdef vec fastest = vmax(left.crossing + left.sound, right.crossing + right.sound)
    cdef Mix sharp = hllc(left, right, slowest, fastest, area2)
    cdef vec pressures = left.pressure + right.pressure
    cdef vec excess = vabs(left.pressure - right.pressure) - 1e-3 * pressures  # smooth flow is spared the blend
    if every(excess <= 0):
        return sharp
    cdef Mix quiet = rusanov(left, right, vmax(fastest, -slowest))
    cdef vec share = vmin(vmax(50 * excess / pressures, 0), 1)
    return Mix(
        between(sharp.of_left, quiet.of_left, share),
        between(sharp.of_right, quiet.of_right, share),
        between(sharp.pressure, quiet.pressure, share),
        between(sharp.work, quiet.work, share),
    )


cdef inline vec entropy_fixed(vec speed, vec spread) noexcept nogil:
    """Harten's rounded |speed|, over the width by which the wave spreads: no expansion shock can stand."""
    cdef vec width = 2 * spread
    return select(vabs(speed) < width, 0.5 * (speed * speed / width + width), vabs(speed))


cdef inline void roe_flux(
    const Side* left, const Side* right, const RoeAverage* roe, const vec* normal, vec area2, vec* flux
) noexcept nogil:
    cdef vec pressure_jump = right.pressure - left.pressure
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
    assemble(rusanov(left, right, advection), left, right, normal, flux)
    flux[0] -= 0.5 * mass
    for axis in range(DIM):
        flux[1 + axis] -= 0.5 * (mass * roe.velocity[axis] + push * normal[axis])
    flux[NVAR - 1] -= 0.5 * (mass * roe.enthalpy + push * roe.crossing)


cdef inline vec greater_speed(const Side* left, const Side* right) noexcept nogil:
    return vmax(vabs(left.crossing) + left.sound, vabs(right.crossing) + right.sound)


cdef inline vec greater_full_speed(const Side* left, const Side* right, double gamma) noexcept nogil:
    """|u| + c, on which the paper's proof is built."""
    cdef Primitive one, other
    to_primitive(left.state, gamma, &one)
    to_primitive(right.state, gamma, &other)
    return vmax(fastest_speed(&one, gamma), fastest_speed(&other, gamma))


cdef inline void riemann_flux(
    FluxKind kind, const Side* left, const Side* right, const vec* normal, vec area2, double gamma,
    double speed_factor, vec* flux,
) noexcept nogil:
    """The flux from left to right."""
    cdef RoeAverage roe
    cdef vec slowest, fastest
    cdef int v
    if kind == RUSANOV:
        assemble(rusanov(left, right, greater_speed(left, right)), left, right, normal, flux)
        return
    if kind == PROVEN:
        fastest = speed_factor * greater_full_speed(left, right, gamma) * vsqrt(area2)
        assemble(rusanov(left, right, fastest), left, right, normal, flux)
        return
    if kind == AUTO:
        assemble(blended(left, right, area2), left, right, normal, flux)
        return
    average(left, right, normal, area2, gamma, &roe)
    slowest = vmin(left.crossing - left.sound, roe.crossing - roe.sound)  # Einfeldt's estimates
    fastest = vmax(right.crossing + right.sound, roe.crossing + roe.sound)
    if kind == HLL:
        assemble(hll(left, right, slowest, fastest), left, right, normal, flux)
    elif kind == HLLC:
        assemble(hllc(left, right, slowest, fastest, area2), left, right, normal, flux)
    else:
        roe_flux(left, right, &roe, normal, area2, flux)
    for v in range(NVAR):
        flux[v] = select(area2 == 0, 0, flux[v])
