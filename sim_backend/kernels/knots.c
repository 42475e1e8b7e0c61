/* One link's samples, when no switch is in the way. See sim_backend/render.py. */
#include "turn.h"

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

/* In double precision, for steps that are taken many times over. */
static inline Complex turn(double cycles) { return phasor(2 * M_PI * (cycles - rounded(cycles))); }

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

/* Each path's gains hold for a knot's share of the capture, while its length runs smoothly. */
WIDE static void add_by_knots(int moments, int channels, int lines, int paths, int knots, int places, int samples,
                              const Sample steady[moments][channels][lines], const Sample lit[paths][knots][lines],
                              const Sample seen[paths][knots][channels], const double cycles[paths][places],
                              const Sample tones[lines][samples], const Sample before[channels][samples],
                              Sample after[channels][samples]) {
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
#pragma omp simd
            EACH(i, count) after[c][start + i] = before[c][start + i] + ((Sample *)block)[i];
        }
    }
}
KERNEL(add_by_knots, 7, 7, "FFFdFF->F", "(m,c,l),(g,k,l),(g,k,c),(g,q),(l,n),(c,n)->(c,n)");
