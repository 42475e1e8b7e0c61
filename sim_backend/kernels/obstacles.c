/* Finite faces and obstacles. obstacles.py defines these. */
#include "screens.h"

static inline double beyond(double offset) { return offset < 0 ? -INFINITY : INFINITY; }

WIDE static void bounce(int count, int steps, const double face[10], const double from_m[3],
                        const double to_m[count][3], const double *wavelength_m, const Complex edge[steps],
                        Complex share[count], double hit_m[count][3]) {
    REQUIRE(steps > 1);
    const double before = face[0] * from_m[0] + face[1] * from_m[1] + face[2] * from_m[2] - face[3];
    EACH(n, count) {
        const double after = face[0] * to_m[n][0] + face[1] * to_m[n][1] + face[2] * to_m[n][2] - face[3];
        const bool in_front = before > 0 && after > 0;
        double part = in_front ? before / (before + after) : 0.5, line[3], *hit = hit_m[n], sides[2];
        EACH(i, 3) {
            const double image = from_m[i] - 2 * before * face[i];
            line[i] = to_m[n][i] - image, hit[i] = image + part * line[i];
        }
        share[n] = 0;
        if (!in_front) continue;
        const double flat = square(line[0]) + square(line[1]);
        const double length = sqrt(flat + square(line[2])) + 1e-9, span = sqrt(flat) + 1e-9;
        const double scale = sqrt(2 / (*wavelength_m * length * part * (1 - part) + 1e-30)),
                     upright = scale * span / length;
        EACH(i, 2) {
            const double offset = face[4 + i] - (face[1] * hit[0] - face[0] * hit[1]);
            sides[i] = face[8 + i] > 0 ? offset * scale * (before + after) / span : beyond(offset);
        }
        share[n] = opening(steps, edge, sides[0], sides[1]) *
                   opening(steps, edge, (face[6] - hit[2]) * upright, (face[7] - hit[2]) * upright);
    }
}
KERNEL(bounce, 2, 7, "ddddD->Dd", "(10),(3),(n,3),(),(m)->(n),(n,3)");

/* The least and the greatest diffraction parameter of a blocker, and how far along the ray it begins and ends. */
typedef struct {
    double low, high, near, far;
} Silhouette;

static inline void widen(Silhouette *seen, double along, double v) {
    seen->low = v < seen->low ? v : seen->low, seen->high = v > seen->high ? v : seen->high;
    seen->near = along < seen->near ? along : seen->near, seen->far = along > seen->far ? along : seen->far;
}

WIDE static void passage(int corners, int blockers, int steps, const double from_m[3], const double to_m[3],
                         const int64_t *skipped, const double corners_m[corners][2], const bool jutting[corners],
                         const int64_t ends[blockers], const double heights_m[blockers][2],
                         const double through[blockers], const double *wavelength_m, const Complex edge[steps],
                         Complex *left) {
    const double east = to_m[0] - from_m[0], north = to_m[1] - from_m[1], rise = to_m[2] - from_m[2];
    const double span = sqrt(square(east) + square(north)) + 1e-9, level = span / sqrt(square(span) + square(rise));
    const double x = east / span, y = north / span, zones = 2 * level * span;
    *left = 1;
    EACH(b, blockers) {
        const int64_t first = b ? ends[b - 1] : 0;
        REQUIRE(steps > 1 && 0 <= first && ends[b] <= corners);
        if (b == *skipped) continue;
        Silhouette seen = {INFINITY, -INFINITY, INFINITY, -INFINITY};
        double last_along = 0, last_beside = 0;
        for (int64_t c = first; c < ends[b]; c++) {
            const double dx = corners_m[c][0] - from_m[0], dy = corners_m[c][1] - from_m[1];
            const double along = dx * x + dy * y, beside = dy * x - dx * y;
            if (along >= 0 && along < span) {
                const double zone = *wavelength_m * along * (span - along) + 1e-30;
                const bool near = jutting[c] && square(beside) * zones < square(FADED) * zone;
                widen(&seen, along, near ? beside * sqrt(zones / zone) : beyond(beside));
            }
            EACH(end, 2 * (c > first)) {
                const double past = along - end * span, last_past = last_along - end * span;
                if ((past < 0) != (last_past < 0))
                    widen(&seen, end * span,
                          beyond(last_beside - last_past * (beside - last_beside) / (past - last_past)));
            }
            last_along = along, last_beside = beside;
        }
        if (!(seen.low < seen.high)) continue;
        const double middle = (seen.near + seen.far) / 2, ray = from_m[2] + rise * middle / span;
        const double scale = level * sqrt(zones / (*wavelength_m * fabs(middle * (span - middle)) + 1e-30));
        *left *= 1 - (1 - through[b]) * opening(steps, edge, seen.low, seen.high) *
                         opening(steps, edge, (heights_m[b][0] - ray) * scale, (heights_m[b][1] - ray) * scale);
    }
}
KERNEL(passage, 3, 11, "ddqd?qdddD->D", "(3),(3),(),(c,2),(c),(b),(b,2),(b),(),(m)->()");
