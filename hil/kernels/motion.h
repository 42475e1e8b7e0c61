/* How a belief moves on. Its states are [x, y, vx, vy], under white acceleration of density q, and then the biases. */
#pragma once

#include "kernel.h"

void advance(int states, int biases, const double mean[states], const double covariance[states][states],
             const double bias_variance[biases], const double *dt_s, const double *q, double new_mean[states],
             double new_covariance[states][states]);

/* The joint prior of the motion at several times and of the biases, as mean + root e, with e white of unit variance.
 * Its rows are the 4 states of each time, and then the biases. The belief is at the first time. */
static inline int joint_states(int states, int times) { return states + 4 * (times - 1); }
static inline int joint_causes(int states, int times) { return joint_states(states, times) + 2 * (times > 1); }
void joint_prior(int states, const double mean[states], const double covariance[states][states], int times,
                 const double times_s[times], double q, double joint_mean[],
                 double root[][joint_causes(states, times)]);
