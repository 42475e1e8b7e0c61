/* The maximum-likelihood bearing of one source: a coarse scan, then parabolic steps. */
#pragma once

#include "kernel.h"

typedef struct {
    int elements;
    const double *along_m, *shape_m;
    const Complex *feed; /* (elements, elements), or NULL: how each element appears at each of the array's ports. */
    double wavenumber;
    double step_rad; /* A scan this fine cannot step over a lobe. */
} Array;

/* Vectors across the array's ports, `stride` apart in memory. */
typedef struct {
    const Complex *first;
    int count, stride;
} Snapshots;

/* 0.6 over the root of the greatest aperture that the first `count` elements can have at any bearing. */
double scan_step_rad(int count, const double along_m[count], const double shape_m[count], double wavenumber);

void to_ports(const Array *array, const Complex *at_elements, Complex at_ports[]);

/* A unit vector across the ports, or zeros if nothing feeds them. */
void steer(const Array *array, double bearing_rad, Complex steering[]);

/* The strongest bearing within a gate. */
double scan(const Array *array, Snapshots snapshots, double centre_rad, double half_width_rad);

/* One Newton step, from differences over this share of a scan step. */
double polish(const Array *array, Snapshots snapshots, double bearing_rad, double share);

/* How fast the steering vector turns, other than as a whole. It writes that vector too. */
double aperture_at(const Array *array, double bearing_rad, Complex steering[]);
