"""The weak form's right-hand side for one batch."""

from libc.stdint cimport int32_t, int64_t

from ebdg._core.flux cimport riemann_flux
from ebdg._core.gas cimport Primitive, euler_flux, fastest_speed, to_primitive
from ebdg._core.layout cimport AUTO, HLL, HLLC, PROVEN, ROE, RUSANOV, FluxKind, Group, Sweep
from ebdg._core.product cimport multiply
from ebdg._core.simd cimport DIM, LANES, NVAR, gather, prefetch, splat, vec, vmax


cdef inline void volume_fluxes(
    const vec* states, int count, const vec* metric, int metric_stride, double gamma, vec* fluxes, const vec* upcoming
) noexcept nogil:
    """The flux along each reference axis, at each point. As many states of `upcoming` are fetched meanwhile."""
    cdef vec state[NVAR]
    cdef Primitive gas
    cdef int point, axis, v
    for point in range(count):
        for v in range(NVAR):
            state[v] = states[point * NVAR + v]
        prefetch(upcoming + point * NVAR, NVAR)
        if metric_stride:
            prefetch(metric + (point + 8) * metric_stride, DIM * DIM)
        to_primitive(state, gamma, &gas)
        for axis in range(DIM):
            euler_flux(state, &gas, metric + point * metric_stride + axis * DIM, fluxes + (point * DIM + axis) * NVAR)


cdef inline vec face_fluxes(
    FluxKind kind, const Sweep* sweep, const Group* group, int64_t batch, vec* fluxes
) noexcept nogil:
    """The flux at every face point. Returns the faces' wave speeds, weighted by their stiffness."""
    cdef int64_t own = group.trace_offset + batch * group.face_points * NVAR * LANES
    cdef const vec* inner = <const vec*>(sweep.traces + own)
    cdef const vec* normal = <const vec*>group.normals + batch * DIM * (
        group.face_points if group.curved else group.sides
    )
    cdef const int64_t* neighbours = group.neighbours + batch * group.sides * LANES
    cdef const int32_t* twists = group.twists + batch * group.sides * LANES
    cdef const double* traces = sweep.traces
    cdef const int32_t* orders = group.point_orders
    cdef int point_stride = DIM if group.curved else 0, next_batch = group.sides * LANES
    cdef double gamma = sweep.gamma, speed_factor = sweep.speed_factor
    cdef const double* addresses[LANES]
    cdef vec outer[NVAR]
    cdef vec flux[NVAR]
    cdef vec speed, stiffness = splat(0), fastest = splat(0)
    cdef int side, point, lane, v
    for side in range(group.sides):
        speed = splat(0)
        for point in range(group.side_points[side]):
            for lane in range(LANES):
                addresses[lane] = traces + neighbours[lane] + orders[twists[lane] + point]
                # No processor can foresee where the next batch's neighbours lie.
                prefetch(traces + neighbours[next_batch + lane] + point * NVAR * LANES, NVAR)
            for v in range(NVAR):
                outer[v] = gather(addresses, v * LANES)
            speed = vmax(speed, riemann_flux(kind, inner, outer, normal, gamma, speed_factor, flux))
            if kind == PROVEN:
                fastest = vmax(fastest, vmax(fastest_in(inner, gamma), fastest_in(outer, gamma)))
            for v in range(NVAR):
                fluxes[v] = flux[v]
            inner += NVAR
            fluxes += NVAR
            normal += point_stride
        normal += DIM - point_stride
        neighbours += LANES
        twists += LANES
        stiffness += group.side_stiffness[side] * speed
    if kind == PROVEN:
        (<vec*>sweep.cells.speed)[group.first_batch + batch] = fastest
    return stiffness


cdef inline vec fastest_in(const vec* state, double gamma) noexcept nogil:
    cdef Primitive gas
    to_primitive(state, gamma, &gas)
    return fastest_speed(&gas, gamma)


cdef inline void surface_terms(const Sweep* sweep, const Group* group, int64_t batch, vec* fluxes) noexcept nogil:
    """Riemann fluxes at the face points, and from their wave speeds what the next time step needs."""
    cdef int64_t place = group.first_batch + batch
    cdef int jacobians = group.volume_points if group.curved else 1
    cdef vec stiffness, tightest = splat(0)
    cdef int point
    # A constant kind in each call gives each flux a loop of its own.
    if sweep.flux == AUTO:
        stiffness = face_fluxes(AUTO, sweep, group, batch, fluxes)
    elif sweep.flux == RUSANOV:
        stiffness = face_fluxes(RUSANOV, sweep, group, batch, fluxes)
    elif sweep.flux == HLL:
        stiffness = face_fluxes(HLL, sweep, group, batch, fluxes)
    elif sweep.flux == HLLC:
        stiffness = face_fluxes(HLLC, sweep, group, batch, fluxes)
    elif sweep.flux == ROE:
        stiffness = face_fluxes(ROE, sweep, group, batch, fluxes)
    else:
        stiffness = face_fluxes(PROVEN, sweep, group, batch, fluxes)
    if sweep.surveys:
        for point in range(jacobians):
            tightest = vmax(tightest, (<const vec*>group.inverse_jacobians)[batch * jacobians + point])
        (<vec*>sweep.cells.stiffness)[place] = stiffness * tightest


cdef inline void divide_by_jacobian(const Group* group, int64_t batch, vec* rates, vec* spare) noexcept nogil:
    """The weight-adjusted inverse mass matrix of a curved cell: divide at the volume points, and project back."""
    cdef const vec* inverse = <const vec*>group.inverse_jacobians + batch * group.volume_points
    cdef bint collocated = group.volume_points == group.nodes
    cdef vec* divided = rates if collocated else spare
    cdef int point, v
    multiply(&group.to_volume, rates, rates + group.nodes * NVAR, NULL)
    for point in range(group.volume_points):
        for v in range(NVAR):
            divided[point * NVAR + v] = rates[point * NVAR + v] * inverse[point]
    if not collocated:
        multiply(&group.projection, divided, rates, NULL)


cdef inline vec residual(
    const Sweep* sweep, const Group* group, int64_t batch, const vec* state, const vec* upcoming,
    vec* rates, vec* fluxes,
) noexcept nogil:
    """Leaves dU/dt in `rates`, but for a factor per cell, which it returns. `upcoming` is a state needed next."""
    cdef int nodes = group.nodes, stride = DIM * DIM if group.curved else 0
    cdef const vec* metric = <const vec*>group.metrics + batch * DIM * DIM * (
        group.volume_points if group.curved else 1
    )
    surface_terms(sweep, group, batch, fluxes + group.volume_points * DIM * NVAR)
    multiply(&group.to_volume, state, rates, NULL)
    volume_fluxes(state, nodes, metric, stride, sweep.gamma, fluxes, upcoming)
    volume_fluxes(
        rates, group.volume_points - nodes, metric + nodes * stride, stride, sweep.gamma,
        fluxes + nodes * DIM * NVAR, rates,
    )
    multiply(&group.fold, fluxes, fluxes, NULL)
    multiply(&group.divergence, fluxes, rates, state + nodes * NVAR)
    if not group.curved:
        return (<const vec*>group.inverse_jacobians)[batch]
    divide_by_jacobian(group, batch, rates, fluxes)
    return splat(1)
