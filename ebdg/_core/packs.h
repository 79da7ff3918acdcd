/* Vectors of single-precision numbers for dense blocks. GCC and Clang split them where registers are narrower. */
#ifndef EBDG_PACKS_H
#define EBDG_PACKS_H

#include "simd.h"

#define PACK 8
typedef float pack __attribute__((vector_size(4 * PACK), aligned(4), may_alias));
typedef int16_t short_pack __attribute__((vector_size(2 * PACK), aligned(2), may_alias));
typedef int32_t int_pack __attribute__((vector_size(4 * PACK)));

/* Macros, because without AVX a function could not pass such a vector in a register. */
#define pack_of(x) ((float)(x) - (pack){0.f})
#define narrowed(x) __builtin_convertvector(__builtin_convertvector(x, int_pack), short_pack)
#ifdef __AVX2__
#define widened(x) ((pack)_mm256_cvtepi32_ps(_mm256_cvtepi16_epi32((__m128i)(x))))
#else
#define widened(x) __builtin_convertvector(__builtin_convertvector(x, int_pack), pack)
#endif

#endif
