"""The means of a batch's cells, weighted by the Jacobian."""

from libc.stdint cimport int64_t

from ebdg._core.layout cimport Group
from ebdg._core.simd cimport NVAR, splat, vec


cdef inline void find_mean(const Group* group, int64_t batch, const vec* nodes, vec* mean) noexcept nogil:
    cdef const vec* weights = <const vec*>group.mean_weights + (batch * group.nodes if group.curved else 0)
    cdef vec sums[NVAR]
    cdef int node, v
    for v in range(NVAR):
        sums[v] = splat(0)
    for node in range(group.nodes):
        for v in range(NVAR):
            sums[v] += weights[node] * nodes[node * NVAR + v]
    for v in range(NVAR):
        mean[v] = sums[v]
