#include "motion.h"

#include "algebra.h"

#define BIAS_MEMORY_S 120.0
#define STEADY_S 0.25
#define UNSTEADY_SHARE 0.01

/* F x and F P F^T + Q, with Q = q [[dt^3/3, dt^2/2], [dt^2/2, dt]] on each axis. Each bias fades towards its prior. */
void advance(int states, int biases, const double mean[states], const double covariance[states][states],
             const double bias_variance[biases], const double *dt_s, const double *q, double new_mean[states],
             double new_covariance[states][states]) {
    REQUIRE(states == 4 + biases);
    double dt = *dt_s, kept = exp(-dt / BIAS_MEMORY_S), (*p)[states] = new_covariance;
    EACH(i, states) new_mean[i] = mean[i] * (i < 4 ? 1 : kept);
    EACH(i, states)
        EACH(j, states) p[i][j] = covariance[i][j] * (i < 4 ? 1 : kept) * (j < 4 ? 1 : kept);
    EACH(axis, 2) {
        new_mean[axis] += dt * mean[2 + axis];
        EACH(j, states) p[axis][j] += dt * p[2 + axis][j];
        EACH(i, states) p[i][axis] += dt * p[i][2 + axis];
    }
    EACH(axis, 2) {
        p[axis][axis] += *q * dt * dt * dt / 3, p[2 + axis][2 + axis] += *q * dt;
        p[axis][2 + axis] += *q * dt * dt / 2, p[2 + axis][axis] += *q * dt * dt / 2;
    }
    EACH(b, biases) p[4 + b][4 + b] += bias_variance[b] * (1 - kept * kept);
}
KERNEL(advance, 2, 7, "ddddd->dd", "(s),(s,s),(b),(),()->(s),(s,s)");

/* White acceleration would let the velocity jump between captures a few milliseconds apart, and so let no receiver
 * check another's Doppler. Within one epoch, most of it is taken as one steady acceleration of the same power. */
void joint_prior(int states, const double mean[states], const double covariance[states][states], int times,
                 const double times_s[times], double q, double joint_mean[],
                 double root[][joint_causes(states, times)]) {
    int causes = joint_causes(states, times);
    NEW(double, lower, states, [states]);
    memcpy(lower, covariance, sizeof(double[states][states]));
    cholesky(states, lower);
    EACH(i, states) {
        int row = i < 4 ? i : i + 4 * (times - 1);
        joint_mean[row] = mean[i];
        EACH(j, causes) root[row][j] = j <= i ? lower[i][j] : 0;
    }
    double steady = sqrt(q / fmax(times_s[times - 1] - times_s[0], STEADY_S));
    for (int t = 1; t < times; t++)
        EACH(axis, 2) {
            double dt = times_s[t] - times_s[t - 1], white = sqrt(UNSTEADY_SHARE * q * dt);
            int x = 4 * t + axis, v = x + 2, own = states + 4 * (t - 1) + 2 * axis, acceleration = causes - 2 + axis;
            joint_mean[x] = joint_mean[x - 4] + dt * joint_mean[v - 4], joint_mean[v] = joint_mean[v - 4];
            EACH(j, causes) root[x][j] = root[x - 4][j] + dt * root[v - 4][j], root[v][j] = root[v - 4][j];
            root[v][own] = white, root[x][own] = white * dt / 2, root[x][own + 1] = white * dt / sqrt(12);
            root[v][acceleration] += steady * dt, root[x][acceleration] += steady * dt * dt / 2;
        }
}
