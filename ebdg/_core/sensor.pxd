"""The shock sensor: how fast a cell's modes are damped. docs/method.md gives the formulas.

Only pressure and velocity are sensed, and only in compression, so contacts, shear and expansions stay sharp.
"""

from ebdg._core.faces cimport FaceSums
from ebdg._core.gas cimport Primitive, dot, linearise, to_primitive
from ebdg._core.layout cimport Group
from ebdg._core.simd cimport DIM, NVAR, every, mask, select, splat, vec, vmax, vmin, vsqrt


cdef extern from *:
    """
    #define QUIET 0.018
    #define ROUGH 0.1
    #define RAMP 0.12
    #define GENTLE 0.005
    """
    const double QUIET   # variations under this size are no shock, however rough
    const double ROUGH   # the roughness at which damping sets in
    const double RAMP    # how much more gives half of it
    const double GENTLE  # the compression under which the rate is linear in it, for the sake of Newton's method


cdef struct Size:
    # Of a change: (dp / (gamma p))^2 and |du|^2 / c^2. In sound and in a weak shock the two are equal.
    vec pressure, velocity


cdef struct Yardstick:
    const vec* mean
    Primitive gas
    Size of_unit  # changes of pressure and velocity


cdef inline void set_yardstick(const vec* mean, double gamma, Yardstick* stick) noexcept nogil:
    stick.mean = mean
    to_primitive(mean, gamma, &stick.gas)
    cdef vec per_pressure = splat(1) / (gamma * stick.gas.pressure)
    stick.of_unit = Size(per_pressure * per_pressure, per_pressure * stick.gas.density)


cdef inline vec velocity_jumps(const Yardstick* stick, const FaceSums* faces) noexcept nogil:
    return faces.velocity_jump * stick.of_unit.velocity


cdef inline vec size_of_jumps(const Yardstick* stick, const FaceSums* faces) noexcept nogil:
    """In hypersonic flow the pressure can jump alone, by the error in the kinetic energy. That is no wave."""
    cdef vec velocity = velocity_jumps(stick, faces)
    return 2. / 3 * (velocity + 2 * vmin(faces.pressure_jump * stick.of_unit.pressure, 4 * velocity))


cdef inline Size variation(
    const Group* group, const Yardstick* stick, const vec* nodes, const vec* other_points, double gamma
) noexcept nogil:
    """The mean size of the departure from the cell's mean."""
    cdef vec change[NVAR]
    cdef vec push[DIM]
    cdef vec pressure, pressures = splat(0), pushes = splat(0)
    cdef const vec* state
    cdef int point, v
    for point in range(group.volume_points):
        state = nodes + point * NVAR if point < group.nodes else other_points + (point - group.nodes) * NVAR
        for v in range(NVAR):
            change[v] = state[v] - stick.mean[v]
        pressure = linearise(&stick.gas, change, gamma, push)
        pressures += group.volume_weights[point] * pressure * pressure
        pushes += group.volume_weights[point] * dot(push, push)
    cdef vec velocities = pushes * stick.gas.volume * stick.gas.volume
    return Size(pressures * stick.of_unit.pressure, velocities * stick.of_unit.velocity)


cdef inline vec damping_rate(
    const Group* group, const Yardstick* stick, const FaceSums* faces, const vec* nodes, const vec* other_points,
    double gamma,
) noexcept nogil:
    cdef bint is_linear = group.modes == 1
    cdef double threshold = 2 * ROUGH if is_linear else ROUGH
    cdef vec jump = size_of_jumps(stick, faces)
    cdef mask clear = (jump <= threshold * threshold * QUIET * QUIET) | (faces.divergence >= 0)
    if every(clear):
        return splat(0)

    cdef Size inside = variation(group, stick, nodes, other_points, gamma)
    cdef vec whole = inside.pressure + inside.velocity
    cdef vec roughness = vsqrt(jump / (whole + QUIET * QUIET))
    if is_linear:  # such cells jump in smooth flow too; but where pressure hardly varies, the flow only turns
        roughness *= vmin(2 * (inside.pressure + jump) / (whole + jump), 1)
    cdef vec excess = vmax(roughness - threshold, 0)
    cdef vec compression = vmax(-faces.divergence, 0)
    cdef vec root = vsqrt(vsqrt(compression / faces.frequency + GENTLE))
    return select(clear, 0, excess * compression / ((excess + RAMP) * root))
