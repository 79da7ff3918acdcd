# Multigrid by aggregation for the cells' means. Each level is a sparse matrix of blocks of NVAR by NVAR.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from ebdg._core.dense cimport PACK, add_state, block_times, clear, invert, load_state, no_state, plus, state
from ebdg._core.pointers cimport doubles, ints, singles
from ebdg._core.simd cimport NVAR


def pair_up(row_starts, columns, strengths, groups):
    cdef const int32_t* starts = ints(row_starts)
    cdef const int32_t* others = ints(columns)
    cdef const double* strength = doubles(strengths)
    cdef int32_t* group = ints(groups)
    cdef int32_t row, entry, free, strongest, count = 0
    groups[:] = -1
    for row in range(len(groups)):
        if group[row] >= 0:
            continue
        free = strongest = -1
        for entry in range(starts[row], starts[row + 1]):
            if others[entry] != row:
                if strongest < 0 or strength[entry] > strength[strongest]:
                    strongest = entry
                if group[others[entry]] < 0 and (free < 0 or strength[entry] > strength[free]):
                    free = entry
        if strongest >= 0 and (free < 0 or strength[free] < 0.25 * strength[strongest]):
            group[row] = group[others[strongest]]
        else:
            group[row] = count
            if free >= 0:
                group[others[free]] = count
            count += 1
    return count


cdef class MeanBlocks:
    cdef const int32_t* starts
    cdef const int32_t* columns
    cdef const int32_t* diagonal
    cdef const int32_t* mirrors  # [entry]: that of the transposed place
    cdef const int32_t* groups
    cdef const float* blocks
    cdef float* inverses
    cdef float* right_side
    cdef float* solution
    cdef float* changes
    cdef int64_t count
    cdef int visits
    cdef MeanBlocks coarser
    cdef object owner

    def __cinit__(self, level, MeanBlocks coarser, int visits):
        self.owner, self.coarser, self.visits, self.count = level, coarser, visits, len(level.diagonal)
        self.starts, self.columns, self.groups = ints(level.starts), ints(level.columns), ints(level.groups)
        self.diagonal, self.mirrors = ints(level.diagonal), ints(level.mirrors)
        self.blocks, self.inverses = singles(level.blocks), singles(level.inverses)
        self.right_side, self.solution = singles(level.right_side), singles(level.solution)
        self.changes = singles(level.changes)

    cdef inline const float* block(self, int64_t entry) noexcept nogil:
        return self.blocks + entry * NVAR * NVAR

    cdef inline state take_products(self, state rest, int64_t first, int64_t stop, const float* values) noexcept nogil:
        cdef const int32_t* columns = self.columns
        cdef int64_t entry
        for entry in range(first, stop):
            rest = plus(rest, -1, block_times(self.block(entry), load_state(values + <int64_t>columns[entry] * NVAR)))
        return rest

    cdef inline state rest_of(self, int64_t row) noexcept nogil:
        cdef state given = load_state(self.right_side + row * NVAR)
        return self.take_products(given, self.starts[row], self.starts[row + 1], self.solution)

    def factor(self, float caution):
        cdef float matrix[NVAR * PACK]
        cdef state answer
        cdef float pivots[NVAR]
        cdef const float* inverse
        cdef int64_t row, entry
        cdef float trace
        cdef int w
        for row in range(self.count):
            clear(matrix, NVAR * PACK)
            trace = 0
            for w in range(NVAR):
                trace += self.block(self.diagonal[row])[w * NVAR + w]
            for w in range(NVAR):
                memcpy(matrix + w * PACK, self.block(self.diagonal[row]) + w * NVAR, NVAR * sizeof(float))
                matrix[w * PACK + w] += caution * abs(trace) / NVAR
                for entry in range(self.starts[row], self.diagonal[row]):
                    inverse = self.inverses + <int64_t>self.columns[entry] * NVAR * NVAR
                    answer = block_times(inverse, load_state(self.block(self.mirrors[entry]) + w * NVAR))
                    add_state(matrix + w * PACK, -1, block_times(self.block(entry), answer))
            invert(matrix, NVAR, pivots)
            for w in range(NVAR):
                memcpy(self.inverses + (row * NVAR + w) * NVAR, matrix + w * PACK, NVAR * sizeof(float))

    cdef inline void change_row(self, int64_t row, state rest) noexcept nogil:
        cdef state change = block_times(self.inverses + row * NVAR * NVAR, rest)
        add_state(self.changes + row * NVAR, 1, change)
        add_state(self.solution + row * NVAR, 1, change)

    cdef void relax(self) noexcept nogil:
        cdef int64_t row
        memset(self.changes, 0, self.count * NVAR * sizeof(float))
        for row in range(self.count):
            self.change_row(row, self.rest_of(row))
        for row in range(self.count - 1, -1, -1):
            self.change_row(
                row, self.take_products(no_state(), self.diagonal[row] + 1, self.starts[row + 1], self.changes)
            )

    cdef void correct(self, bint from_zero) noexcept nogil:
        cdef float* sums = self.coarser.right_side
        cdef const float* corrections = self.coarser.solution
        cdef state rest
        cdef int64_t row
        memset(sums, 0, self.coarser.count * NVAR * sizeof(float))
        for row in range(self.count):
            rest = load_state(self.right_side + row * NVAR) if from_zero else self.rest_of(row)
            add_state(sums + <int64_t>self.groups[row] * NVAR, 1, rest)
        self.coarser.cycle()
        for row in range(self.count):
            add_state(self.solution + row * NVAR, 1, load_state(corrections + <int64_t>self.groups[row] * NVAR))

    cdef void cycle(self) noexcept nogil:
        cdef int visit
        memset(self.solution, 0, self.count * NVAR * sizeof(float))
        for visit in range(self.visits):
            if self.coarser is not None:
                self.correct(visit == 0)
            self.relax()

    def solve(self):
        self.cycle()
