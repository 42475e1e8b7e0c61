#include "regression.h"

#include "algebra.h"

WIDE static void measure_residuals(Regression *fit) {
    int rows = fit->rows;
    double (*basis)[rows] = (void *)fit->basis;
    EACH(i, rows) fit->residual[i] = fit->y[i], fit->freedom[i] = 1;
    EACH(c, fit->causes) {
        double along = dot(rows, basis[c], fit->y);
        EACH(i, rows) fit->residual[i] -= along * basis[c][i], fit->freedom[i] -= square(basis[c][i]);
    }
}

WIDE void regress(Regression *fit) {
    int causes = fit->causes, rows = fit->rows;
    double (*effects)[rows] = (void *)fit->effects, (*basis)[rows] = (void *)fit->basis;
    double (*lower)[causes] = (void *)fit->lower;
    EACH(c, causes)
        EACH(d, c + 1) lower[c][d] = (c == d) + dot(rows, effects[c], effects[d]);
    cholesky(causes, lower);
    EACH(c, causes) {
        memcpy(basis[c], effects[c], sizeof basis[c]);
        EACH(d, c)
            EACH(i, rows) basis[c][i] -= lower[c][d] * basis[d][i];
        EACH(i, rows) basis[c][i] /= lower[c][c];
    }
    measure_residuals(fit);
}

/* With z that row of Z, the others become Z (I - z z^T)^(-1/2). */
WIDE void reject(Regression *fit, int row) {
    int causes = fit->causes, rows = fit->rows;
    double (*effects)[rows] = (void *)fit->effects, (*basis)[rows] = (void *)fit->basis;
    double root = sqrt(fmax(fit->freedom[row], 1e-16)), stretch = 1 / (root * (1 + root));
    NEW(double, along, rows);
    EACH(c, causes)
        EACH(i, rows) along[i] += basis[c][row] * basis[c][i];
    EACH(c, causes) {
        double share = stretch * basis[c][row];
        EACH(i, rows) basis[c][i] += share * along[i];
        basis[c][row] = effects[c][row] = 0;
    }
    fit->y[row] = 0;
    measure_residuals(fit);
}

void likeliest_causes(const Regression *fit, double causes[]) {
    double (*basis)[fit->rows] = (void *)fit->basis, (*lower)[fit->causes] = (void *)fit->lower;
    EACH(c, fit->causes) causes[c] = dot(fit->rows, basis[c], fit->y);
    for (int c = fit->causes - 1; c >= 0; c--) {
        causes[c] /= lower[c][c];
        EACH(d, c) causes[d] -= lower[c][d] * causes[c];
    }
}

void doubt_of(const Regression *fit, double a[]) {
    double (*lower)[fit->causes] = (void *)fit->lower;
    EACH(c, fit->causes) a[c] = (a[c] - dot(c, lower[c], a)) / lower[c][c];
}
