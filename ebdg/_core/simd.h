/* Vector primitives for GCC and Clang. A `vec` holds one number from each of LANES cells. */
#ifndef EBDG_SIMD_H
#define EBDG_SIMD_H

#include <stdint.h>

#if defined(__AVX512F__)
#define LANES 8
#define NATIVE(name) _mm512_##name##_pd
#elif defined(__AVX2__)
#define LANES 4
#define NATIVE(name) _mm256_##name##_pd
#elif defined(__SSE2__)
#define LANES 2
#define NATIVE(name) _mm_##name##_pd
#else
#define LANES 2
#endif

#define NVAR (DIM + 2)
#define PRIMITIVE static inline __attribute__((always_inline))
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef __typeof__((vec){0} < (vec){0}) mask;
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

/* The macros take scalars as well as vectors. Subtracting zero is exact, so it compiles to a broadcast. */
#define splat(x) ((x) - (vec){0.})
#define vselect(condition, a, b) blend(condition, splat(a), splat(b))
#define vmin(a, b) lesser(splat(a), splat(b))
#define vmax(a, b) greater(splat(a), splat(b))

PRIMITIVE vec blend(mask condition, vec a, vec b) { return (vec)((condition & (mask)a) | (~condition & (mask)b)); }
PRIMITIVE vec vabs(vec x) { return (vec)((bits)x & (UINT64_MAX >> 1)); }

/* Where either argument is NaN, `lesser` and `greater` return the second. */
#ifdef NATIVE
#include <immintrin.h>
PRIMITIVE vec lesser(vec a, vec b) { return NATIVE(min)(a, b); }
PRIMITIVE vec greater(vec a, vec b) { return NATIVE(max)(a, b); }
PRIMITIVE vec vsqrt(vec x) { return NATIVE(sqrt)(x); }
/* Keeps the compiler from loading a value again for each use. */
PRIMITIVE vec in_register(vec x) {
    __asm__("" : "+v"(x));
    return x;
}
#else
PRIMITIVE vec in_register(vec x) { return x; }
PRIMITIVE vec lesser(vec a, vec b) { return blend(a < b, a, b); }
PRIMITIVE vec greater(vec a, vec b) { return blend(a > b, a, b); }
PRIMITIVE vec vsqrt(vec x) {
    EACH_LANE(lane) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}
#endif

PRIMITIVE int every(mask condition) {
#if defined(NATIVE) && LANES < 8
    return NATIVE(movemask)((vec)condition) == (1 << LANES) - 1;
#else
    int64_t all = -1;
    EACH_LANE(lane) all &= condition[lane];
    return all != 0;
#endif
}

/* Lane by lane, the number `offset` places past that lane's own address. */
PRIMITIVE vec gather(const double **addresses, int offset) {
#define AT(lane) addresses[lane][offset]
#if LANES == 8
    return (vec){AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)};
#elif LANES == 4
    return (vec){AT(0), AT(1), AT(2), AT(3)};
#else
    return (vec){AT(0), AT(1)};
#endif
#undef AT
}

/* Asks for vectors that will soon be needed. Any address is safe. */
PRIMITIVE void prefetch(const void *first, int count) {
    for (unsigned byte = 0; byte < count * sizeof(vec); byte += 64) __builtin_prefetch((const char *)first + byte);
}

/* x^y for a positive normal x and a normal result, to about 1e-15 (1 + |y ln x|). libm has no portable vector pow. */
PRIMITIVE vec vpow(vec x, double y) {
    const double ln2 = 0.6931471805599453, rounder = 0x1.8p52; /* adding `rounder` leaves an integer in the low bits */
    const uint64_t sqrt_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;

    /* x = 2^e m with m near 1, and ln m = 2 atanh s. Even and odd terms are summed apart, for a shorter chain. */
    bits biased = ((bits)x + (one - sqrt_half)) >> 52;
    vec e = (vec)(biased + (bits)splat(rounder)) - (rounder + 1023);
    vec m = (vec)((bits)x - (biased << 52) + one);
    vec s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
    vec even = 1 + s4 * (1. / 5 + s4 * (1. / 9 + s4 * (1. / 13 + s4 * (1. / 17))));
    vec odd = 1. / 3 + s4 * (1. / 7 + s4 * (1. / 11 + s4 * (1. / 15 + s4 * (1. / 19))));
    vec log2_result = y * e + (2 * y / ln2) * s * (even + s2 * odd);

    /* The result is 2^n exp(r) with |r| <= ln 2 / 2. */
    vec n = log2_result + rounder;
    vec r = (log2_result - (n - rounder)) * ln2, r2 = r * r;
    even = 1. / 720 + r2 * (1. / 40320 + r2 * (1. / 3628800 + r2 * (1. / 479001600)));
    even = 1 + r2 * (1. / 2 + r2 * (1. / 24 + r2 * even));
    odd = 1 + r2 * (1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 + r2 * (1. / 362880 + r2 * (1. / 39916800)))));
    return (even + r * odd) * (vec)(((bits)n << 52) + one);
}

/* At least x^y, for the same x and for y from 0 to 2, and at most a thousandth more. It takes a third of the time. */
PRIMITIVE vec vpow_above(vec x, double y) {
    const double rounder = 0x1.8p52;
    const uint64_t sqrt_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    bits biased = ((bits)x + (one - sqrt_half)) >> 52;
    vec e = (vec)(biased + (bits)splat(rounder)) - (rounder + 1023);
    vec d = (vec)((bits)x - (biased << 52) + one) - 1, d2 = d * d;
    vec log2_result = y * e + y * d * ((1.441760 - 0.724904 * d) + d2 * (0.517515 - 0.329635 * d));
    vec n = log2_result + rounder, r = log2_result - (n - rounder);
    return ((1.000271 + 0.693475 * r) + r * r * (0.242336 + 0.055047 * r)) * (vec)(((bits)n << 52) + one);
}

#endif
