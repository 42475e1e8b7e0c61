/* paths.py defines these. */
#include "paths.h"

/* An isotropic antenna has an empty normal. */
static void legs(int count, int axes, const double antennas_m[count][3], const double normal[axes],
                 const double point_m[3], double length_m[count], double amplitude[count]) {
    REQUIRE(axes == 0 || axes == 3);
    EACH(n, count) {
        double squared = 0, ahead_m = 0;
        EACH(i, 3) squared += square(point_m[i] - antennas_m[n][i]);
        EACH(i, axes) ahead_m += (point_m[i] - antennas_m[n][i]) * normal[i];
        length_m[n] = fmax(sqrt(squared), NEAREST_M);
        amplitude[n] = (axes ? PATCH_PEAK * fmax(ahead_m / length_m[n], PATCH_BACK) : 1) / length_m[n];
    }
}
KERNEL(legs, 2, 5, "ddd->dd", "(n,3),(a),(3)->(n),(n)");

WIDE static void phasors(int count, const double cycles[count], Sample result[count]) {
    EACH(i, count) result[i] = unit_phasor(cycles[i]);
}
KERNEL(phasors, 1, 2, "d->F", "(n)->(n)");

/* In single precision, since d0 - d = (d0^2 - d^2) / (d0 + d) has no difference of large numbers. */
WIDEST static void responses(int count, int axes, int paths, const double antennas_m[count][3],
                             const double normal[axes], const double centre_m[3], const double from_m[paths][3],
                             const double to_m[paths][3], const double *cycles_per_m, Sample response[count][paths]) {
    REQUIRE(axes == 0 || axes == 3);
    NEW(float, from_centre, 4, [paths]);
    float *x = from_centre[0], *y = from_centre[1], *z = from_centre[2], *range = from_centre[3], ahead[3] = {0};
    const float nearest = NEAREST_M, peak = axes ? PATCH_PEAK : 1, back = axes ? PATCH_BACK : 1, per_m = *cycles_per_m;
    EACH(i, axes) ahead[i] = normal[i];
#pragma omp simd
    EACH(g, paths) {
        x[g] = (from_m[g][0] + to_m[g][0]) / 2 - centre_m[0];
        y[g] = (from_m[g][1] + to_m[g][1]) / 2 - centre_m[1];
        z[g] = (from_m[g][2] + to_m[g][2]) / 2 - centre_m[2];
        range[g] = sqrtf(x[g] * x[g] + y[g] * y[g] + z[g] * z[g]);
    }
    EACH(n, count) {
        const float a = antennas_m[n][0] - centre_m[0], b = antennas_m[n][1] - centre_m[1];
        const float c = antennas_m[n][2] - centre_m[2], own = a * a + b * b + c * c;
#pragma omp simd
        EACH(g, paths) {
            float dx = x[g] - a, dy = y[g] - b, dz = z[g] - c, length = sqrtf(dx * dx + dy * dy + dz * dz);
            float centre = range[g] < nearest ? nearest : range[g], leg = length < nearest ? nearest : length;
            float nearer = (2 * (x[g] * a + y[g] * b + z[g] * c) - own) / (centre + leg), inverse = 1 / leg;
            nearer = (range[g] < length ? range[g] : length) < nearest ? centre - leg : nearer;
            float cosine = (dx * ahead[0] + dy * ahead[1] + dz * ahead[2]) * inverse;
            response[n][g] = peak * (cosine < back ? back : cosine) * centre * inverse * short_phasor(nearer * per_m);
        }
    }
}
KERNEL(responses, 3, 7, "dddddd->F", "(n,3),(a),(3),(g,3),(g,3),()->(n,g)");
