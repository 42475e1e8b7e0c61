/* The field through a slit. screens.py defines it. */
#pragma once

#include "kernel.h"

#define FADED 5.0

static inline Complex edge_wave(int steps, const Complex edge[steps], double v) {
    double place = fabs(v) * ((steps - 1) / FADED);
    if (!(place < steps - 1)) return copysign(1, v) * edge[steps - 1];
    int below = place;
    return copysign(1, v) * (edge[below] + (place - below) * (edge[below + 1] - edge[below]));
}

static inline Complex opening(int steps, const Complex edge[steps], double low, double high) {
    return edge_wave(steps, edge, high) - edge_wave(steps, edge, low);
}
