/* An echo's Doppler at the middle of a capture, fitted together with the static paths. See hil/sensing/doppler.py. */
#pragma once

#include "kernel.h"

enum { DOPPLER_HZ, CURVE_RAD };

/* As the class of that name. With one parameter there is no curve. */
typedef struct {
    int slow, frequencies, curves, parameters, times;
    const double *doppler_hz, *curve_rad, *energies, *basis;
    const Sample *to_bins; /* Or NULL, for streams in time. */
    double length_s;
} Bank;

typedef struct {
    double parameters[2];
    double variance_hz2; /* For noise of unit power in each sample. */
    Complex mean;        /* What the template lost to the static paths. */
    Complex *template;   /* (slow,): the caller's. */
} DopplerFit;

/* Start `fit` at the best of the cells, which are what Bank.correlate gives, and write the spectrum.
 * A predicted steering vector, if not NULL, adds coherent gain with this weight. The gate is a centre and half width.
 */
void search_doppler(const Bank *bank, int streams, const Sample *cells, const Complex *predicted, double weight,
                    const double gate_hz[2], DopplerFit *fit, double spectrum[]);

/* Go on from there to the maximum likelihood, for one series with noise of about this power. */
void fit_doppler(const Bank *bank, const Complex series[], double noise, DopplerFit *fit);
