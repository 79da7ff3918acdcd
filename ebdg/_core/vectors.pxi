# Sums over the vectors of a Krylov basis, in pieces that stay in cache and do not depend on the threads.

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from ebdg._core.dense cimport inner_product
from ebdg._core.pointers cimport singles


cdef enum:
    PIECE = 2048

piece_size = PIECE


def project(basis, vector, parts, int threads):
    cdef const float* rows = singles(basis)
    cdef const float* other = singles(vector)
    cdef float* sums = singles(parts)
    cdef int64_t size = len(vector), piece, pieces = len(parts)
    cdef int row, count = len(basis), length
    for piece in prange(pieces, nogil=True, num_threads=threads, schedule="static"):
        length = min(<int64_t>PIECE, size - piece * PIECE)
        for row in range(count):
            sums[piece * count + row] = inner_product(rows + row * size + piece * PIECE, other + piece * PIECE, length)


def add_combination(vector, weights, basis, int threads):
    cdef const float* rows = singles(basis)
    cdef const float* factors = singles(weights)
    cdef float* target = singles(vector)
    cdef int64_t size = len(vector), piece, index
    cdef int row, count = len(weights)
    cdef float factor
    for piece in prange((size + PIECE - 1) // PIECE, nogil=True, num_threads=threads, schedule="static"):
        for row in range(count):
            factor = factors[row]
            for index in range(piece * PIECE, min(size, (piece + 1) * PIECE)):
                target[index] += factor * rows[row * size + index]
