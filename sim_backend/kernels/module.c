#include "binding.h"

#define NAMES(X) X(add_by_edges) X(add_by_knots) X(converted) X(legs) X(link_gains) X(turns) X(white_noise)
MODULE(NAMES)
