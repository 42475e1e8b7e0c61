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

/* One link, and what is known of its echo so far. */
typedef struct {
    End ends[2];
    Moving moving;
    const Bank *bank;
    const bool *observed;
    const double (*gates)[2];                /* For the Rx bearing, the Tx bearing and the Doppler. */
    int streams;                             /* Observed ones. */
    double freedom;                          /* Their number, less the one that free clocks cost. */
    Complex *correction, *amplitudes, *room; /* Matrices. */
    DopplerFit fit;
    double bearings_rad[2], apertures[2], noise, explained;
} Link;

/* The beam over the streams that matches these gains, at the ends' present bearings. */
static Complex *beam_for(Link *link, const Complex gains[2][2]) {
    block_model(link->ends, gains, link->room);
    EACH(s, link->moving.streams) link->room[s] *= link->observed[s] * conj(link->correction[s]);
    return link->room;
}

static void search(Link *link, const Sample *cells, bool expected, double spectrum[]) {
    End *ends = link->ends;
    EACH(e, 2) steer(&ends[e].array, link->gates[e][CENTRE], steering_of(&ends[e]));
    const Complex *predicted = expected ? beam_for(link, (Complex[2][2]){{1}}) : NULL;
    double weight = sqrt(link->streams);
    search_doppler(link->bank, link->moving.streams, cells, predicted, weight, link->gates[2], &link->fit, spectrum);
    amplitudes_of(&link->moving, link->fit.template, link->amplitudes);
    EACH(s, link->moving.streams) link->amplitudes[s] *= link->correction[s];
    EACH(e, 2) {
        Snapshots seen = port_snapshots(ends, e, link->amplitudes, link->room);
        link->bearings_rad[e] = scan(&ends[e].array, seen, link->gates[e][CENTRE], link->gates[e][HALF_WIDTH]);
        steer(&ends[e].array, link->bearings_rad[e], steering_of(&ends[e]));
    }
}

static double noise_samples(const Link *link) { return link->freedom * (link->bank->slow - 2); }

/* Along the beam that the bearings give. It measures the noise too, and returns the Doppler's variance. */
static double refine_doppler(Link *link) {
    const Moving *moving = &link->moving;
    int slow = moving->slow;
    NEW(Complex, series, slow);
    Complex gains[2][2];
    block_gains(link->ends, link->amplitudes, gains);
    beamformed(moving, beam_for(link, gains), series);
    double total = energy(moving->streams * slow, moving->residual);
    double beside_beam = fmax(total - energy(slow, series), 1e-6 * total);
    fit_doppler(link->bank, series, beside_beam / (fmax(link->freedom - 1, 1) * slow) + 1e-30, &link->fit);
    Split split = split_energy(moving->streams, slow, moving->residual, link->fit.template);
    link->noise = split.rest / noise_samples(link) + 1e-30;
    link->explained = split.explained;
    return doppler_variance_of(link->bank, &link->fit, series, link->noise);
}

/* Take the echo's own share out of the static paths, and reference the cables to what is left. */
static void refine_statics(Link *link, const Complex first[], Complex statics[]) {
    Complex share = power(link->fit.mean) < square(LARGEST_MEAN) ? link->fit.mean : 0;
    amplitudes_of(&link->moving, link->fit.template, link->amplitudes);
    EACH(s, link->moving.streams) statics[s] = first[s] - share * link->amplitudes[s];
    cable_correction(link->ends, statics, link->correction);
}

/* Each with the other end beamformed. */
static void refine_bearings(Link *link, int width, Complex views[2][width]) {
    Complex room[2][2][MOST_PORTS];
    Snapshots seen[2];
    EACH(e, 2) seen[e] = beam_snapshots(link->ends, e, link->amplitudes, room[e]);
    EACH(e, 2) {
        End *end = &link->ends[e];
        double nearer_rad = polish(&end->array, seen[e], link->bearings_rad[e], 0.5);
        link->bearings_rad[e] = polish(&end->array, seen[e], nearer_rad, 0.1);
        link->apertures[e] = aperture_at(&end->array, link->bearings_rad[e], steering_of(end));
        memset(views[e], 0, sizeof views[e]);
        memcpy(views[e], clearer(end, seen[e]), sizeof(Complex[end->array.elements]));
    }
}

