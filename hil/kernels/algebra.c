#include "algebra.h"

/* A pivot this far below its diagonal entry is rounding. */
#define ROUNDING 1e-15

void cholesky(int n, double matrix[n][n]) {
    EACH(i, n) {
        double *row = matrix[i];
        EACH(j, i) row[j] = matrix[j][j] > 0 ? (row[j] - dot(j, row, matrix[j])) / matrix[j][j] : 0;
        row[i] = sqrt(fmax(row[i] - dot(i, row, row), ROUNDING * row[i]));
    }
}

WIDE void complex_cholesky(int n, Complex matrix[n][n]) {
    EACH(i, n) {
        Complex *row = matrix[i];
        EACH(j, i) row[j] = (row[j] - inner(j, matrix[j], row)) / creal(matrix[j][j]);
        row[i] = sqrt(fmax(creal(row[i]) - energy(i, row), ROUNDING * creal(row[i])));
    }
}

WIDE void solve_lower(int n, const Complex lower[n][n], Complex x[n]) {
    int first = 0;
    while (first < n && x[first] == 0) first++;
    for (int i = first; i < n; i++) {
        Complex rest = x[i];
        for (int j = first; j < i; j++) rest -= lower[i][j] * x[j];
        x[i] = rest / creal(lower[i][i]);
    }
}

WIDE void solve_upper(int n, const Complex lower[n][n], Complex x[n]) {
    for (int i = n - 1; i >= 0; i--) {
        Complex solved = x[i] /= creal(lower[i][i]);
        EACH(j, i) x[j] -= conj(lower[i][j]) * solved;
    }
}

static void swap(double *a, double *b) {
    double kept = *a;
    *a = *b, *b = kept;
}

WIDE void eliminate(int n, double matrix[n][n], int swaps[n]) {
    EACH(k, n) {
        swaps[k] = k;
        for (int i = k; i < n; i++) swaps[k] = fabs(matrix[i][k]) > fabs(matrix[swaps[k]][k]) ? i : swaps[k];
        EACH(j, n) swap(&matrix[k][j], &matrix[swaps[k]][j]);
        for (int i = k + 1; i < n; i++) {
            double factor = matrix[i][k] /= matrix[k][k];
            for (int j = k + 1; j < n; j++) matrix[i][j] -= factor * matrix[k][j];
        }
    }
}

void substitute(int n, const double eliminated[n][n], const int swaps[n], double x[n]) {
    EACH(i, n) swap(&x[i], &x[swaps[i]]);
    EACH(i, n) x[i] -= dot(i, eliminated[i], x);
    for (int i = n - 1; i >= 0; i--)
        x[i] = (x[i] - dot(n - 1 - i, eliminated[i] + i + 1, x + i + 1)) / eliminated[i][i];
}
