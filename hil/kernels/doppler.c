#include "doppler.h"

#include "algebra.h"

#define GATED_SHARE 0.2 /* A peak inside the gate that is weaker than this, beside the strongest, may be a sidelobe. */
#define LONGEST_CURVE_STEP_RAD 0.8

WIDE static void add_stream(int size, const Sample cells[size], Sample weight, float sum[size], Sample beam[size]) {
    EACH(i, size) {
        sum[i] += crealf(cells[i]) * crealf(cells[i]) + cimagf(cells[i]) * cimagf(cells[i]);
        beam[i] += weight * cells[i];
    }
}

void search_doppler(const Bank *bank, int streams, const Sample *cells, const Complex *predicted, double weight,
                    const double gate_hz[2], DopplerFit *fit, double spectrum[]) {
    int curves = bank->curves, size = bank->frequencies * curves;
    NEW(float, sum, size);
    NEW(Sample, beam, size);
    NEW(double, found, size);
    EACH(s, streams) add_stream(size, cells + (size_t)s * size, predicted ? conj(predicted[s]) : 0, sum, beam);
    int best = 0, gated = -1;
    EACH(f, bank->frequencies) spectrum[f] = 0;
    EACH(i, size) {
        int f = i / curves;
        bool inside = fabs(bank->doppler_hz[f] - gate_hz[0]) <= gate_hz[1] + 0.5 / bank->length_s;
        spectrum[f] = fmax(spectrum[f], sum[i]);
        found[i] = sum[i] + weight * power(beam[i]);
        if (found[i] > found[best]) best = i;
        if (inside && (gated < 0 || found[i] > found[gated])) gated = i;
    }
    if (gated >= 0 && found[gated] > GATED_SHARE * found[best]) best = gated;
    int f = clip(best / curves, 1, bank->frequencies - 2), cell = f * curves;
    EACH(c, curves) cell = found[f * curves + c] > found[cell] ? f * curves + c : cell;
    double shift = vertex(found[cell - curves], found[cell], found[cell + curves]);
    fit->parameters[DOPPLER_HZ] = bank->doppler_hz[f] + shift / (2 * bank->length_s);
    fit->parameters[CURVE_RAD] = bank->curve_rad[cell % curves];
    EACH(l, bank->slow) fit->template[l] = conj(bank->matched[(size_t)l * size + cell]);
}

/* The echo and then its derivative in each parameter, each less its mean. Returns the echo's mean. */
WIDE static Complex signals(const Bank *bank, const double parameters[2], Complex every[][bank->slow]) {
    int slow = bank->slow, count = 1 + bank->parameters;
    const double(*basis)[bank->times] = (const void *)bank->basis;
    NEW(Sample, sums, count, [slow]);
    EACH(t, bank->times) {
        double phase = 0;
        EACH(p, bank->parameters) phase += parameters[p] * basis[p][t];
        Complex echo = phasor(phase);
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

/* Gauss-Newton steps. With the amplitude a eliminated, the information is 2 |a|^2 Re(D^H D) / noise, where D is the
 * part of the template's derivatives that the template itself cannot explain. Near zero Doppler little is left of D. */
void fit_doppler(const Bank *bank, const Complex series[], double noise, DopplerFit *fit) {
    int slow = bank->slow, size = bank->parameters;
    double longest[] = {0.25 / bank->length_s, LONGEST_CURVE_STEP_RAD};
    NEW(Complex, every, 1 + size, [slow]);
    for (int remaining = 2 * size; remaining >= 0; remaining--) {
        fit->mean = signals(bank, fit->parameters, every);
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
        EACH(p, size) EACH(r, size) information[p][r] += 2 * power(amplitude) * real_inner(slow, slopes[p], slopes[r]);
        double determinant = information[0][0] * information[1][1] - square(information[0][1]);
        fit->variance_hz2 = information[1][1] / determinant;
        EACH(p, remaining ? size : 0) {
            double step = (information[1 - p][1 - p] * pull[p] - information[0][1] * pull[1 - p]) / determinant;
            fit->parameters[p] += clip(step, -longest[p], longest[p]);
        }
    }
    memcpy(fit->template, every[0], sizeof every[0]);
}
