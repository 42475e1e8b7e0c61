/* paths.py explains these constants. */
#pragma once

#include "phasor.h"

#define LIGHT_MPS 299792458.0
#define PATCH_PEAK 2.0
#define PATCH_BACK 0.1
#define NEAREST_M 0.05

/* Unlike fmax, it vectorises. */
static inline double at_least(double x, double least) { return x < least ? least : x; }
