"""Terms that act inside a cell: the pressure's push away from an axis, gravity, and the case's own sources."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from ebdg._core.gas cimport Primitive, dot, linearise, pressure_of, to_primitive
from ebdg._core.layout cimport Forcing, Group, Sweep
from ebdg._core.product cimport multiply
from ebdg._core.simd cimport DIM, NVAR, select, splat, vabs, vec, vmax, vmin, vpow, vsqrt


cdef extern from *:
    """
    #define SOURCE_STIFFNESS 40.0
    """
    # Over the relative rate of change that sources cause: one step changes the gas by a tenth to a quarter at most.
    const double SOURCE_STIFFNESS


cdef struct SourceEffects:
    vec stiffness
    vec entropy_kept  # the least share of p / rho^gamma that a stage leaves


cdef inline bint is_forced(const Sweep* sweep) noexcept nogil:
    return sweep.gravity.values != NULL or sweep.source.values != NULL


cdef inline const vec* forcing_at(const Forcing* forcing, int64_t point, int components) noexcept nogil:
    return <const vec*>forcing.values + (point * components if forcing.varies else 0)


cdef inline void find_forcing(const Sweep* sweep, int64_t point, const vec* state, vec* change) noexcept nogil:
    cdef const vec* gravity
    cdef int v
    for v in range(NVAR):
        change[v] = forcing_at(&sweep.source, point, NVAR)[v] if sweep.source.values else splat(0)
    if sweep.gravity.values:
        gravity = forcing_at(&sweep.gravity, point, DIM)
        for v in range(DIM):
            change[1 + v] += state[0] * gravity[v]
        change[NVAR - 1] += dot(state + 1, gravity)


cdef inline vec relative_rate(
    const Primitive* gas, const vec* change, const Primitive* mean, double gamma
) noexcept nogil:
    """The fastest of the changes in density, in pressure and in velocity over the speed of sound.

    They are set against the cell's mean: at a shock, a single point can be near vacuum step after step.
    """
    cdef vec push[DIM]
    cdef vec of_pressure = vabs(linearise(gas, change, gamma, push)) / mean.pressure
    cdef vec of_velocity = vsqrt(dot(push, push) * mean.volume / (gamma * mean.pressure))
    return vmax(vmax(vabs(change[0]) * mean.volume, of_pressure), of_velocity)


cdef inline vec entropy_kept(
    const vec* state, const Primitive* gas, const vec* change, vec step, double gamma
) noexcept nogil:
    """A stage is the average of a double step of the fluxes and one of the sources, and keeps what both keep."""
    cdef vec pushed[NVAR]
    cdef int v
    for v in range(NVAR):
        pushed[v] = state[v] + 2 * step * change[v]
    cdef vec kept = pressure_of(pushed, gamma) / gas.pressure * vpow(pushed[0] * gas.volume, -gamma)
    return select((pushed[0] > 0) & (kept > 0), kept, 0)


cdef inline SourceEffects add_sources(
    const Sweep* sweep, const Group* group, int64_t batch, const vec* nodes, vec step, vec factor,
    vec* rates, vec* spare,
) noexcept nogil:
    """Adds them to dU/dt, which is `factor` times `rates`."""
    cdef SourceEffects effects = SourceEffects(splat(0), splat(INFINITY))
    cdef int64_t first = batch * group.volume_points
    cdef vec* projected = spare + group.volume_points * NVAR
    cdef const vec* state
    cdef vec change[NVAR]
    cdef Primitive gas, mean
    cdef vec rate
    cdef int point, v
    to_primitive(<const vec*>sweep.cells.mean + (group.first_batch + batch) * NVAR, sweep.gamma, &mean)
    multiply(&group.to_volume, nodes, spare + group.nodes * NVAR, NULL)
    for point in range(group.volume_points):
        state = (nodes if point < group.nodes else <const vec*>spare) + point * NVAR
        to_primitive(state, sweep.gamma, &gas)
        find_forcing(sweep, group.point_offset + first + point, state, change)
        if is_forced(sweep):
            effects.entropy_kept = vmin(effects.entropy_kept, entropy_kept(state, &gas, change, step, sweep.gamma))
            if sweep.surveys:
                rate = relative_rate(&gas, change, &mean, sweep.gamma)
                effects.stiffness = vmax(effects.stiffness, SOURCE_STIFFNESS * rate)
        if group.hoop:
            change[DIM] += gas.pressure * (<const vec*>group.hoop)[first + point]
        for v in range(NVAR):
            spare[point * NVAR + v] = change[v]
    multiply(&group.projection, spare, projected, NULL)
    cdef vec scale = splat(1) / factor
    for v in range(group.nodes * NVAR):
        rates[v] += scale * projected[v]
    return effects
