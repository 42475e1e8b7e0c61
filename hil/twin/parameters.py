"""Every tunable parameter of the tracker. `benchmarks/benches/sensitivity.py` halves and doubles each in turn."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """The values were chosen on the development seeds of the benchmark of benches."""

    # What the detector reports.
    miss_odds: float = 0.1
    """The odds that a link misses a target that moves, is in view and lies clear of the clutter notch."""
    standing_detected: float = 0.35
    """The probability that a link detects a person who stands, by their sway and their small movements."""
    breath_detected: float = 0.3
    """The probability that a link's long window shows the breathing of a person who has kept still throughout it."""
    false_detections: float = 0.4
    """The mean number of detections in one look that come from no target and from no learnt clutter."""
    repeats: float = 0.7
    """The Poisson parameter of the number of detections that one target gives in a look, counting limbs and ghosts."""
    outlier_share: float = 0.03
    """The share of a true detection's measurements that may lie anywhere."""

    # Ghosts and errors.
    unknown_ghosts: float = 0.3
    """The power that reaches an array by reflections, over the direct leg's, in a room with no floor plan. A plan
    leaves a fifth of this unexplained."""
    ghost_variance: float = 3.0
    """The variance of a predicted ghost's measurements, over that of the direct echo's."""
    persistent_share: float = 0.4
    """The variance of the error that persists in a body's bearings, over that of the error which is new each epoch."""
    persistent_m: float = 2.0
    """The distance that a target must move for that persistent error to fall to 1 / e of its value."""
    crowding: float = 2.0
    """How much the persistent variance grows for each further moving target, on a bench that resolves only one."""
    coupling: float = 0.05
    """The standard deviation of the coupling between neighbouring elements, as an amplitude, which no calibration
    at one bearing can measure. It is -26 dB."""
    bias_memory_s: float = 60.0
    """The time over which the tracks forget what they have learnt of the arrays' biases."""

    # Motion.
    walking_noise: float = 0.25
    """The process noise of a steady walk, as a share of `twin.process_noise`."""
    swerving_noise: float = 30.0
    """The process noise of a sudden stop or turn, as a multiple of `twin.process_noise`."""
    swerves_per_s: float = 0.03
    """How often a moving target makes such a sudden stop or turn."""
    changes_per_s: float = 0.5
    """How often a target changes between walking and turning. The rates of stopping and of setting off follow it."""
    sway_mps: float = 0.07
    """The standard deviation of each component of a standing person's velocity."""

    # Existence.
    births_per_s: float = 5e-4
    """How often a new target appears at any one of the places where a track is started."""
    losses_per_s: float = 3e-3
    """How often a track has lost its target, which is then at one of those places."""
    departures_per_s: float = 0.06
    """How often a moving target vanishes. A larger value drops a silent track sooner."""
    evidence_weight: float = 0.4
    """The power to which each epoch's likelihood is raised, since an error persists over several epochs."""
    evidence_scale: float = 2.0
    """The log-likelihood ratio beyond which one epoch's evidence grows only as its logarithm. It keeps one strange
    epoch from confirming or deleting a track."""
    confirming_odds: float = 60.0
    """The odds of existence at which a track is published."""
    withdrawing_odds: float = 8.0
    """The odds of existence below which a published track is withdrawn."""
    doubt_widening: float = 30.0
    """How much the doubt in a track's existence widens its ellipse. It is k in `publication.stated_covariance`."""

    # What goes nowhere.
    travel_m: float = 0.8
    """How far a track must move, beyond its own uncertainty, to show that it goes somewhere."""
    clutter_memory_s: float = 30.0
    """The time over which the clutter map averages."""
    familiar_share: float = 0.1
    """Bearings count as clutter's if the map has a detection at them in more than this share of the looks."""
    pet_m2: float = 0.02
    """A target whose echo shows a smaller radar cross-section than this is not counted as a person. Simulated children
    mostly show 0.04 or more, and cats and small dogs 0.015 or less."""
