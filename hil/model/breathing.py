"""The long window in which people who keep still are found. The receivers and the tracker share these figures."""

BAND_HZ = (0.13, 0.5)
"""The breathing rates that are searched for, which are 8 to 30 a minute."""
WINDOW_S, SHORTEST_WINDOW_S = 16.0, 10.0
"""The length of the long window, which is about four breaths, and the least that is searched while it fills."""
HOP_S = 2.0
"""The time from one search of the long window to the next."""
