#include "binding.h"

#define SAMPLES(X) X(add_by_edges) X(add_by_knots) X(digitise) X(link_gains) X(white_noise)
#define PATHS(X) X(bounce) X(legs) X(passage) X(phasors) X(responses) X(screen_shares) X(sum_images) X(trace_echoes)
#define NAMES(X) SAMPLES(X) PATHS(X) X(add_pulses) X(sum_paths)
MODULE(NAMES)
