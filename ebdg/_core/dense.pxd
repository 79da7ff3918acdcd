"""Dense blocks in single precision, by columns. A column is filled out with zeros to a whole number of packs.

A block is stored in 16 bits, with a unit for each column. That halves the memory, and the time to read it.
"""

from libc.math cimport fabsf
from libc.stdint cimport int16_t


cdef extern from "packs.h" nogil:
    enum:
        PACK

    ctypedef float pack
    ctypedef int16_t short_pack

    pack pack_of(float x)
    pack widened(short_pack x)
    short_pack narrowed(pack x)
    float lane_of(pack x, int lane)
    float greatest_magnitude(const float* values, int count)

    ctypedef struct state:
        pass

    state no_state()
    state load_state(const float* place)
    void store_state(float* place, state x)
    state plus(state x, float factor, state y)
    state block_times(const float* block, state x)


cdef struct Stored:
    int size
    short_pack* entries  # [pack of rows][column]
    float* units         # [column], with room to read a whole pack at the end


cdef inline int packs_in(int size) noexcept nogil:
    return (size + PACK - 1) // PACK


cdef inline void clear(float* column, int size) noexcept nogil:
    cdef int row
    for row in range(packs_in(size)):
        (<pack*>column)[row] = pack_of(0)


cdef inline void add_multiple(float* target, float factor, const float* source, int size) noexcept nogil:
    cdef int row
    for row in range(packs_in(size)):
        (<pack*>target)[row] += pack_of(factor) * (<const pack*>source)[row]


cdef inline float inner_product(const float* first, const float* second, int size) noexcept nogil:
    cdef pack sums = pack_of(0)
    cdef float total = 0
    cdef int row
    for row in range(size // PACK):
        sums += (<const pack*>first)[row] * (<const pack*>second)[row]
    for row in range(size // PACK * PACK, size):
        total += first[row] * second[row]
    for row in range(PACK):
        total += lane_of(sums, row)
    return total


cdef inline void add_state(float* place, float factor, state x) noexcept nogil:
    store_state(place, plus(load_state(place), factor, x))


cdef inline void store_column(Stored block, int column, const float* values) noexcept nogil:
    cdef float greatest = greatest_magnitude(values, packs_in(block.size) * PACK)
    cdef int row
    block.units[column] = greatest / 32767
    cdef pack per_unit = pack_of(1 / block.units[column] if greatest else 0)
    for row in range(packs_in(block.size)):
        block.entries[row * block.size + column] = narrowed(per_unit * (<const pack*>values)[row])


cdef inline void load_column(Stored block, int column, float* values) noexcept nogil:
    cdef int row
    for row in range(packs_in(block.size)):
        (<pack*>values)[row] = pack_of(block.units[column]) * widened(block.entries[row * block.size + column])


cdef inline void apply_stored(Stored block, float* source, float* target) noexcept nogil:
    """Spoils `source`."""
    cdef const short_pack* entries = block.entries
    cdef pack sums[4]
    cdef int row, column, k, whole = block.size // 4
    for row in range(packs_in(block.size)):
        (<pack*>source)[row] *= (<const pack*>block.units)[row]
    for row in range(packs_in(block.size)):
        for k in range(4):
            sums[k] = pack_of(0)
        for column in range(whole):
            for k in range(4):
                sums[k] += widened(entries[4 * column + k]) * pack_of(source[4 * column + k])
        for column in range(4 * whole, block.size):
            sums[0] += widened(entries[column]) * pack_of(source[column])
        (<pack*>target)[row] = (sums[0] + sums[1]) + (sums[2] + sums[3])
        entries += block.size


cdef inline void invert(float* matrix, int size, float* pivots) noexcept nogil:
    """In place, by Gauss-Jordan elimination on the columns, with pivoting. `pivots` is room for `size` numbers."""
    cdef int stride = packs_in(size) * PACK, step, column, row, best
    cdef float* pivot
    cdef float* other
    cdef float inverse, factor, greatest
    for step in range(size):
        best, greatest = step, 0
        for column in range(step, size):
            if fabsf(matrix[column * stride + step]) > greatest:
                best, greatest = column, fabsf(matrix[column * stride + step])
        pivots[step], pivot, other = best, matrix + step * stride, matrix + best * stride
        inverse = 1 / other[step]
        other[step] = 1
        for row in range(packs_in(size)):
            (<pack*>other)[row], (<pack*>pivot)[row] = (<pack*>pivot)[row], pack_of(inverse) * (<pack*>other)[row]
        for column in range(size):
            other = matrix + column * stride
            if column != step:
                factor = -other[step]
                add_multiple(other, factor, pivot, size)
                other[step] = factor * inverse
    for step in range(size - 1, -1, -1):
        best = <int>pivots[step]
        if best != step:
            for column in range(size):
                other = matrix + column * stride
                other[step], other[best] = other[best], other[step]
