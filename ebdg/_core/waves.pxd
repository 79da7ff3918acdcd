"""The exact Riemann problem at a face. Each side is joined to the contact by a shock or by an expansion fan."""

from ebdg._core.flux cimport between
from ebdg._core.gas cimport Primitive, dot, sound_speed
from ebdg._core.simd cimport DIM, every, mask, select, splat, vabs, vec, vmax, vmin, vpow, vsqrt


cdef enum:
    MOST_ITERATIONS = 40


cdef struct Approach:
    # The gas on one side, before its wave has passed. `toward` is the unit normal from it to the face.
    Primitive gas
    vec toward[DIM]
    vec speed, sound


cdef struct Wave:
    vec braking, slope  # the speed toward the face that the gas loses, and its derivative by the pressure


cdef inline void approach(
    const Primitive* gas, const vec* normal, double sign, double gamma, Approach* side
) noexcept nogil:
    cdef int axis
    side.gas = gas[0]
    for axis in range(DIM):
        side.toward[axis] = sign * normal[axis]
    side.speed = dot(gas.velocity, side.toward)
    side.sound = sound_speed(gas, splat(gamma))


cdef inline vec onset(vec mach) noexcept nogil:
    """Rises smoothly from 0 to 1 between Mach 0 and 0.005, so that no state jumps as a wave crosses the face."""
    cdef vec share = vmin(1, vmax(200 * mach, 0))
    return share * share * (3 - 2 * share)


cdef inline bint settle(vec* value, vec better, vec scale, vec* unrest) noexcept nogil:
    """Takes a step of Newton's method, and tells whether all lanes have converged.

    A lane rests after a step of 1e-8, which leaves only rounding, so its result does not depend on the other lanes.
    """
    cdef mask moves = unrest[0] > 0
    unrest[0] = select(moves, vabs(better - value[0]) - 1e-8 * scale, 0)
    value[0] = select(moves, better, value[0])
    return every(unrest[0] <= 0)


cdef inline vec shock_mass_flux(const Approach* side, vec pressure, double gamma) noexcept nogil:
    return vsqrt(side.gas.density * (0.5 * (gamma + 1) * pressure + 0.5 * (gamma - 1) * side.gas.pressure))


cdef inline Wave wave_to(const Approach* side, vec pressure, double gamma) noexcept nogil:
    """The wave curve: what it takes to bring a side to this pressure."""
    cdef vec ahead = side.gas.pressure, cooling
    cdef vec inverse = splat(1) / shock_mass_flux(side, pressure, gamma), braking = (pressure - ahead) * inverse
    cdef vec slope = inverse * (1 - 0.25 * (gamma + 1) * side.gas.density * braking * inverse)
    # The two branches differ at third order, so the shock's serves the weakest fans too, without a power.
    cdef mask is_shock = pressure > (1 - 1e-5) * ahead
    if not every(is_shock):
        cooling = vpow(pressure / ahead, 0.5 - 0.5 / gamma)  # of the speed of sound
        braking = select(is_shock, braking, 2 / (gamma - 1) * side.sound * (cooling - 1))
        slope = select(is_shock, slope, side.sound * cooling / (gamma * pressure))
    return Wave(braking, slope)


cdef inline vec contact_pressure(
    const Approach* left, const Approach* right, double gamma, vec* left_braking, vec* right_braking
) noexcept nogil:
    """Where the two wave curves meet, or nearly 0 if the sides part and leave a vacuum."""
    cdef vec left_impedance = left.gas.density * left.sound, right_impedance = right.gas.density * right.sound
    cdef vec closing = left.speed + right.speed, lower = vmin(left.gas.pressure, right.gas.pressure)
    cdef vec acoustic = (
        right_impedance * left.gas.pressure + left_impedance * (right.gas.pressure + right_impedance * closing)
    ) / (left_impedance + right_impedance)
    cdef vec pressure = vmax(acoustic, 0.01 * lower), vacuum = 1e-8 * lower, unrest = splat(1), better
    cdef Wave back, forth
    cdef int _iteration
    left_braking[0] = right_braking[0] = splat(0)
    # The curves are concave, so Newton's method converges from below, and overshoots at most once from above.
    for _iteration in range(MOST_ITERATIONS):
        back, forth = wave_to(left, pressure, gamma), wave_to(right, pressure, gamma)
        better = pressure + (closing - back.braking - forth.braking) / (back.slope + forth.slope)
        better = vmax(better, vmax(0.01 * pressure, vacuum))
        left_braking[0] = select(unrest > 0, back.braking + back.slope * (better - pressure), left_braking[0])
        right_braking[0] = select(unrest > 0, forth.braking + forth.slope * (better - pressure), right_braking[0])
        if settle(&pressure, better, better, &unrest):
            break
    return pressure


cdef inline void state_at_face(
    const Approach* side, vec pressure, vec braking, double gamma, Primitive* gas
) noexcept nogil:
    """The side's gas on the face: behind its wave, ahead of one that is swept across, or sonic within a fan."""
    cdef vec ahead = side.gas.pressure
    cdef vec passed = onset(1 - side.gas.density * side.speed / shock_mass_flux(side, pressure, gamma))
    cdef vec compression = ((gamma + 1) * pressure + (gamma - 1) * ahead) / (
        (gamma - 1) * pressure + (gamma + 1) * ahead
    )

    # In a fan, the speed of sound over that ahead of it.
    cdef vec scale = splat(0.5 * (gamma - 1)) / side.sound
    cdef vec at_tail = 1 + scale * braking, at_sonic = 2 / (gamma + 1) * (1 + scale * side.speed)
    cdef vec cooling = vmin(1, vmax(at_tail, at_sonic))
    cdef vec expanded = select(at_sonic > at_tail, ahead, pressure)
    cdef mask is_off_face = vmin(at_sonic - at_tail, 1 - at_sonic) <= 0
    if not every(is_off_face):
        expanded = select(is_off_face, expanded, ahead * vpow(cooling, 2 * gamma / (gamma - 1)))

    cdef mask is_shock = pressure > ahead
    cdef vec lost = select(is_shock, passed * braking, 2 / (gamma - 1) * side.sound * (cooling - 1))
    cdef int axis
    gas.pressure = select(is_shock, between(ahead, pressure, passed), expanded)
    gas.density = side.gas.density * select(
        is_shock, between(splat(1), compression, passed), expanded / (ahead * cooling * cooling)
    )
    for axis in range(DIM):
        gas.velocity[axis] = side.gas.velocity[axis] - lost * side.toward[axis]
