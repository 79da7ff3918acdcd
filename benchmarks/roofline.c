/* Prints one core's multiply-adds per second, and the bytes per second that it streams from and to memory. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define DIM 1
#include "simd.h"

enum { CHAINS = 12, REPEATS = 20000000, NUMBERS = 1 << 25, ROUNDS = 5 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static double multiply_adds(double factor) {
    vec sums[CHAINS];
    for (int chain = 0; chain < CHAINS; chain++) sums[chain] = splat((double)chain);
    double began = now();
    for (int repeat = 0; repeat < REPEATS; repeat++)
        for (int chain = 0; chain < CHAINS; chain++) sums[chain] = in_register(sums[chain] * factor + factor);
    double seconds = now() - began;
    for (int chain = 0; chain < CHAINS; chain++) __asm__ volatile("" : : "m"(sums[chain]));
    return (double)REPEATS * CHAINS * LANES / seconds;
}

/* Two reads and a write per number, as in a Runge-Kutta update. */
static double bandwidth(double *restrict target, const double *restrict source) {
    double began = now();
    for (int index = 0; index < NUMBERS; index++) target[index] += source[index];
    __asm__ volatile("" : : "r"(target) : "memory");
    return 3.0 * sizeof(double) * NUMBERS / (now() - began);
}

int main(int count, char **arguments) {
    double *numbers = malloc(2 * sizeof(double) * NUMBERS), rate = 0, bytes = 0;
    if (!numbers) return 1;
    for (int index = 0; index < 2 * NUMBERS; index++) numbers[index] = index;
    for (int round = 0; round < ROUNDS; round++) {
        double this_rate = multiply_adds(0.5 / count), these_bytes = bandwidth(numbers, numbers + NUMBERS);
        rate = this_rate > rate ? this_rate : rate;
        bytes = these_bytes > bytes ? these_bytes : bytes;
    }
    printf("%g %g\n", rate, bytes);
    return 0;
}
