#include "doppler.h"

#include "algebra.h"

#define GATED_SHARE                                                                                                    \
    0.2 /* A peak inside the gate that is weaker than this, beside the strongest, may be a sidelobe.                   \
         */
#define LONGEST_CURVE_STEP_RAD 0.8

WIDE static void add_stream(int size, const Sample cells[size], Sample weight, float sum[size], Sample beam[size]) {
    EACH(i, size) {
        sum[i] += crealf(cells[i]) * crealf(cells[i]) + cimagf(cells[i]) * cimagf(cells[i]);
        beam[i] += weight * cells[i];
    }
}

/* The first `count` of the echo and its derivative in each parameter, each less its mean. Returns the echo's mean. */
WIDE static Complex signals(const Bank *bank, const double parameters[2], int count, Complex every[][bank->slow]) {
    int slow = bank->slow;
    const double (*basis)[bank->times] = (const void *)bank->basis;
    NEW(Sample, sums, count, [slow]);
    /* The times are evenly spaced and the phase is quadratic, so three phasors give all the others. */
    double phases[3] = {0};
    EACH(t, 3)
        EACH(p, bank->parameters) phases[t] += parameters[p] * basis[p][t];
    Complex echo = phasor(phases[0]), turn = phasor(phases[1] - phases[0]);
    Complex faster = phasor(phases[2] - 2 * phases[1] + phases[0]);
    for (int t = 0; t < bank->times; t++, echo *= turn, turn *= faster) {
        EACH(row, count) {
            Sample value = row ? I * basis[row - 1][t] * echo : echo;
            if (bank->to_bins) {
                EACH(l, slow) sums[row][l] += value * bank->to_bins[(size_t)t * slow + l];
            } else {
                sums[row][t] = value;
            }
        }
    }
    Complex mean[3] = {0};
    EACH(row, count) {
        if (bank->to_bins) {
            mean[row] = sums[row][0] / sqrt(slow);
            EACH(l, slow) every[row][l] = l ? sums[row][l] : 0;
        } else {
            EACH(l, slow) mean[row] += sums[row][l] / (double)slow;
            EACH(l, slow) every[row][l] = sums[row][l] - mean[row];
        }
    }
    return mean[0];
}

void search_doppler(const Bank *bank, int streams, const Sample *cells, const Complex *predicted, double weight,
                    const double gate_hz[2], DopplerFit *fit, double spectrum[]) {
    int curves = bank->curves, count = bank->frequencies;
    const Sample(*products)[curves][2 * bank->slow] = (const void *)cells;
    NEW(float, sum, curves, [count]);
    NEW(Sample, beam, curves, [count]);
    NEW(double, found, count, [curves]);
    EACH(s, streams)
        EACH(c, curves) {
            add_stream(count, products[s][c], predicted ? conj(predicted[s]) : 0, sum[c], beam[c]);
        }
    int best = 0, gated = -1;
    double most = 0, most_gated = 0;
    EACH(f, count) {
        bool inside = fabs(bank->doppler_hz[f] - gate_hz[0]) <= gate_hz[1] + 0.5 / bank->length_s;
        spectrum[f] = 0;
        EACH(c, curves) {
            double whole = bank->energies[c * count + f];
            spectrum[f] = fmax(spectrum[f], sum[c][f] / whole);
            found[f][c] = (sum[c][f] + weight * power(beam[c][f])) / whole;
            if (found[f][c] > most) most = found[f][c], best = f;
            if (inside && found[f][c] > most_gated) most_gated = found[f][c], gated = f;
        }
    }
    int f = clip(most_gated > GATED_SHARE * most ? gated : best, 1, count - 2), curve = 0;
    EACH(c, curves) curve = found[f][c] > found[f][curve] ? c : curve;
    double shift = vertex(found[f - 1][curve], found[f][curve], found[f + 1][curve]);
    fit->parameters[DOPPLER_HZ] = bank->doppler_hz[f] + shift / (2 * bank->length_s);
    fit->parameters[CURVE_RAD] = bank->curve_rad[curve];
    signals(bank, fit->parameters, 1, (void *)fit->template);
}

/* Gauss-Newton steps. With the amplitude a eliminated, the information is 2 |a|^2 Re(D^H D) / noise, where D is the
 * part of the template's derivatives that the template itself cannot explain. Near zero Doppler little is left of D. */
void fit_doppler(const Bank *bank, const Complex series[], double noise, DopplerFit *fit) {
    int slow = bank->slow, size = bank->parameters;
    double longest[] = {0.25 / bank->length_s, LONGEST_CURVE_STEP_RAD};
    NEW(Complex, every, 1 + size, [slow]);
    for (int remaining = 2 * size; remaining >= 0; remaining--) {
        fit->mean = signals(bank, fit->parameters, 1 + size, every);
        Complex *template = every[0], (*slopes)[slow] = every + 1;
        double whole = energy(slow, template) + 1e-12;
        Complex amplitude = inner(slow, template, series) / whole;
        /* Weak priors keep the steps finite where Doppler and curve cannot be told from the amplitude. */
        double information[2][2] = {{square(bank->length_s) * noise, 0}, {0, 0.25 * noise}}, pull[2] = {0};
        EACH(p, size) {
            Complex explained = inner(slow, template, slopes[p]) / whole;
            EACH(l, slow) slopes[p][l] -= explained * template[l];
            pull[p] = 2 * creal(conj(amplitude) * inner(slow, slopes[p], series));
        }
        EACH(p, size)
            EACH(r, size) information[p][r] += 2 * power(amplitude) * real_inner(slow, slopes[p], slopes[r]);
        double determinant = information[0][0] * information[1][1] - square(information[0][1]);
        fit->variance_hz2 = information[1][1] / determinant;
        EACH(p, remaining ? size : 0) {
            double step = (information[1 - p][1 - p] * pull[p] - information[0][1] * pull[1 - p]) / determinant;
            fit->parameters[p] += clip(step, -longest[p], longest[p]);
        }
    }
    memcpy(fit->template, every[0], sizeof every[0]);
}
