"""Smooth hypersonic flow, in which pressure is a small difference of large energies.

Its error is then of the size of the kinetic energy of the velocity's variation in a cell, or over a stage. Limiting
would turn that energy into heat, and the disturbance would set off the limiter in the next cell.
"""

from libc.stdint cimport int64_t

from ebdg._core.faces cimport FaceSums
from ebdg._core.gas cimport dot, linearise
from ebdg._core.layout cimport Group
from ebdg._core.means cimport find_mean
from ebdg._core.sensor cimport Yardstick, variation, velocity_jumps
from ebdg._core.simd cimport DIM, NVAR, every, splat, vec, vmax, vmin, vsqrt


cdef extern from *:
    """
    #define HYPERSONIC 5.0
    #define SMOOTH 50.0
    #define ACCELERATION_STIFFNESS 20.0
    """
    const double HYPERSONIC              # the Mach number above which the bound may give way
    const double SMOOTH                  # how far the velocity's variation in a cell must exceed its jumps for that
    const double ACCELERATION_STIFFNESS  # one step changes the velocity by about half the speed of sound at most


cdef inline vec slack_in_bound(
    const Group* group, const Yardstick* stick, const FaceSums* faces, const vec* nodes, const vec* other_points,
    double gamma,
) noexcept nogil:
    """The share of its entropy bound that a cell may miss."""
    cdef vec beyond = dot(stick.gas.velocity, stick.gas.velocity) * stick.of_unit.velocity - HYPERSONIC * HYPERSONIC
    if every(beyond <= 0):
        return splat(0)
    cdef vec inside = variation(group, stick, nodes, other_points, gamma).velocity
    return vmin(vmax(vmin(1e-3 * beyond, 2 * (inside - SMOOTH * velocity_jumps(stick, faces))), 0), 1)


cdef inline vec stiffness_of_acceleration(
    const Group* group, int64_t batch, const Yardstick* stick, const vec* rates, vec factor, vec slack, double gamma
) noexcept nogil:
    """It counts in full where the bound gives way by a hundredth."""
    cdef vec change[NVAR]
    cdef vec push[DIM]
    find_mean(group, batch, rates, change)
    linearise(&stick.gas, change, gamma, push)
    cdef vec acceleration = factor * stick.gas.volume * vsqrt(dot(push, push) * stick.of_unit.velocity)
    return ACCELERATION_STIFFNESS * acceleration * vmin(100 * slack, 1)
