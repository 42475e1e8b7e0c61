#include "binding.h"

#define NAMES(X)                                                                                                       \
    X(advance) X(bearings) X(comb_bins) X(dopplers) X(ekf_update) X(find_echo) X(find_saddle) X(fuse) X(source_bearing)
MODULE(NAMES)
