"""A sparse matrix times a batch of states: every operator of every element runs through here."""

from libc.stdint cimport int32_t

from ebdg._core.layout cimport Operator
from ebdg._core.simd cimport NVAR, splat, vec


cdef inline void multiply_rows(
    int rows, int count, const int32_t** pattern_cursor, const double** weight_cursor, const vec* source, vec* target
) noexcept nogil:
    """`rows` is a constant 1 or 2. Two rows share each load, and their sums just fill the registers."""
    cdef const int32_t* pattern = pattern_cursor[0]
    cdef const double* weights = weight_cursor[0]
    cdef const vec* state
    cdef vec sums[2][NVAR]
    cdef int _, columns, column, row, v
    for _ in range(count):
        columns = pattern[rows]
        for row in range(rows):
            for v in range(NVAR):
                sums[row][v] = splat(0)
        for column in range(columns):
            state = source + pattern[rows + 1 + column] * NVAR
            for v in range(NVAR):
                for row in range(rows):
                    sums[row][v] += weights[row] * state[v]
            weights += rows
        for row in range(rows):
            for v in range(NVAR):
                target[pattern[row] * NVAR + v] = sums[row][v]
        pattern += rows + 1 + columns
    pattern_cursor[0] = pattern
    weight_cursor[0] = weights


cdef inline void multiply(const Operator* matrix, const vec* source, vec* target) noexcept nogil:
    cdef const int32_t* pattern = matrix.pattern
    cdef const double* weights = matrix.weights
    multiply_rows(2, matrix.pairs, &pattern, &weights, source, target)
    multiply_rows(1, matrix.singles, &pattern, &weights, source, target)
