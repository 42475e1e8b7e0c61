/* Phasors in single precision, and phases between knots, in forms that vectorise. */
#pragma once

#include "kernel.h"

/* To the nearest whole number, for magnitudes below 2^51. Unlike rint, it needs no particular processor. */
static inline double rounded(double x) { return x + 0x1.8p52 - 0x1.8p52; }

/* exp(j (x + quarter pi / 2)) for |x| <= pi / 4, by Taylor's series. */
static inline Sample turned(float x, int quarter) {
    float y = x * x;
    float sine = x + x * y * (-1.f / 6 + y * (1.f / 120 + y * (-1.f / 5040 + y * (1.f / 362880))));
    float cosine = 1 + y * (-1.f / 2 + y * (1.f / 24 + y * (-1.f / 720 + y * (1.f / 40320))));
    float real = quarter & 1 ? -sine : cosine, imaginary = quarter & 1 ? cosine : sine;
    return __builtin_complex(quarter & 2 ? -real : real, quarter & 2 ? -imaginary : imaginary);
}

/* exp(2 pi j cycles), however many whole cycles there are. */
static inline Sample unit_phasor(double cycles) {
    double quarters = 4 * (cycles - rounded(cycles)), whole = rounded(quarters);
    return turned(M_PI_2 * (quarters - whole), whole);
}

/* exp(2 pi j cycles) for fewer than 2^20 cycles, of which twice as many fit in a vector. */
static inline Sample short_phasor(float cycles) {
    float whole = 4 * cycles + 0x1.8p23f - 0x1.8p23f;
    return turned((float)M_PI_2 * (4 * cycles - whole), whole);
}

/* The parabola through three values, at u from the middle one. */
static inline double parabola(const double at[3], double u) {
    return at[1] + u * ((at[2] - at[0]) / 2 + u * ((at[2] + at[0]) / 2 - at[1]));
}

/* As WIDE, with a third copy for AVX-512. It is for loops that do much arithmetic on little data. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define WIDEST __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define WIDEST WIDE
#endif
