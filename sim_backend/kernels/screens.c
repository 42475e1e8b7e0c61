/* What upright screens take from straight paths. screens.py defines it, and explains the constants. */
#include "screens.h"

#define END_M 0.3
#define BEHIND_M 0.1

static inline double smoothstep(double u) { return square(clip(u, 0, 1)) * (3 - 2 * clip(u, 0, 1)); }

static inline Complex slit(int steps, const Complex edge[steps], double middle, double half, double scale) {
    return opening(steps, edge, (middle - half) * scale, (middle + half) * scale);
}

WIDE static void screen_shares(int moments, int screens, int lines, int steps,
                               const double places_m[moments][screens][2], const double heights_m[moments][screens],
                               const double widths_m[screens], const double start_m[lines][3],
                               const double end_m[lines][3], const double stands[lines][2][3],
                               const double sides[lines][2][3], const int64_t path[lines], const double *floor_m,
                               const double *storey_m, const double *wavelength_m, const Complex edge[steps],
                               Complex taken[screens][lines][moments], double source_m[screens][lines][moments][3]) {
    NEW(Complex, gone, moments, [lines]);
    EACH(b, screens)
        EACH(n, lines) {
            REQUIRE(0 <= path[n] && path[n] < lines && steps > 1);
            const double *start = start_m[n], east = end_m[n][0] - start[0], north = end_m[n][1] - start[1];
            const double span = fmax(sqrt(square(east) + square(north)), 1e-9), rise = end_m[n][2] - start[2];
            const double level = span / sqrt(square(span) + square(rise)), per_m = 1 / span;
            const double zones = 2 * level / *wavelength_m;
            EACH(t, moments) {
                double *source = source_m[b][n][t];
                EACH(i, 2)
                    source[i] =
                        stands[n][i][0] * places_m[t][b][0] + stands[n][i][1] * places_m[t][b][1] + stands[n][i][2];
                double along = ((source[0] - start[0]) * east + (source[1] - start[1]) * north) * per_m;
                double beside = ((source[1] - start[1]) * east - (source[0] - start[0]) * north) * per_m;
                source[2] = start[2] + rise * clip(along * per_m, 0, 1);
                taken[b][n][t] = 0;
                if (along <= 0 || along >= span) continue;
                /* The two legs' mean length is `furthest` at most, so this saves the roots for a screen that is far
                 * aside. */
                double clear = fabs(beside) - widths_m[b] / 2, furthest = span / 2 + fabs(beside);
                if (clear > 0 && square(clear) * zones * 2 > square(FADED) * furthest) continue;
                double scale = sqrt(zones * (1 / (sqrt(square(along) + square(beside)) + 1e-9) +
                                             1 / (sqrt(square(span - along) + square(beside)) + 1e-9)));
                if ((fabs(beside) - widths_m[b] / 2) * scale >= FADED) continue;
                double tall = clip(heights_m[t][b], -INFINITY, *storey_m / 2), feet = *floor_m - source[2];
                Complex upright = slit(steps, edge, feet - *storey_m, tall, scale * level) +
                                  slit(steps, edge, feet, tall, scale * level) +
                                  slit(steps, edge, feet + *storey_m, tall, scale * level);
                double weight = smoothstep((span / 2 - fabs(along - span / 2)) / END_M);
                EACH(i, 2) {
                    const double *side = sides[n][i], *place = places_m[t][b];
                    weight *= smoothstep(1 + (side[0] * place[0] + side[1] * place[1] - side[2]) / BEHIND_M);
                }
                Complex share = weight * upright * slit(steps, edge, beside, widths_m[b] / 2, scale);
                taken[b][n][t] = share * (1 - gone[t][path[n]]);
                gone[t][path[n]] += taken[b][n][t];
            }
        }
}
KERNEL(screen_shares, 4, 14, "dddddddqdddD->Dd",
       "(t,b,2),(t,b),(b),(n,3),(n,3),(n,2,3),(n,2,3),(n),(),(),(),(m)->(b,n,t),(b,n,t,3)");
