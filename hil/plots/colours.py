"""Okabe and Ito's colours, which colour-blind readers can tell apart, for the figures and the window alike."""

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
GREY = "#666666"
TRACKS = (BLUE, GREEN, PURPLE, RED, SKY, "#000000", "#882255", "#999933")
"""The last two are Paul Tol's. Orange is kept for the truth."""
WALL, FURNITURE, OBSTACLE, DOOR, MOUNT = "#8c8c8c", "#e4dccf", "#4d4d4d", "#a9743b", "#b9def2"


def track_colour(number: int) -> str:
    """Where a run has several tracks, which are numbered from 1."""
    return TRACKS[(number - 1) % len(TRACKS)]
