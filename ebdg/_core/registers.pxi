# Between the kernel's registers, [batch][node][variable][lane], and vectors, [cell][node][variable].

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from ebdg._core.pointers cimport doubles, longs, singles
from ebdg._core.simd cimport NVAR


cdef struct Slot:
    int64_t address, cell, first_node, nodes
    int64_t first_weight, weights  # none, a diagonal or a matrix; -1 in a spare lane


cdef inline void gather_cell(
    const Slot* slot, int lanes, const double* values, const double* base, const double* factors,
    const float* weights, float* target,
) noexcept nogil:
    cdef double sums[NVAR]
    cdef int64_t node, other, at
    cdef int v
    cdef bint is_dense = slot.weights > slot.nodes
    cdef double weight = 1
    for node in range(slot.nodes):
        for v in range(NVAR):
            sums[v] = 0
        for other in range(0 if is_dense else node, slot.nodes if is_dense else node + 1):
            if slot.weights:
                weight = weights[node * slot.nodes + other if is_dense else node]
            for v in range(NVAR):
                at = slot.address + (other * NVAR + v) * lanes
                sums[v] += weight * (values[at] - base[at])
        for v in range(NVAR):
            target[node * NVAR + v] = <float>(factors[v] * sums[v])


cdef class Registers:
    cdef const Slot* slots
    cdef const float* weights
    cdef int64_t count
    cdef int lanes, threads
    cdef object owners

    def __cinit__(self, slots, weights, int lanes, int threads):
        self.owners = slots, weights
        self.slots, self.weights = <const Slot*>longs(slots), singles(weights)
        self.count, self.lanes, self.threads = len(slots), lanes, threads

    def scatter(self, vector, factors, base, target):
        cdef const float* source = singles(vector)
        cdef const double* scales = doubles(factors)
        cdef const double* start = doubles(base)
        cdef double* end = doubles(target)
        cdef Slot slot
        cdef int64_t index, node, at
        cdef int v, lanes = self.lanes
        for index in prange(self.count, nogil=True, num_threads=self.threads, schedule="static"):
            slot = self.slots[index]
            for node in range(slot.nodes):
                for v in range(NVAR):
                    at = slot.address + (node * NVAR + v) * lanes
                    end[at] = start[at] + scales[slot.cell * NVAR + v] * source[(slot.first_node + node) * NVAR + v]

    def gather(self, values, base, factors, vector, bint weighted):
        cdef const double* end = doubles(values)
        cdef const double* start = doubles(base)
        cdef const double* scales = doubles(factors)
        cdef float* target = singles(vector)
        cdef Slot slot
        cdef int64_t index
        for index in prange(self.count, nogil=True, num_threads=self.threads, schedule="static"):
            slot = self.slots[index]
            if slot.weights >= 0:
                slot.weights = slot.weights if weighted else 0
                gather_cell(
                    &slot, self.lanes, end, start, scales + slot.cell * NVAR, self.weights + slot.first_weight,
                    target + slot.first_node * NVAR,
                )

    def add_difference(self, target, factors, first, second):
        cdef double* sums = doubles(target)
        cdef const double* scales = doubles(factors)
        cdef const double* plus = doubles(first)
        cdef const double* minus = doubles(second)
        cdef int64_t index, number, at
        for index in prange(self.count, nogil=True, num_threads=self.threads, schedule="static"):
            if scales[index] != 0:
                for number in range(self.slots[index].nodes * NVAR):
                    at = self.slots[index].address + number * self.lanes
                    sums[at] += scales[index] * (plus[at] - minus[at])
