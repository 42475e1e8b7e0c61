/* What is left of one link's streams without the static paths, as the class Moving in hil/sensing/clutter.py. */
#pragma once

#include "kernel.h"

typedef struct {
    int streams, slow;
    const Complex *residual;
    const Complex *direction; /* With a shared clock, NULL. */
    const double *in_phase;
} Moving;

/* Each stream's least-squares amplitude of a template of zero mean. */
void amplitudes_of(const Moving *moving, const Complex template[], Complex amplitudes[]);

/* The streams summed along a beam, with the noise of one stream. It overwrites the beam. */
void beamformed(const Moving *moving, Complex beam[], Complex series[]);

/* The energy that a template explains in each of several series, whatever the bearings; and the rest. */
typedef struct {
    double explained, rest;
} Split;
Split split_energy(int count, int slow, const Complex *series, const Complex template[slow]);
