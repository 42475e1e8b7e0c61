/* The pulses of an RF switch's edges in a link's channel. pulses.py defines it. */
#include "phasor.h"

/* Share a pulse at time t between the samples on the two sides of the nearest border. */
static inline void add_pulse(int samples, Sample stream[samples], double t, double per_smear, Sample pulse) {
    int border = rounded(t);
    float after = clip((t - border) * per_smear + 0.5, 0, 1);
    if (0 < border && border <= samples) stream[border - 1] += (1 - after) * pulse;
    if (0 <= border && border < samples) stream[border] += after * pulse;
}

WIDEST static void add_pulses(int count, int slots, int samples, const Sample areas[count][slots],
                              const double rates[count], const double gates[count][3], const double *first,
                              const double *dwell, const double *blur, const double *tick,
                              const Sample before[count][samples], Sample after[count][samples]) {
    REQUIRE(slots > 0 && *dwell > 0 && *blur > 0 && *tick > 0 && (samples + 1 - *first) / *dwell < 1e9);
    if (after != before) memcpy(after, before, sizeof(Sample[count][samples]));
    const int edges = fmax((samples + 1 - *first) / *dwell, 0);
    const double start = *first, apart = *dwell, per_dwell = 1 / apart, per_blur = 1 / *blur, per_tick = 1 / *tick;
    NEW(Sample, turns, edges);
    NEW(int, slot, edges);
    for (int e = 1; e < edges; e++) slot[e] = slot[e - 1] + 1 < slots ? slot[e - 1] + 1 : 0;
    EACH(n, count) {
        if (!n || rates[n] != rates[n - 1])
            EACH(e, edges) turns[e] = unit_phasor(rates[n] * *tick * rounded((start + apart * e) * per_tick));
        const double cycle = gates[n][1], width = gates[n][2], per_smear = 1 / clip(M_SQRT2 * cycle, *blur, 1);
        if (!(cycle > 0)) {
            EACH(e, edges) add_pulse(samples, after[n], start + apart * e, per_smear, areas[n][slot[e]] * turns[e]);
            continue;
        }
        const double reach = (width + *blur) / 2, boost = cycle / width;
        REQUIRE(width > 0 && 2 * reach <= cycle);
        for (double middle = start + fmod(gates[n][0] - start, cycle) - cycle; middle < samples + 1 + reach;
             middle += cycle) {
            double t, from = (middle - reach - start) * per_dwell;
            for (int e = from < 0 ? 0 : (int)from + 1; e < edges && (t = start + apart * e) < middle + reach; e++) {
                float weight = boost * clip((reach - fabs(t - middle)) * per_blur, 0, 1);
                add_pulse(samples, after[n], t, per_smear, weight * areas[n][slot[e]] * turns[e]);
            }
        }
    }
}
KERNEL(add_pulses, 3, 9, "FddddddF->F", "(n,s),(n),(n,3),(),(),(),(),(n,l)->(n,l)");
