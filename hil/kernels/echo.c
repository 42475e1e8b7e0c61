/* From one link's streams to its Doppler, arrival and departure.
 *
 * A Doppler search comes first, then a bearing scan at each end, and then each is refined with the other's help. */
#include "algebra.h"
#include "clutter.h"
#include "detection.h"
#include "doppler.h"
#include "ports.h"

/* Scan steps by which refining can leave a gate. */
#define BEYOND_GATE 1.6
/* Near zero, Doppler rests on the echo's curvature alone, which fading and ghosts imitate: it errs by this much. */
#define NEAR_ZERO_BINS 0.2
/* Nearer to zero Doppler than this mean implies, the echo's share of the static paths is better left in them. */
#define LARGEST_MEAN 0.85
/* Towards endfire a flat array's error stops being linear: it must be below this share of the distance there. */
#define LINEAR 0.15

enum { CENTRE, HALF_WIDTH };

static Complex *steering_of(End *end) { return end->groups[ARRAY] + end->fixed; }

/* The tables are padded to `width` elements. `room` takes the feed without its padding. */
static void describe(End *end, int ports, int fixed, int elements, int width, const double along_m[width],
                     const double shape_m[width], const Complex feed[width][width], const Complex weights[width],
                     const Complex direct[width], double wavelength_m, Complex room[elements][elements]) {
    double wavenumber = 2 * M_PI / wavelength_m, step_rad = scan_step_rad(elements, along_m, shape_m, wavenumber);
    *end = (End){{elements, along_m, shape_m, room[0], wavenumber, step_rad}, ports, fixed};
    end->weights[0] = end->groups[FIXED][0] = fixed;
    EACH(n, elements) {
        end->weights[fixed + n] = weights[n];
        EACH(port, elements) room[n][port] = weights[n] == 0 ? 0 : feed[n][port];
    }
    to_ports(&end->array, direct, end->direct + fixed);
}

/* The bound, with whatever the template leaves of the beamformed series counted as noise. */
static double doppler_variance_of(const Bank *bank, const DopplerFit *fit, const Complex series[], double noise) {
    double unexplained = split_energy(1, bank->slow, series, fit->template).rest / (bank->slow + 3 * sqrt(bank->slow));
    double near_zero_hz = NEAR_ZERO_BINS / bank->length_s * square(power(fit->mean));
    return fit->variance_hz2 * fmax(noise, unexplained) + square(near_zero_hz);
}

/* 1 / (2 SNR aperture), with the energy `left` in the `spare` degrees of freedom counted as noise. */
static double bearing_variance_of(const Array *array, double snr, double aperture, double left, double spare) {
    double misfit = fmax((left - 3 * sqrt(spare)) / spare, 1);
    double variance = misfit / (2 * fmax(snr - 1, 1e-9) * fmax(aperture, 1e-9));
    return variance < square(LINEAR * array->step_rad / 0.6) * aperture ? variance : INFINITY;
}

/* Of an end's two snapshots, the one in which more is seen. */
static const Complex *clearer(const End *end, Snapshots seen) {
    const Complex *second = seen.first + seen.stride;
    return energy(end->array.elements, second) > energy(end->array.elements, seen.first) ? second : seen.first;
}

