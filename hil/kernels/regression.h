/* The posterior of causes e, which are white of unit variance, from y = B e + white noise of unit variance.
 *
 * With L L^T = I + B^T B and Z = B L^-T, the inverse of y's covariance is W = I - Z Z^T. Nothing of the size
 * rows x rows is ever formed, so the cost grows only in proportion to the rows. */
#pragma once

#include "kernel.h"

typedef struct {
    int causes, rows;
    double *effects;  /* B^T, (causes, rows): the caller's. A rejected row is set to zero here, and in y. */
    double *y;        /* (rows,): the caller's too. */
    double *lower;    /* L, (causes, causes) */
    double *basis;    /* Z^T, (causes, rows) */
    double *residual; /* W y */
    double *freedom;  /* The diagonal of W. */
} Regression;

void regress(Regression *fit);

/* Take one row out of Z, W y and the diagonal of W. L is stale until the next `regress`. */
void reject(Regression *fit, int row);

/* A quantity a . e has the posterior mean a . `causes`, and the variance |L^-1 a|^2. */
void likeliest_causes(const Regression *fit, double causes[]);
void doubt_of(const Regression *fit, double a[]);
