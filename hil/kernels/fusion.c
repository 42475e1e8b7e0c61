/* One iterated Kalman update with a whole epoch's measurements, each at its own time, and outliers left out.
 *
 * Whatever measurements share is a cause in one regression: the prior's doubt, each array's phase error in this epoch,
 * and the error of taking a capture's mean velocity for that of its middle. Their own noise is then independent. */
#include "algebra.h"
#include "geometry.h"
#include "motion.h"
#include "regression.h"

enum { DEPARTURE, ARRIVAL, DOPPLER };
enum { PHASE_FLOOR, DOPPLER_FLOOR };

#define MOST_ITERATIONS 6
#define FEW_DOPPLERS 5
#define LINEAR_ENOUGH 0.3 /* In standard deviations of a measurement. */
#define NEAR_ENDFIRE 0.35
#define LEAST_NOISE 1e-11 /* Of a measurement's whole variance: with less, rounding would rule. */

/* One measurement. */
typedef struct {
    const Site *tx, *rx;
    int link, kind, ap;
    int motion, bias; /* Where its states are in the joint prior. With no bias, -1. */
    double value, variance, broadside_leverage;
    double miss, slope[4], leverage; /* At the latest estimate. Leverage is bearing per radian of phase error. */
    double on_phase, on_velocity[2]; /* At the prior. */
    double noise;                    /* Its variance with the floors. */
    double scale;                    /* One over its own noise's standard deviation; 0 once rejected. */
} Row;

static void linearise(Row *row, double wavelength_m, const double mean[]) {
    const double *state = mean + row->motion;
    if (row->kind == DOPPLER) {
        row->miss = row->value - doppler_of(row->tx, row->rx, wavelength_m, state, row->slope);
        return;
    }
    double expected = bearing_of(row->kind == DEPARTURE ? row->tx : row->rx, state, row->slope), cosine = cos(expected);
    /* A line array cannot tell front from back: take the reading on the predicted side. */
    double front = wrap(row->value - expected), back = wrap(M_PI - row->value - expected);
    row->leverage = row->broadside_leverage / copysign(fmax(fabs(cosine), NEAR_ENDFIRE), cosine);
    row->miss = (fabs(back) < fabs(front) ? back : front) - (row->bias < 0 ? 0 : row->leverage * mean[row->bias]);
}

/* How far a change of the states moves a measurement. */
static double moved_by(const Row *row, const double change[]) {
    return dot(4, row->slope, change + row->motion) + (row->bias < 0 ? 0 : row->leverage * change[row->bias]);
}

/* Drop the worst measurement until all lie within the gate of what the others predict for them.
 *
 * That distance is (W y)_i / sqrt(W_ii). Unlike a gate on the prediction alone, it catches a wild value inside a wide
 * prior, and keeps good ones after a sharp manoeuvre. A wrong bearing means that the link saw some other path, such as
 * a ghost, so its Doppler goes too. A `suspect`, unless -1, goes first. */
static void drop_outliers(Regression *fit, Row rows[], double gate_sigmas, int suspect, double sigmas[]) {
    bool dropped = false;
    for (;; dropped = true) {
        int worst = -1;
        EACH(i, fit->rows) {
            if (!rows[i].scale) continue;
            sigmas[i] = fit->residual[i] / sqrt(fmax(fit->freedom[i], 1e-16));
            if (fabs(sigmas[i]) > (worst < 0 ? gate_sigmas : fabs(sigmas[worst]))) worst = i;
        }
        if (!dropped && suspect >= 0) worst = suspect;
        if (worst < 0) break;
        EACH(i, fit->rows) {
            bool same_echo = rows[i].link == rows[worst].link && rows[i].motion == rows[worst].motion;
            if (rows[i].scale && (i == worst || (same_echo && rows[i].kind == DOPPLER))) {
                reject(fit, i);
                rows[i].scale = 0;
            }
        }
    }
    if (dropped) regress(fit);
}

/* The joint prior, as mean + root e. After its causes come two for the velocity, and one for each AP's phase. */
typedef struct {
    int states, causes;
    const double *mean, *root;
    double phase_floor_rad;
} Prior;

/* Enter measurement i into the regression, linearised at `shift` from the prior's mean. */
static void enter(Regression *fit, int i, Row *row, const Prior *prior, const double shift[]) {
    int own = prior->causes, shared = fit->causes - own;
    const double (*root)[own] = (const void *)prior->root;
    NEW(double, effect, fit->causes);
    EACH(j, 4)
        EACH(c, own) effect[c] += row->slope[j] * root[row->motion + j][c];
    if (row->bias >= 0)
        EACH(c, own) effect[c] += row->leverage * root[row->bias][c];
    EACH(axis, 2) effect[own + axis] = row->on_velocity[axis];
    if (shared > 2) effect[own + 2 + row->ap] = prior->phase_floor_rad * row->on_phase;
    row->noise = row->variance + dot(shared, effect + own, effect + own);
    row->scale = 1 / sqrt(row->variance + LEAST_NOISE * dot(fit->causes, effect, effect));
    EACH(c, fit->causes) fit->effects[c * fit->rows + i] = row->scale * effect[c];
    fit->y[i] = row->scale * (row->miss + moved_by(row, shift));
}

