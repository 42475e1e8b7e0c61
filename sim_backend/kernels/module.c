#include "binding.h"

#define NAMES(X)                                                                                                       \
    X(add_by_edges)                                                                                                    \
    X(add_by_knots)                                                                                                    \
    X(add_pulses)                                                                                                      \
    X(bounce)                                                                                                          \
    X(digitise)                                                                                                        \
    X(legs) X(link_gains) X(passage) X(phasors) X(responses) X(screen_shares) X(sum_images) X(sum_paths)               \
        X(trace_echoes) X(white_noise)
MODULE(NAMES)