/* Whether it is an echo. The amplitudes are in units of the noise, and so is the echo's energy. */
static bool decide(const Link *link, const double bank_extents[2], double false_alarm_rate, double *echo_energy,
                   double bearing_variances[2]) {
    Complex gains[2][2];
    double sizes[2][2], extents[4] = {[2] = bank_extents[0], bank_extents[1]};
    block_gains(link->ends, link->amplitudes, gains);
    block_sizes(link->ends, link->observed, sizes);
    int blocks = 0;
    EACH(to, 2) blocks += (gains[to][ARRAY] != 0) + (gains[to][FIXED] != 0);
    double fitted = energy(2, gains[ARRAY]) + energy(2, gains[FIXED]);
    double whole = energy(link->moving.streams, link->amplitudes), spare = fmax(link->streams - blocks - 1, 1);
    EACH(e, 2) {
        const Array *array = &link->ends[e].array;
        double on_array = power(gains[ARRAY][ARRAY]) + power(e == RX ? gains[ARRAY][FIXED] : gains[FIXED][ARRAY]);
        bearing_variances[e] = bearing_variance_of(array, on_array, link->apertures[e], whole - fitted, spare);
        extents[e] = link->apertures[e] > 1e-6 ? 1.2 * (link->gates[e][HALF_WIDTH] / array->step_rad + BEYOND_GATE) : 0;
    }
    *echo_energy = fmax(fitted - blocks, 1e-3);
    double level = threshold(false_alarm_rate, blocks, extents, noise_samples(link));
    return fmin(fitted, link->explained / link->noise) > level && is_main_lobe(fitted, whole, link->streams) &&
           is_balanced(gains, sizes);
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
    int size = rows * columns;
    Bank bank = {slow, frequencies, curves, parameters, times, doppler_hz, curve_rad, energies, basis, NULL, *length_s};
    if (binned) bank.to_bins = to_bins;
    Link link = {.bank = &bank, .observed = observed, .gates = gates};
    link.moving = (Moving){size, slow, residual, *free_clocks ? direction : NULL, in_phase};
    EACH(s, size) link.streams += observed[s];
    link.freedom = fmax(link.streams - *free_clocks, 1);
    NEW(Complex, matrices, 3, [size]);
    NEW(Complex, template, slow);
    NEW(Complex, unpadded, 2, [width * width]);
    link.correction = matrices[0], link.amplitudes = matrices[1], link.room = matrices[2], link.fit.template = template;
    EACH(e, 2) {
        int64_t ports = e == RX ? rows : columns, fixed = counts[e][0], elements = counts[e][1];
        REQUIRE(ports <= MOST_PORTS && 0 <= fixed && fixed <= 1);
        REQUIRE(0 < elements && elements <= width && fixed + elements <= ports);
        describe(&link.ends[e], ports, fixed, elements, width, places_m[e][0], places_m[e][1], feeds[e], weights[e],
                 direct[e], *wavelength_m, (void *)unpadded[e]);
    }

    cable_correction(link.ends, first_statics, link.correction);
    search(&link, cells, *expected, spectrum);
    variances[2] = refine_doppler(&link);
    refine_statics(&link, first_statics, statics);
    double template_energy = energy(slow, template) + 1e-12;
    EACH(s, size) link.amplitudes[s] *= sqrt(template_energy / link.noise) * link.correction[s];
    refine_bearings(&link, width, views);
    bool spur = *free_clocks && link.explained <= DYNAMIC_RANGE * slow * energy(size, statics);
    *detected = decide(&link, extents_of_bank, *false_alarm_rate, snr, variances) && !spur;
    *snr *= slow / template_energy;
    EACH(e, 2) values[e] = link.bearings_rad[e];
    values[2] = link.fit.parameters[DOPPLER_HZ];
    EACH(f, frequencies) spectrum[f] /= link.noise * link.freedom;
}
KERNEL(find_echo, 10, 30,
       "?DDDd?F"
       "qdDDDd?"
       "ddddFdddd"
       "->?dddDDd",
       "(r,c),(r,c),(r,c,l),(r,c),(l),(),(r,c,v,w),"
       "(2,2),(2,2,n),(2,n,n),(2,n),(2,n),(3,2),(),"
       "(f),(v),(v,f),(p,t),(u,l),(),(2),(),()"
       "->(),(),(3),(3),(2,n),(r,c),(f)");
