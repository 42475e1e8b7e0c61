/* The static paths between two arrays. images.py defines it. */
#include "paths.h"

static inline double pattern(double ahead_m, double per_length, int axes) {
    double cosine = ahead_m * per_length;
    return axes ? PATCH_PEAK * (cosine < PATCH_BACK ? PATCH_BACK : cosine) : 1;
}

WIDE static void sum_images(int senders, int tx_axes, int hearers, int rx_axes, int images, int lines,
                            const double tx_m[senders][3], const double tx_normal[tx_axes],
                            const double rx_m[hearers][3], const double rx_normal[rx_axes],
                            const double mirrors[images][3][4], const Complex coefficients[images],
                            const double per_m[lines], Complex total[lines][hearers * senders]) {
    REQUIRE((tx_axes == 0 || tx_axes == 3) && (rx_axes == 0 || rx_axes == 3));
    const int pairs = hearers * senders;
    NEW(double, image_m, 3, [senders]);
    NEW(double, length_m, pairs);
    NEW(double, amplitude, pairs);
    memset(total, 0, sizeof(Complex[lines][pairs]));
    EACH(i, images) {
        double out[3] = {0}, back[3] = {0};
        EACH(axis, 3) {
            const double *row = mirrors[i][axis];
            EACH(p, senders)
                image_m[axis][p] = row[0] * tx_m[p][0] + row[1] * tx_m[p][1] + row[2] * tx_m[p][2] + row[3];
            EACH(k, tx_axes) out[axis] += row[k] * tx_normal[k];
        }
        EACH(k, rx_axes) back[k] = -rx_normal[k];
        EACH(r, hearers) {
#pragma omp simd
            EACH(p, senders) {
                double x = rx_m[r][0] - image_m[0][p], y = rx_m[r][1] - image_m[1][p], z = rx_m[r][2] - image_m[2][p];
                double root = sqrt(x * x + y * y + z * z), length = root < NEAREST_M ? NEAREST_M : root,
                       inverse = 1 / length;
                length_m[r * senders + p] = length;
                amplitude[r * senders + p] = pattern(x * out[0] + y * out[1] + z * out[2], inverse, tx_axes) *
                                             pattern(x * back[0] + y * back[1] + z * back[2], inverse, rx_axes) *
                                             inverse;
            }
        }
        EACH(l, lines) {
            const double real = creal(coefficients[i]) / (4 * M_PI * per_m[l]), rate = -per_m[l];
            const double imaginary = cimag(coefficients[i]) / (4 * M_PI * per_m[l]);
            double *parts = (double *)total[l];
#pragma omp simd
            EACH(n, pairs) {
                Sample turn = unit_phasor(rate * length_m[n]);
                parts[2 * n] += amplitude[n] * (real * crealf(turn) - imaginary * cimagf(turn));
                parts[2 * n + 1] += amplitude[n] * (real * cimagf(turn) + imaginary * crealf(turn));
            }
        }
    }
}
KERNEL(sum_images, 6, 8, "dddddDd->D", "(p,3),(a),(r,3),(b),(i,3,4),(i),(l)->(l,r,p)");