/* Regress without the outliers. Returns the misfit, in which each of them counts as if it lay on the gate. */
static double settle(Regression *fit, Row rows[], const Prior *prior, const double shift[], double gate_sigmas,
                     int suspect, double sigmas[]) {
    EACH(i, fit->rows) enter(fit, i, &rows[i], prior, shift);
    regress(fit);
    drop_outliers(fit, rows, gate_sigmas, suspect, sigmas);
    double misfit = dot(fit->rows, fit->y, fit->residual);
    EACH(i, fit->rows) misfit += rows[i].scale ? 0 : square(gate_sigmas);
    return misfit;
}

/* A wild Doppler can make a good one look the worst, and outlive it. When few are left, each is suspected in turn. */
static void settle_best(Regression *fit, Row rows[], const Prior *prior, const double shift[], double gate_sigmas,
                        double sigmas[]) {
    double least = settle(fit, rows, prior, shift, gate_sigmas, -1, sigmas);
    int suspects[FEW_DOPPLERS], kept = 0, dropped = 0, best = -1;
    EACH(i, fit->rows) {
        if (rows[i].kind != DOPPLER) continue;
        if (!rows[i].scale)
            dropped++;
        else if (kept == FEW_DOPPLERS)
            return;
        else
            suspects[kept++] = i;
    }
    if (!dropped) return;
    EACH(s, kept) {
        double misfit = settle(fit, rows, prior, shift, gate_sigmas, suspects[s], sigmas);
        if (misfit < least) least = misfit, best = suspects[s];
    }
    settle(fit, rows, prior, shift, gate_sigmas, best, sigmas);
}

/* Gauss-Newton steps, until the linear model foresees every measurement well enough. */
static void iterate(Regression *fit, Row rows[], const Prior *prior, double wavelength_m, double gate_sigmas,
                    double estimate[], double sigmas[]) {
    NEW(double, causes, fit->causes);
    NEW(double, shift, prior->states);
    NEW(double, change, prior->states);
    bool linear = false;
    for (int iteration = 0; iteration < MOST_ITERATIONS && !linear; iteration++) {
        settle_best(fit, rows, prior, shift, gate_sigmas, sigmas);
        likeliest_causes(fit, causes);
        EACH(j, prior->states) {
            change[j] = dot(prior->causes, prior->root + j * prior->causes, causes) - shift[j];
            shift[j] += change[j];
            estimate[j] = prior->mean[j] + shift[j];
        }
        linear = true;
        EACH(i, fit->rows) {
            double foreseen = rows[i].miss - moved_by(&rows[i], change);
            linearise(&rows[i], wavelength_m, estimate);
            linear &= !rows[i].scale || square(rows[i].miss - foreseen) < square(LINEAR_ENOUGH) * rows[i].noise;
        }
    }
}

/* For a floor that adds U U^T to the noise, twice the log-likelihood's slope is |U^T W y|^2 - tr(U^T W U), and twice
 * the information is the sum of the squares of U^T W U. Row i of U holds weight[i] in column[i]. */
static void judge_floor(const Regression *fit, int columns, const int column[], const double weight[], double *score,
                        double *fisher) {
    double (*basis)[fit->rows] = (void *)fit->basis;
    NEW(double, seen, columns, [fit->causes]);
    NEW(double, whole, columns);
    NEW(double, residual, columns);
    EACH(i, fit->rows) {
        if (!weight[i]) continue;
        EACH(c, fit->causes) seen[column[i]][c] += weight[i] * basis[c][i];
        whole[column[i]] += square(weight[i]), residual[column[i]] += weight[i] * fit->residual[i];
    }
    *score = *fisher = 0;
    EACH(a, columns) {
        double own = whole[a] - dot(fit->causes, seen[a], seen[a]);
        *score += square(residual[a]) - own, *fisher += square(own);
        EACH(b, a) *fisher += 2 * square(dot(fit->causes, seen[a], seen[b]));
    }
}

static void judge_floors(const Regression *fit, const Row rows[], int aps, double score[2], double fisher[2]) {
    NEW(int, column, fit->rows);
    NEW(double, weight, fit->rows);
    EACH(i, fit->rows) column[i] = rows[i].ap, weight[i] = rows[i].on_phase * rows[i].scale;
    judge_floor(fit, aps, column, weight, &score[PHASE_FLOOR], &fisher[PHASE_FLOOR]);
    int dopplers = 0;
    EACH(i, fit->rows) {
        column[i] = dopplers, weight[i] = rows[i].kind == DOPPLER ? rows[i].scale : 0;
        dopplers += rows[i].kind == DOPPLER;
    }
    judge_floor(fit, dopplers, column, weight, &score[DOPPLER_FLOOR], &fisher[DOPPLER_FLOOR]);
}

