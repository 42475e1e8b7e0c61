/* Linear algebra on matrices so small that a call to LAPACK would cost more than the work. */
#pragma once

#include "kernel.h"

static inline double dot(int n, const double a[n], const double b[n]) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    EACH(i, n) sum += a[i] * b[i];
    return sum;
}

/* Re(a^H b) */
static inline double real_inner(int n, const Complex a[n], const Complex b[n]) {
    return dot(2 * n, (const double *)a, (const double *)b);
}

static inline double energy(int n, const Complex a[n]) { return real_inner(n, a, a); }

/* a^H b */
static inline Complex inner(int n, const Complex a[n], const Complex b[n]) {
    const double *x = (const double *)a, *y = (const double *)b;
    double real = 0, imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
    EACH(i, n) {
        real += x[2 * i] * y[2 * i] + x[2 * i + 1] * y[2 * i + 1];
        imaginary += x[2 * i] * y[2 * i + 1] - x[2 * i + 1] * y[2 * i];
    }
    return __builtin_complex(real, imaginary);
}

/* Each turns a matrix's lower triangle into L, with L L^H equal to the matrix. The real one may be singular. */
void cholesky(int n, double matrix[n][n]);
void complex_cholesky(int n, Complex matrix[n][n]);

/* x becomes L^-1 x, or L^-H x. */
void solve_lower(int n, const Complex lower[n][n], Complex x[n]);
void solve_upper(int n, const Complex lower[n][n], Complex x[n]);

/* Gaussian elimination with row swaps, in place; and then x becomes the matrix's inverse times x. */
void eliminate(int n, double matrix[n][n], int swaps[n]);
void substitute(int n, const double eliminated[n][n], const int swaps[n], double x[n]);

/* Where the parabola through three even steps peaks, within one step of the middle. */
static inline double vertex(double left, double middle, double right) {
    return (right - left) / (2 * fmax(2 * middle - left - right, fabs(right - left) / 2 + 1e-300));
}
