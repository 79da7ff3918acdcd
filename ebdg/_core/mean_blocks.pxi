# Multigrid by aggregation for the cells' means. Each level is a sparse matrix of blocks of NVAR by NVAR.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from ebdg._core.dense cimport PACK, add_small_product, clear, invert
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

    cdef inline void take_products(self, int64_t first, int64_t stop, const float* values, float* rest) noexcept nogil:
        cdef int64_t entry
        for entry in range(first, stop):
            add_small_product(rest, -1, self.block(entry), values + <int64_t>self.columns[entry] * NVAR)

    cdef inline void find_rest(self, int64_t row, float* rest) noexcept nogil:
        memcpy(rest, self.right_side + row * NVAR, NVAR * sizeof(float))
        self.take_products(self.starts[row], self.starts[row + 1], self.solution, rest)

    def factor(self, float caution):
        cdef float matrix[NVAR * PACK]
        cdef float answer[NVAR]
        cdef int pivots[NVAR]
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
                memcpy(matrix + w * PACK, self.block(self.diagonal[row]) + w * NVAR, sizeof(answer))
                matrix[w * PACK + w] += caution * abs(trace) / NVAR
                for entry in range(self.starts[row], self.diagonal[row]):
                    inverse = self.inverses + <int64_t>self.columns[entry] * NVAR * NVAR
                    memset(answer, 0, sizeof(answer))
                    add_small_product(answer, 1, inverse, self.block(self.mirrors[entry]) + w * NVAR)
                    add_small_product(matrix + w * PACK, -1, self.block(entry), answer)
            invert(matrix, NVAR, pivots)
            for w in range(NVAR):
                memcpy(self.inverses + (row * NVAR + w) * NVAR, matrix + w * PACK, sizeof(answer))

    cdef inline void change_row(self, int64_t row, const float* rest) noexcept nogil:
        cdef float change[NVAR]
        cdef int v
        memset(change, 0, sizeof(change))
        add_small_product(change, 1, self.inverses + row * NVAR * NVAR, rest)
        for v in range(NVAR):
            self.changes[row * NVAR + v] += change[v]
        for v in range(NVAR):
            self.solution[row * NVAR + v] += change[v]

    cdef void relax(self) noexcept nogil:
        cdef float rest[NVAR]
        cdef int64_t row
        memset(self.changes, 0, self.count * sizeof(rest))
        for row in range(self.count):
            self.find_rest(row, rest)
            self.change_row(row, rest)
        for row in range(self.count - 1, -1, -1):
            memset(rest, 0, sizeof(rest))
            self.take_products(self.diagonal[row] + 1, self.starts[row + 1], self.changes, rest)
            self.change_row(row, rest)

    cdef void correct(self, bint from_zero) noexcept nogil:
        cdef float rest[NVAR]
        cdef int64_t row
        cdef int v
        cdef float* sums = self.coarser.right_side
        memset(sums, 0, self.coarser.count * sizeof(rest))
        for row in range(self.count):
            if from_zero:
                memcpy(rest, self.right_side + row * NVAR, sizeof(rest))
            else:
                self.find_rest(row, rest)
            for v in range(NVAR):
                sums[<int64_t>self.groups[row] * NVAR + v] += rest[v]
        self.coarser.cycle()
        for row in range(self.count):
            for v in range(NVAR):
                self.solution[row * NVAR + v] += self.coarser.solution[<int64_t>self.groups[row] * NVAR + v]

    cdef void cycle(self) noexcept nogil:
        cdef int visit
        memset(self.solution, 0, self.count * NVAR * sizeof(float))
        for visit in range(self.visits):
            if self.coarser is not None:
                self.correct(visit == 0)
            self.relax()

    def solve(self):
        self.cycle()
