#include "geometry.h"

#define NEAREST_M 1e-6 /* So that a target on an AP has a range. */

static double range_squared(const Site *site, double dx, double dy) {
    return dx * dx + dy * dy + square(site->height_m) + square(NEAREST_M);
}

/* A line of elements measures a cone angle: sin(bearing) = e . axis, with e the unit vector to the target. */
double bearing_of(const Site *site, const double position_m[2], double slope[2]) {
    double dx = position_m[0] - site->x_m, dy = position_m[1] - site->y_m;
    double along = dy * site->cos_facing - dx * site->sin_facing;
    double ahead = dx * site->cos_facing + dy * site->sin_facing + 1e-150; /* Never 0, so that it has a sign. */
    double across = copysign(sqrt(ahead * ahead + square(site->height_m)), ahead);
    double squared = range_squared(site, dx, dy);
    double per_ahead = -along * (ahead / across) / squared, per_along = across / squared;
    slope[0] = per_ahead * site->cos_facing - per_along * site->sin_facing;
    slope[1] = per_ahead * site->sin_facing + per_along * site->cos_facing;
    return atan2(along, across);
}

/* f = -(e_tx + e_rx) . v / wavelength */
double doppler_of(const Site *tx, const Site *rx, double wavelength_m, const double state[4], double slope[4]) {
    const Site *ends[] = {tx, rx};
    EACH(i, 4) slope[i] = 0;
    EACH(end, 2) {
        double dx = state[0] - ends[end]->x_m, dy = state[1] - ends[end]->y_m;
        double per_range = 1 / sqrt(range_squared(ends[end], dx, dy)), sight[] = {dx * per_range, dy * per_range};
        double receding = sight[0] * state[2] + sight[1] * state[3];
        EACH(i, 2) slope[i] += (state[2 + i] - sight[i] * receding) * per_range, slope[2 + i] += sight[i];
    }
    EACH(i, 4) slope[i] /= -wavelength_m;
    return slope[2] * state[2] + slope[3] * state[3];
}

bool are_links(int aps, int count, const int64_t links[count][2]) {
    EACH(k, count)
        EACH(end, 2) {
            if (links[k][end] < 0 || links[k][end] >= aps) return false;
        }
    return true;
}

static void bearings(int aps, const Site sites[aps], const double position_m[2], double bearing_rad[aps],
                     double slopes[aps][2]) {
    EACH(m, aps) bearing_rad[m] = bearing_of(&sites[m], position_m, slopes[m]);
}
KERNEL(bearings, 1, 4, "dd->dd", "(m,5),(2)->(m),(m,2)");

static void dopplers(int aps, int count, const Site sites[aps], const int64_t links[count][2],
                     const double *wavelength_m, const double state[4], double doppler_hz[count],
                     double slopes[count][4]) {
    REQUIRE(are_links(aps, count, links));
    EACH(k, count)
        doppler_hz[k] = doppler_of(&sites[links[k][0]], &sites[links[k][1]], *wavelength_m, state, slopes[k]);
}
KERNEL(dopplers, 2, 6, "dqdd->dd", "(m,5),(k,2),(),(4)->(k),(k,4)");
