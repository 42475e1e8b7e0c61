/* Moving paths, summed at the samples of a link's channel. sums.py defines it. */
#include "phasor.h"

static inline void cubic_weights(double u, double weights[4]) {
    weights[0] = -u * (u - 1) * (u - 2) / 6, weights[1] = (u + 1) * (u - 1) * (u - 2) / 2;
    weights[2] = -(u + 1) * u * (u - 2) / 2, weights[3] = (u + 1) * u * (u - 1) / 6;
}

/* Each path's amplitude and phase at u, as its real parts and then its imaginary parts. */
static inline void carriers_at(int paths, const Complex amplitude[4][paths], const double length_m[4][paths], double u,
                               double width, double per_m, float carriers[2][paths]) {
    double now[4], early[4], late[4];
    cubic_weights(u, now), cubic_weights(u - width / 2, early), cubic_weights(u + width / 2, late);
#pragma omp simd
    EACH(g, paths) {
        double length = 0, change = 0, real = 0, imaginary = 0;
        EACH(i, 4) {
            length += now[i] * length_m[i][g], change += (late[i] - early[i]) * length_m[i][g];
            real += now[i] * creal(amplitude[i][g]), imaginary += now[i] * cimag(amplitude[i][g]);
        }
        float turns = fabs(change * per_m) + 1e-9, sinc = cimagf(short_phasor(turns / 2)) / ((float)M_PI * turns);
        Sample carrier = __builtin_complex((float)real, (float)imaginary) * unit_phasor(-per_m * length);
        carriers[0][g] = sinc * crealf(carrier), carriers[1][g] = sinc * cimagf(carrier);
    }
}

WIDEST static void sum_paths(int moments, int paths, int intervals, int rows, int columns, int count, int samples,
                             const Complex amplitude[moments][paths], const double length_m[moments][paths],
                             const Sample back[intervals][rows][paths],
                             const Sample incident[intervals][columns][paths], const double *carrier_per_m,
                             const double line_per_m[columns], const int64_t pairs[count][2],
                             const double places[samples], const double *width, Sample sums[count][samples]) {
    REQUIRE(intervals > 0 && moments == intervals + 3);
    EACH(n, count) REQUIRE(0 <= pairs[n][0] && pairs[n][0] < rows && 0 <= pairs[n][1] && pairs[n][1] < columns);
    NEW(double, mean_m, paths);
    NEW(Sample, delays, columns, [paths]);
    NEW(float, gains, count, [2][paths]);
    NEW(float, carriers, 2, [paths]);
    EACH(t, moments)
        EACH(g, paths) mean_m[g] += length_m[t][g] * (1. / moments);
    EACH(c, columns)
        EACH(g, paths) delays[c][g] = unit_phasor(-line_per_m[c] * mean_m[g]);
    for (int l = 0, known = -1; l < samples; l++) {
        int k = clip(places[l], 0, intervals - 1);
        if (k != known)
            EACH(n, count) {
                const Sample *heard = back[k][pairs[n][0]], *sent = incident[k][pairs[n][1]],
                             *late = delays[pairs[n][1]];
#pragma omp simd
                EACH(g, paths) {
                    Sample gain = heard[g] * sent[g] * late[g];
                    gains[n][0][g] = crealf(gain), gains[n][1][g] = cimagf(gain);
                }
            }
        known = k;
        carriers_at(paths, amplitude + k, length_m + k, places[l] - k, *width, *carrier_per_m, carriers);
        EACH(n, count) {
            float real = 0, imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
            EACH(g, paths) {
                real += gains[n][0][g] * carriers[0][g] - gains[n][1][g] * carriers[1][g];
                imaginary += gains[n][0][g] * carriers[1][g] + gains[n][1][g] * carriers[0][g];
            }
            sums[n][l] = __builtin_complex(real, imaginary);
        }
    }
}
KERNEL(sum_paths, 7, 10, "DdFFddqdd->F", "(t,g),(t,g),(k,r,g),(k,c,g),(),(c),(n,2),(l),()->(n,l)");
