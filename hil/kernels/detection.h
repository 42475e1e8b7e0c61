/* Whether a link's best fit is an echo, and not noise, a sidelobe or a spur. Energies are in units of the noise. */
#pragma once

#include "kernel.h"

/* With spread tones, switch and converter spurs lie below this share of the static paths: -52 dB. */
#define DYNAMIC_RANGE 6.31e-6

/* For the fitted energy over the noise power.
 *
 * At one point of the search that ratio is Gamma(blocks), with one block for each free complex amplitude. By Rice's
 * formula, a dimension of extent x (its length times the root of its aperture) multiplies the chance of exceeding T by
 * 1 + x sqrt(T / pi). The last step allows for a noise power estimated from `noise_samples` values. */
static inline double threshold(double false_alarm_rate, int blocks, const double extents[4], double noise_samples) {
    double level = 20;
    EACH(pass, 2) {
        double looks = 1 + (blocks > 1) * level + (blocks > 2) * square(level) / 2;
        EACH(i, 4) looks *= 1 + extents[i] * sqrt(level / M_PI);
        level = log(looks / false_alarm_rate);
    }
    return noise_samples * expm1(level / noise_samples);
}

/* The fit must explain most of what stands above the noise at its Doppler. A stepped array's worst sidelobe explains
 * 0.45 of an echo. */
static inline bool is_main_lobe(double fitted, double whole, int streams) {
    return fitted > 0.55 * (whole - streams - 3 * sqrt(streams));
}

/* An echo reaches every antenna about equally, but a switch's spur lies in one block. */
static inline bool is_balanced(const Complex gains[2][2], const double sizes[2][2]) {
    double least = INFINITY, most = 0;
    EACH(to, 2)
        EACH(from, 2) {
            double each = power(gains[to][from]) / fmax(sizes[to][from], 1);
            least = sizes[to][from] ? fmin(least, each + 0.5) : least, most = fmax(most, each);
        }
    return least > 0.1 * most;
}
