"""A Runge-Kutta stage's sum of registers. Gas without a residual keeps its bits, so its batch can be passed over."""

from libc.stdint cimport int64_t

from ebdg._core.layout cimport Blend, Sweep
from ebdg._core.simd cimport NVAR, every, mask, vabs, vec, vsqrt


cdef extern from *:
    """
    #define ROUNDING 1e-14
    """
    const double ROUNDING  # of a residual, relative to the stiffness times the state


cdef inline mask is_still(const vec* rates, int nodes, const vec* mean, vec stiffness) noexcept nogil:
    """Whether the rates are mere rounding, which would otherwise keep a whole uniform stream astir."""
    cdef vec of_density = ROUNDING * stiffness * mean[0], of_energy = ROUNDING * stiffness * mean[NVAR - 1]
    cdef mask still = vabs(rates[0]) <= of_density
    if every(still == 0):
        return still
    cdef vec of_momentum = vsqrt(of_density * of_energy)
    cdef int node, v
    for node in range(nodes):
        for v in range(NVAR):
            still &= vabs(rates[node * NVAR + v]) <= (
                of_density if v == 0 else of_energy if v == NVAR - 1 else of_momentum
            )
    return still


cdef inline vec blend(
    Blend weights, const vec* start, const vec* current, const vec* saved, vec change, int index
) noexcept nogil:
    """Registers of weight 0 are not read: that saves their bandwidth, and they may hold anything."""
    cdef vec total = weights.rate * change
    if weights.start != 0:
        total += weights.start * (start[index] - current[index])
    if weights.saved != 0:
        total += weights.saved * (saved[index] - current[index])
    return current[index] + total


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


cdef inline const double* other_register(const Sweep* sweep) noexcept nogil:
    """The one that a stage's update touches besides the current state, if there is one."""
    if sweep.saves or sweep.update.saved != 0:
        return sweep.saved
    return sweep.start if sweep.update.start != 0 and sweep.start != sweep.current else sweep.target