/* The distinct times in order, and their number. */
static int distinct(int count, const double t_s[count], double times_s[count]) {
    int times = 0;
    EACH(i, count) {
        int place = times;
        while (place && times_s[place - 1] > t_s[i]) place--;
        if (place && times_s[place - 1] == t_s[i]) continue;
        memmove(times_s + place + 1, times_s + place, (times++ - place) * sizeof(double));
        times_s[place] = t_s[i];
    }
    return times;
}

static void fuse(int aps, int count, int states, int size, int biases, const Site sites[aps],
                 const int64_t links[count][2], const double *wavelength_m, const double *belief_s,
                 const double mean[states], const double covariance[states][states], const double t_s[size],
                 const int64_t link[size], const int64_t kind[size], const double value[size],
                 const double variance[size], const int64_t bias_slot[count][2], const double bias_variance[biases],
                 const double leverage[aps], const double floors[2], const double *velocity_variance, const double *q,
                 const double *gate_sigmas, double *last_s, double new_mean[states],
                 double new_covariance[states][states], bool accepted[size], double sigmas[size], double *surprise,
                 double score[2], double fisher[2]) {
    REQUIRE(size > 0 && states == 4 + biases && are_links(aps, count, links));
    EACH(i, size) REQUIRE(isfinite(t_s[i]) && 0 <= link[i] && link[i] < count && 0 <= kind[i] && kind[i] <= DOPPLER);
    EACH(k, count) REQUIRE(bias_slot[k][DEPARTURE] < biases && bias_slot[k][ARRIVAL] < biases);

    NEW(double, times_s, size);
    int times = distinct(size, t_s, times_s), joint = joint_states(states, times), own = joint_causes(states, times);
    NEW(double, prior, joint);
    NEW(double, root, joint, [own]);
    advance(states, biases, mean, covariance, bias_variance, &(double){fmax(times_s[0] - *belief_s, 0)}, q, new_mean,
            new_covariance);
    joint_prior(states, new_mean, new_covariance, times, times_s, *q, prior, root);

    NEW(Row, rows, size);
    EACH(i, size) {
        const int64_t *ends = links[link[i]];
        int end = kind[i] == DEPARTURE ? DEPARTURE : ARRIVAL, moment = 0;
        while (times_s[moment] != t_s[i]) moment++;
        bool biased = kind[i] != DOPPLER && bias_slot[link[i]][end] >= 0;
        Row *row = &rows[i];
        *row = (Row){&sites[ends[0]], &sites[ends[1]], link[i], kind[i], ends[end], 4 * moment, .value = value[i]};
        row->bias = biased ? 4 * times + bias_slot[link[i]][end] : -1;
        row->variance = variance[i] + (kind[i] == DOPPLER ? floors[DOPPLER_FLOOR] : 0);
        row->broadside_leverage = leverage[row->ap];
        linearise(row, *wavelength_m, prior);
        row->on_phase = row->leverage;
        EACH(axis, 2) row->on_velocity[axis] = sqrt(*velocity_variance) * row->slope[2 + axis];
    }

    Prior known = {joint, own, prior, root[0], sqrt(floors[PHASE_FLOOR])};
    int causes = own + 2 + (floors[PHASE_FLOOR] > 0 ? aps : 0);
    NEW(double, matrices, 2, [causes * size]);
    NEW(double, lower, causes *causes);
    NEW(double, vectors, 3, [size]);
    NEW(double, estimate, joint);
    Regression fit = {causes, size, matrices[0], vectors[0], lower, matrices[1], vectors[1], vectors[2]};
    iterate(&fit, rows, &known, *wavelength_m, *gate_sigmas, estimate, sigmas);

    NEW(double, doubt, states, [causes]);
    EACH(j, states) {
        new_mean[j] = estimate[joint - states + j];
        memcpy(doubt[j], root[joint - states + j], sizeof root[0]);
        doubt_of(&fit, doubt[j]);
        EACH(i, j + 1) new_covariance[i][j] = new_covariance[j][i] = dot(causes, doubt[i], doubt[j]);
    }
    int used = 0;
    EACH(i, size) used += accepted[i] = rows[i].scale > 0;
    *last_s = times_s[times - 1], *surprise = dot(size, fit.y, fit.residual) / fmax(used, 1);
    judge_floors(&fit, rows, aps, score, fisher);
}
KERNEL(fuse, 5, 26, "dqdddddqqddqdddddd->ddd?dddd",
       "(m,5),(k,2),(),(),(s),(s,s),(n),(n),(n),(n),(n),(k,2),(b),(m),(2),(),(),()->(),(s),(s,s),(n),(n),(),(2),(2)");
