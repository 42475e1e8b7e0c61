#include "binding.h"

#define NAMES(X) X(link_gains) X(wired_samples)
MODULE(NAMES)
