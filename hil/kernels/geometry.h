/* What an AP sees of a target, whose state is [x, y, vx, vy]. */
#pragma once

#include "kernel.h"

/* A row of Layout.sites. */
typedef struct {
    double x_m, y_m, height_m, cos_facing, sin_facing;
} Site;

/* Each gives its value, and writes its gradient to `slope`. */
double bearing_of(const Site *site, const double position_m[2], double slope[2]);
double doppler_of(const Site *tx, const Site *rx, double wavelength_m, const double state[4], double slope[4]);

bool are_links(int aps, int count, const int64_t links[count][2]);

/* To [-pi, pi). */
static inline double wrap(double angle_rad) { return angle_rad - 2 * M_PI * floor(angle_rad / (2 * M_PI) + 0.5); }
