/* The paper's extended Kalman update. */
#include "algebra.h"
#include "geometry.h"

/* P' = (I + P H^T R^-1 H)^-1 P and x' = x + P' H^T R^-1 v, for every AP's bearing and then every link's Doppler. */
static void ekf_update(int aps, int count, int rows, const Site sites[aps], const int64_t links[count][2],
                       const double *wavelength_m, const double state[4], const double covariance[4][4],
                       const double measured[rows], const double information[rows], const double *gate_sigmas,
                       double new_state[4], double new_covariance[4][4]) {
    REQUIRE(rows == aps + count && are_links(aps, count, links));
    double gained[4][4] = {{0}}, pull[4] = {0};
    EACH(row, rows) {
        double slope[4] = {0}, miss = measured[row], weight = information[row], spread = 0;
        if (row < aps) {
            miss = wrap(miss - bearing_of(&sites[row], state, slope));
        } else {
            miss -= doppler_of(&sites[links[row - aps][0]], &sites[links[row - aps][1]], *wavelength_m, state, slope);
        }
        EACH(i, 4)
            EACH(j, 4) spread += slope[i] * covariance[i][j] * slope[j];
        if (weight == 0 || miss * miss * weight > square(*gate_sigmas) * (1 + weight * spread)) continue;
        EACH(i, 4)
            EACH(j, 4) gained[i][j] += weight * slope[i] * slope[j];
        EACH(i, 4) pull[i] += weight * slope[i] * miss;
    }
    double system[4][4];
    int swaps[4];
    EACH(i, 4)
        EACH(j, 4) system[i][j] = (i == j) + dot(4, covariance[i], gained[j]);
    eliminate(4, system, swaps);
    EACH(j, 4) {
        double column[4];
        EACH(i, 4) column[i] = covariance[i][j];
        substitute(4, system, swaps, column);
        EACH(i, 4) new_covariance[i][j] = column[i];
    }
    EACH(i, 4) new_state[i] = state[i] + dot(4, new_covariance[i], pull);
}
KERNEL(ekf_update, 3, 10, "dqdddddd->dd", "(m,5),(k,2),(),(4),(4,4),(z),(z),()->(4),(4,4)");
