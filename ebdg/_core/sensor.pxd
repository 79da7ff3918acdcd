"""The shock sensor: how fast a cell's modes are damped. docs/method.md gives the formulas.

Only pressure and velocity are sensed, and only in compression, so contacts, shear and expansions stay sharp.
"""

from ebdg._core.faces cimport FaceSums
from ebdg._core.gas cimport Primitive, dot, to_primitive
from ebdg._core.layout cimport Group
from ebdg._core.product cimport multiply
from ebdg._core.simd cimport DIM, NVAR, every, mask, select, splat, vec, vmax, vmin, vsqrt


cdef extern from *:
    """
    #define QUIET 0.015
    #define ROUGH 0.18
    #define RAMP 0.12
    #define STRENGTH 3.0
    #define TOP_OVER_JUMP 10.0
    #define GENTLE 0.002
    """
    const double QUIET          # variations under this size are no shock, however rough
    const double ROUGH          # the roughness at which damping sets in
    const double RAMP           # how much more gives half of its strength
    const double STRENGTH
    const double TOP_OVER_JUMP  # the most that the top modes count for, so that small jumps alone clear a cell
    const double GENTLE         # the compression under which the rate is linear in it, for Newton's method's sake


cdef struct Yardstick:
    # Measures a change of state about a mean: (dp / (gamma p))^2 + |du|^2 / c^2.
    Primitive gas
    vec per_pressure2, per_velocity2


cdef inline void set_yardstick(const vec* mean, double gamma, Yardstick* stick) noexcept nogil:
    to_primitive(mean, gamma, &stick.gas)
    cdef vec per_pressure = splat(1) / (gamma * stick.gas.pressure)
    stick.per_pressure2, stick.per_velocity2 = per_pressure * per_pressure, per_pressure * stick.gas.density


cdef inline vec size_of_jumps(const Yardstick* stick, const FaceSums* faces) noexcept nogil:
    return faces.pressure_jump * stick.per_pressure2 + faces.velocity_jump * stick.per_velocity2


cdef inline vec size_of(const Yardstick* stick, const vec* change, double gamma) noexcept nogil:
    """Of a change in the conserved variables, linearised."""
    cdef const vec* velocity = stick.gas.velocity
    cdef vec push[DIM]
    cdef int axis
    for axis in range(DIM):
        push[axis] = change[1 + axis] - velocity[axis] * change[0]
    cdef vec heat = change[NVAR - 1] - dot(velocity, push) - 0.5 * dot(velocity, velocity) * change[0]
    return (
        heat * heat * ((gamma - 1) * (gamma - 1) * stick.per_pressure2)
        + dot(push, push) * (stick.per_velocity2 * stick.gas.volume * stick.gas.volume)
    )


cdef inline vec variation(
    const Yardstick* stick, const vec* states, const double* weights, int count, const vec* about, double gamma
) noexcept nogil:
    cdef vec change[NVAR]
    cdef vec total = splat(0)
    cdef int point, v
    for point in range(count):
        for v in range(NVAR):
            change[v] = states[point * NVAR + v] - about[v]
        total += weights[point] * size_of(stick, change, gamma)
    return total


cdef inline vec damping_rate(
    const Group* group, const Yardstick* stick, const FaceSums* faces, double gamma,
    const vec* nodes, const vec* other_points, vec* modes,
) noexcept nogil:
    """Leaves the state's low modes in `modes`, unless the rate is 0 in every lane."""
    cdef vec jump = size_of_jumps(stick, faces)
    cdef mask clear = ((1 + TOP_OVER_JUMP) * jump <= ROUGH * ROUGH * QUIET * QUIET) | (faces.divergence >= 0)
    if every(clear):
        return splat(0)

    multiply(&group.to_modes, nodes, modes, NULL)
    cdef int mode, others = group.volume_points - group.nodes
    cdef vec whole = (
        variation(stick, nodes, group.volume_weights, group.nodes, modes, gamma)
        + variation(stick, other_points, group.volume_weights + group.nodes, others, modes, gamma)
    )
    cdef double of_rest = group.mode_roughness[group.modes]
    cdef vec top = of_rest * whole
    for mode in range(1, group.modes):
        top += (group.mode_roughness[mode] - of_rest) * size_of(stick, modes + mode * NVAR, gamma)
    cdef vec roughness = vsqrt((jump + vmin(vmax(top, 0), TOP_OVER_JUMP * jump)) / (whole + QUIET * QUIET))
    cdef vec excess = vmax(roughness - ROUGH, 0), compression = vmax(-faces.divergence, 0)
    cdef vec root = vsqrt(vsqrt(compression / faces.frequency + GENTLE))
    return select(clear, 0, STRENGTH * excess * compression / ((excess + RAMP) * root))
