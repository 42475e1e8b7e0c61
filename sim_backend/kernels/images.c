/* The static paths between two arrays. images.py defines it. */
#include "paths.h"

WIDEST static void sum_images(int senders, int tx_axes, int hearers, int rx_axes, int images, int lines,
                              const double tx_m[senders][3], const double tx_normal[tx_axes],
                              const double rx_m[hearers][3], const double rx_normal[rx_axes],
                              const double mirrors[images][3][4], const Complex coefficients[images],
                              const double per_m[lines], Complex total[lines][hearers * senders]) {
    REQUIRE((tx_axes == 0 || tx_axes == 3) && (rx_axes == 0 || rx_axes == 3));
    const int pairs = hearers * senders;
    const double peak = (tx_axes ? PATCH_PEAK : 1) * (rx_axes ? PATCH_PEAK : 1);
    const double tx_least = tx_axes ? PATCH_BACK : 1, rx_least = rx_axes ? PATCH_BACK : 1;
    NEW(double, ends_m, 6, [pairs]);
    NEW(double, length_m, pairs);
    NEW(double, amplitude, pairs);
    memset(total, 0, sizeof(Complex[lines][pairs]));
    EACH(axis, 3)
        EACH(r, hearers)
            EACH(p, senders)
                ends_m[axis][r * senders + p] = tx_m[p][axis], ends_m[3 + axis][r * senders + p] = rx_m[r][axis];
    EACH(i, images) {
        double mirror[3][4], out[3] = {0}, back[3] = {0};
        memcpy(mirror, mirrors[i], sizeof mirror);
        EACH(axis, 3)
            EACH(k, tx_axes) out[axis] += mirror[axis][k] * tx_normal[k];
        EACH(k, rx_axes) back[k] = -rx_normal[k];
#pragma omp simd
        EACH(n, pairs) {
            double squared = 0, leaving = 0, arriving = 0;
            EACH(axis, 3) {
                double part = ends_m[3 + axis][n] - mirror[axis][0] * ends_m[0][n] - mirror[axis][1] * ends_m[1][n] -
                              mirror[axis][2] * ends_m[2][n] - mirror[axis][3];
                squared += part * part, leaving += part * out[axis], arriving += part * back[axis];
            }
            double inverse = 1 / (length_m[n] = at_least(sqrt(squared), NEAREST_M));
            amplitude[n] =
                peak * at_least(leaving * inverse, tx_least) * at_least(arriving * inverse, rx_least) * inverse;
        }
        EACH(l, lines) {
            const double real = creal(coefficients[i]) / (4 * M_PI * per_m[l]), rate = -per_m[l];
            const double imaginary = cimag(coefficients[i]) / (4 * M_PI * per_m[l]);
            double (*parts)[2] = (void *)total[l];
#pragma omp simd
            EACH(n, pairs) {
                Sample turn = unit_phasor(rate * length_m[n]);
                parts[n][0] += amplitude[n] * (real * crealf(turn) - imaginary * cimagf(turn));
                parts[n][1] += amplitude[n] * (real * cimagf(turn) + imaginary * crealf(turn));
            }
        }
    }
}
KERNEL(sum_images, 6, 8, "dddddDd->D", "(p,3),(a),(r,3),(b),(i,3,4),(i),(l)->(l,r,p)");
