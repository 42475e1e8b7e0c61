/* See hil/sensing/comb.py. */
#include "kernel.h"

/* One link's streams, from their places in a capture's spectrum; and each bin's power, summed over them. */
static void comb_bins(int samples, int channels, int tones, int slow, const Sample spectra[samples],
                      const int64_t *where, const bool observed[channels * tones], const double *scale, Sample *streams,
                      double summed[slow]) {
    EACH(l, slow) summed[l] = 0;
    EACH(s, channels * tones) {
        float gain = observed[s] * *scale;
        EACH(l, slow) {
            int64_t place = *where++;
            REQUIRE(0 <= place && place < samples);
            summed[l] += power(*streams++ = gain * spectra[place]);
        }
    }
}
KERNEL(comb_bins, 4, 6, "Fq?d->Fd", "(n),(r,c,l),(r,c),()->(r,c,l),(l)");
