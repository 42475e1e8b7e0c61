/* One link's gains and samples. See sim_backend/render.py. Nothing here is shared with the estimators. */
#include "kernel.h"

#define LIGHT_MPS 299792458.0

static Complex turn(double cycles) { return phasor(2 * M_PI * (cycles - rint(cycles))); }

static Complex summed(int count, const Complex a[count], const Complex b[count]) {
    Complex sum = 0;
    EACH(i, count) sum += a[i] * b[i];
    return sum;
}

/* Through the transmitter's wiring, along each path and through the receiver's wiring. `taps` are the receiver's
 * channels in each state of its switch, and `feeds` the lines in each state of the transmitter's. */
static void link_gains(int lines, int channels, int tx_states, int senders, int taps, int hearers, int moments,
                       int paths, int knots, int places, const Complex amplitudes[lines][channels],
                       const double cycles[lines], const double baseband_hz[lines],
                       const Complex tx_wiring[tx_states][channels][senders], const Complex rx_wiring[taps][hearers],
                       const Complex statics[moments][lines][hearers][senders],
                       const Complex outwards[paths][knots][senders], const Complex back[paths][knots][hearers],
                       const double length_m[paths][places], Sample steady[moments][taps][tx_states][lines],
                       Sample lit[paths][knots][tx_states][lines], Sample seen[paths][knots][taps]) {
    NEW(Complex, feed, senders);
    NEW(Complex, heard, hearers);
    EACH(state, tx_states) EACH(line, lines) {
        Complex start = turn(cycles[line]);
        EACH(p, senders) {
            feed[p] = 0;
            EACH(c, channels) feed[p] += start * amplitudes[line][c] * tx_wiring[state][c][p];
        }
        EACH(t, moments) {
            EACH(r, hearers) heard[r] = summed(senders, statics[t][line][r], feed);
            EACH(tap, taps) steady[t][tap][state][line] = summed(hearers, rx_wiring[tap], heard);
        }
        EACH(g, paths) {
            double mean_m = 0;
            EACH(t, places) mean_m += length_m[g][t] / places;
            Complex delay = turn(-mean_m * baseband_hz[line] / LIGHT_MPS);
            EACH(t, knots) lit[g][t][state][line] = delay * summed(senders, outwards[g][t], feed);
        }
    }
    EACH(g, paths) EACH(t, knots) EACH(tap, taps) seen[g][t][tap] = summed(hearers, rx_wiring[tap], back[g][t]);
}
KERNEL(link_gains, 10, 12, "DddDDDDDd->FFF",
       "(l,c),(l),(l),(s,c,p),(a,r),(m,l,r,p),(g,k,p),(g,k,r),(g,q)->(m,a,s,l),(g,k,s,l),(g,k,a)");

#define LANES 8
#define BLOCK 16 /* Vectors, between two exact phases. */

/* Consecutive samples, with real and imaginary parts apart, so that their products need no shuffling. */
typedef float Lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(4)));
typedef struct {
    Lanes real, imaginary;
} Vector;

static inline void add_scaled(Vector *sum, Sample gain, const Vector *wave) {
    sum->real += crealf(gain) * wave->real - cimagf(gain) * wave->imaginary;
    sum->imaginary += crealf(gain) * wave->imaginary + cimagf(gain) * wave->real;
}

static inline void multiply(Vector *a, const Vector *b) {
    *a = (Vector){a->real * b->real - a->imaginary * b->imaginary, a->real * b->imaginary + a->imaginary * b->real};
}

/* Turn a block by the parabola through three values in cycles, at u = first, first + step, ... from the middle one. */
static inline void bend(Vector wave[BLOCK], const double cycles[3], double first, double step) {
    double slope = (cycles[2] - cycles[0]) / 2, curve = (cycles[2] + cycles[0]) / 2 - cycles[1];
    double rate = step * (slope + 2 * first * curve), chirp = curve * step * step;
    Complex now = turn(cycles[1] + first * (slope + first * curve)), next = turn(rate + chirp), more = turn(2 * chirp);
    Complex leap = turn(LANES * (rate + LANES * chirp)), longer = turn(2 * LANES * chirp);
    Sample faster = turn(2 * LANES * LANES * chirp);
    Vector phase, leaps;
    EACH(i, LANES) {
        phase.real[i] = creal(now), phase.imaginary[i] = cimag(now);
        leaps.real[i] = creal(leap), leaps.imaginary[i] = cimag(leap);
        now *= next, next *= more, leap *= longer;
    }
    EACH(v, BLOCK) {
        Vector further = {{0}, {0}};
        add_scaled(&further, faster, &leaps);
        multiply(&wave[v], &phase), multiply(&phase, &leaps), leaps = further;
    }
}

/* The sum of several blocks, each with its gain. */
static inline void mix(int count, const Sample gains[count], const Vector waves[count][BLOCK], Vector sum[BLOCK]) {
    for (int v = 0; v < BLOCK; v += 4) {
        Vector sums[4] = {{{0}, {0}}};
        EACH(w, count) EACH(i, 4) add_scaled(&sums[i], gains[w], &waves[w][v + i]);
        EACH(i, 4) sum[v + i] = sums[i];
    }
}

/* With no switch. Each path's gains hold for a knot's share of the capture, while its length runs smoothly. */
WIDE static void wired_samples(int moments, int channels, int lines, int paths, int knots, int places, int samples,
                               const Sample steady[moments][channels][lines], const Sample lit[paths][knots][lines],
                               const Sample seen[paths][knots][channels], const double cycles[paths][places],
                               const Sample tones[lines][samples], Sample out[channels][samples]) {
    REQUIRE(knots > 0 && places == knots + 2 && (moments == 1 || moments == knots));
    NEW(Vector, waves, lines + paths, [BLOCK]); /* The tones, and then the echoes. */
    NEW(Sample, gains, lines + paths);
    int part = (samples + knots - 1) / knots;
    for (int start = 0, count; start < samples; start += count) {
        int knot = start / part;
        count = fmin(BLOCK * LANES, fmin((knot + 1.0) * part, samples) - start);
        Sample block[BLOCK][LANES] = {{0}};
        Vector sum[BLOCK];
        EACH(line, lines) {
            memcpy(block, tones[line] + start, count * sizeof(Sample));
            EACH(v, BLOCK) EACH(i, LANES) {
                waves[line][v].real[i] = crealf(block[v][i]), waves[line][v].imaginary[i] = cimagf(block[v][i]);
            }
        }
        EACH(g, paths) {
            double step = (double)knots / samples;
            mix(lines, lit[g][knot], waves, waves[lines + g]);
            bend(waves[lines + g], cycles[g] + knot, start * step - knot - 0.5, step);
        }
        EACH(c, channels) {
            memcpy(gains, steady[moments == 1 ? 0 : knot][c], lines * sizeof(Sample));
            EACH(g, paths) gains[lines + g] = seen[g][knot][c];
            mix(lines + paths, gains, waves, sum);
            EACH(v, BLOCK) EACH(i, LANES) block[v][i] = __builtin_complex(sum[v].real[i], sum[v].imaginary[i]);
            memcpy(out[c] + start, block, count * sizeof(Sample));
        }
    }
}
KERNEL(wired_samples, 7, 6, "FFFdF->F", "(m,c,l),(g,k,l),(g,k,c),(g,q),(l,n)->(c,n)");
