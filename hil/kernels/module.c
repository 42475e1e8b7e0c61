#include "binding.h"

#define NAMES(X) X(advance) X(bearings) X(dopplers) X(ekf_update) X(find_echo) X(find_saddle) X(fuse) X(source_bearing)
MODULE(NAMES)