static void find_echo(int rows, int columns, int slow, int curves, int transformed, int width, int frequencies,
                      int parameters, int times, int binned,
                      /* The link's streams */
                      const bool observed[rows * columns], const Complex first_statics[rows * columns],
                      const Complex *residual, const Complex *direction, const double in_phase[slow],
                      const bool *free_clocks, const Sample *cells,
                      /* Its two ends */
                      const int64_t counts[2][2], const double places_m[2][2][width],
                      const Complex feeds[2][width][width], const Complex weights[2][width],
                      const Complex direct[2][width], const double gates[3][2], const bool *expected,
                      /* The bank */
                      const double *doppler_hz, const double *curve_rad, const double *energies, const double *basis,
                      const Sample *to_bins, const double *length_s, const double extents_of_bank[2],
                      const double *wavelength_m, const double *false_alarm_rate,
                      /* Results. Values and variances are of arrival, departure and Doppler. */
                      bool *detected, double *snr, double values[3], double variances[3], Complex views[2][width],
                      Complex statics[rows * columns], double spectrum[frequencies]) {
    REQUIRE(frequencies >= 3 && curves >= 1 && slow > 2 && 1 <= parameters && parameters <= 2);
    REQUIRE(transformed == 2 * slow && frequencies <= transformed);
    REQUIRE(times >= slow && (binned ? binned == times : times == slow));
    int size = rows * columns, streams = 0;
    Bank bank = {slow, frequencies, curves, parameters, times, doppler_hz, curve_rad, energies, basis,
                 binned ? to_bins : NULL, *length_s};
    Moving moving = {size, slow, residual, *free_clocks ? direction : NULL, in_phase};
    NEW(End, ends, 2);
    NEW(Complex, unpadded, 2, [width * width]);
    EACH(e, 2) {
        int64_t ports = e == RX ? rows : columns, fixed = counts[e][0], elements = counts[e][1];
        REQUIRE(ports <= MOST_PORTS && 0 <= fixed && fixed <= 1);
        REQUIRE(0 < elements && elements <= width && fixed + elements <= ports);
        describe(&ends[e], ports, fixed, elements, width, places_m[e][0], places_m[e][1], feeds[e], weights[e],
                 direct[e], *wavelength_m, (void *)unpadded[e]);
    }
    EACH(s, size) streams += observed[s];
    double free = fmax(streams - *free_clocks, 1);
    NEW(Complex, matrices, 4, [size]);
    NEW(Complex, signals, 2, [slow]);
    Complex *correction = matrices[0], *amplitudes = matrices[1], *beam = matrices[2], *series = signals[0];
    DopplerFit fit = {.template = signals[1]};

    cable_correction(ends, first_statics, correction);
    EACH(e, 2) steer(&ends[e].array, gates[e][CENTRE], steering_of(&ends[e]));
    block_model(ends, (Complex[2][2]){{1}}, beam);
    EACH(s, size) beam[s] *= conj(correction[s]);
    search_doppler(&bank, size, cells, *expected ? beam : NULL, sqrt(streams), gates[2], &fit, spectrum);

    amplitudes_of(&moving, fit.template, amplitudes);
    EACH(s, size) amplitudes[s] *= correction[s];
    EACH(e, 2) {
        Snapshots seen = port_snapshots(ends, e, amplitudes, matrices[3]);
        values[e] = scan(&ends[e].array, seen, gates[e][CENTRE], gates[e][HALF_WIDTH]);
        steer(&ends[e].array, values[e], steering_of(&ends[e]));
    }

    Complex gains[2][2];
    block_gains(ends, amplitudes, gains);
    block_model(ends, gains, beam);
    EACH(s, size) beam[s] *= observed[s] * conj(correction[s]);
    beamformed(&moving, beam, series);
    double total = energy(size * slow, residual), beside_beam = fmax(total - energy(slow, series), 1e-6 * total);
    fit_doppler(&bank, series, beside_beam / (fmax(free - 1, 1) * slow) + 1e-30, &fit);
    Split split = split_energy(size, slow, residual, fit.template);
    double noise_samples = free * (slow - 2), noise = split.rest / noise_samples + 1e-30;
    values[2] = fit.parameters[DOPPLER_HZ], variances[2] = doppler_variance_of(&bank, &fit, series, noise);
    EACH(f, frequencies) spectrum[f] /= noise * free;

    /* From here on, amplitudes and gains are in units of the noise. */
    double template_energy = energy(slow, fit.template) + 1e-12, apertures[2], sizes[2][2];
    amplitudes_of(&moving, fit.template, amplitudes);
    EACH(s, size) statics[s] = first_statics[s] - amplitudes[s] * fit.mean * (power(fit.mean) < square(LARGEST_MEAN));
    cable_correction(ends, statics, correction);
    EACH(s, size) amplitudes[s] *= correction[s] * sqrt(template_energy / noise);
    Complex beamformed_ports[2][2][MOST_PORTS];
    Snapshots seen[2];
    EACH(e, 2) seen[e] = beam_snapshots(ends, e, amplitudes, beamformed_ports[e]);
    EACH(e, 2) {
        const Array *array = &ends[e].array;
        values[e] = polish(array, seen[e], polish(array, seen[e], values[e], 0.5), 0.1);
        apertures[e] = aperture_at(array, values[e], steering_of(&ends[e]));
        memset(views[e], 0, sizeof views[e]);
        memcpy(views[e], clearer(&ends[e], seen[e]), sizeof(Complex[array->elements]));
    }

    block_gains(ends, amplitudes, gains);
    block_sizes(ends, observed, sizes);
    int blocks = 0;
    EACH(to, 2) EACH(from, 2) blocks += gains[to][from] != 0;
    double fitted = energy(2, gains[ARRAY]) + energy(2, gains[FIXED]), whole = energy(size, amplitudes);
    double extents[4] = {[2] = extents_of_bank[0], extents_of_bank[1]};
    EACH(e, 2) {
        const Array *array = &ends[e].array;
        double on_array = power(gains[ARRAY][ARRAY]) + power(e == RX ? gains[ARRAY][FIXED] : gains[FIXED][ARRAY]);
        variances[e] = bearing_variance_of(array, on_array, apertures[e], whole - fitted, fmax(streams - blocks - 1, 1));
        extents[e] = apertures[e] > 1e-6 ? 1.2 * (gates[e][HALF_WIDTH] / array->step_rad + BEYOND_GATE) : 0;
    }
    *snr = fmax(fitted - blocks, 1e-3) * slow / template_energy;
    *detected = fmin(fitted, split.explained / noise) > threshold(*false_alarm_rate, blocks, extents, noise_samples) &&
                is_main_lobe(fitted, whole, streams) && is_balanced(gains, sizes) &&
                (!*free_clocks || split.explained > DYNAMIC_RANGE * slow * energy(size, statics));
}
KERNEL(find_echo, 10, 30, "?DDDd?F" "qdDDDd?" "ddddFdddd" "->?dddDDd",
       "(r,c),(r,c),(r,c,l),(r,c),(l),(),(r,c,v,w),"
       "(2,2),(2,2,n),(2,n,n),(2,n),(2,n),(3,2),(),"
       "(f),(v),(v,f),(p,t),(u,l),(),(2),(),()"
       "->(),(),(3),(3),(2,n),(r,c),(f)");
