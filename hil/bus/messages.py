"""Everything that travels on the bus. Each message is one JSON object, with its class name under "type".

Angles are in radians and times in seconds on the controller's clock. A `bytes` field is base64 on the wire; `pack`
and `unpack` convert those that hold complex numbers. New fields always have defaults.
"""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct, structs

from hil.arrays import Complexes
from hil.model.measured import Measured, Number

VERSION = 1
"""Readers drop a message of any later version, so new fields are added without raising it."""
Numbers = tuple[Number, ...]
Count = Annotated[int, Meta(ge=0)]
Activity = Literal["starting", "running", "paused", "silenced", "ended"]


def pack(values: Complexes) -> bytes:
    """As little-endian complex64, row by row."""
    return np.asarray(values, "<c8").tobytes()


def unpack(data: bytes) -> Complexes:
    """Whatever is not finite becomes 0."""
    values = np.frombuffer(data, "<c8", len(data) // 8)
    if np.count_nonzero(finite := np.isfinite(values)) < len(values):
        values = np.where(finite, values, 0)
    return values.astype(complex)


class Part(Struct, frozen=True, omit_defaults=True):
    pass


class Message(Struct, frozen=True, kw_only=True, tag=True):
    version: Annotated[int, Meta(ge=1, le=VERSION)] = VERSION


# From the controller to a node.


class Chunk(Part, frozen=True):
    """One packet's part of a file."""

    sequence: Count
    data: bytes


class Burst(Part, frozen=True):
    """One user's packets in a data slot: the `chunks`, and then pseudorandom ones that are numbered from `first`."""

    user: Count
    scheme: Count
    """The modulation and code rate, as an index into `hil.downlink.link.coding.SCHEMES`."""
    weights: bytes
    """(channels,): the RMS amplitude on each, over full scale."""
    first: Count
    chunks: tuple[Chunk, ...] = ()


class Slot(Part, frozen=True):
    """So many OFDM frames for each burst, in a band that is divided among so many users."""

    users: Annotated[int, Meta(ge=1)]
    frames: Annotated[int, Meta(ge=1)]
    bursts: tuple[Burst, ...] = ()


class Setup(Part, frozen=True):
    """The whole state that a node should be in, so that one which restarts needs only the next command."""

    trim_ppm: Number = 0.0
    rx_gain_db: Number | None = None
    transmit: Literal["off", "pilot", "tones"] = "off"
    precoder: bytes = b""
    """(channels, tones); empty for isotropic sensing."""
    shape_m: Numbers | None = None
    """None leaves the elements where they are."""
    beams: bytes = b""
    """(users, channels): data and probes to send beside the tones; empty for none."""
    slot: Slot | None = None
    """Packets to send in place of the tones."""
    backoff_db: Annotated[float, Meta(ge=0, le=200)] = 0.0
    """The samples are scaled down by this much, while a receiver stands close by. The radio's gain stays as it is."""
    restarts: Count = 0
    """When this changes, a node that believes that it transmits connects its radio again, and sets it up afresh."""


class ArrayState(Part, frozen=True):
    """What a receiver has to know of one AP's array."""

    shape_m: Numbers | None
    """In place; None while it moves or is unknown."""
    weights: bytes = b""
    """Each element's calibration, or 0 if it is dead; empty for all ones."""
    precoder: bytes = b""
    timed: bool = False
    """Whether `weights` are a wired transmitter's stored phases. Otherwise its phases come from each direct path."""
    faded: Annotated[tuple[int, ...], Meta(max_length=64)] = ()
    """Elements whose static field is so weak that a receiver could take one for the switch's marker."""


class Cue(Part, frozen=True):
    """The twin's prediction for a capture, with a gate in standard deviations."""

    state: tuple[Number, Number, Number, Number]
    covariance: Annotated[Numbers, Meta(min_length=16, max_length=16)]
    gate_sigmas: Number
    bearing_error_rad: Numbers = ()
    """Each AP's model error."""


class Listen(Part, frozen=True, tag=True):
    """Measure the level, and the frequency of a pilot."""

    calibrate_dc: bool = False
    """Nobody is transmitting, so first have the receiver measure its DC offset."""


class Sense(Part, frozen=True, tag=True):
    epoch: int
    arrays: tuple[ArrayState, ...]
    """One for each AP, in the bench's order."""
    cue: Cue | None = None
    with_static: bool = False
    with_samples: bool = False
    """The capture follows the answer, as a raw frame."""
    t_s: Number | None = None
    """The epoch's own time, as the twin takes it."""
    other_cues: tuple[Cue, ...] = ()
    """For the tracks besides the primary one."""
    frames: Count = 0
    """For a user's radio: decode a data slot of so many frames, in place of sounding the tones."""
    stream_from_s: Number | None = None
    """If set, the receiver streams, and reports on the window whose middle is `t_s`. The transmitters' signals have
    not changed since this time, and samples from before it are not used. If None, the receiver takes one capture."""
    with_channel: bool = False
    """Whether each link of the report is to carry the channel that has been measured since the last report."""


class Command(Message, frozen=True, kw_only=True):
    ap: str
    serial: int
    setup: Setup
    task: Listen | Sense | None = None
    deadline_s: Number | None = None
    """A task that has not begun by then is dropped."""


# From a node to the controller.


class Echo(Part, frozen=True):
    """One of several detections on a link."""

    doppler_hz: Measured | None = None
    departure_rad: Measured | None = None
    arrival_rad: Measured | None = None
    snr_db: Number | None = None
    spread: Number | None = None
    """The share of the energy from these bearings that has some other Doppler."""
    departure_range_m: Measured | None = None
    """From the transmitter to the target, where a large array finds it from the wavefront's curvature."""
    arrival_range_m: Measured | None = None
    power_dbfs: Number | None = None
    """The echo's power, in the mean over the pairs of antennas."""


class Breath(Part, frozen=True):
    """The echo of someone who only breathes or sways, through a long window of one link's channel."""

    departure_rad: Measured | None = None
    arrival_rad: Measured | None = None
    breathing_hz: Measured | None = None
    """The rate, if the motion is one clear line."""


class Stretch(Part, frozen=True):
    """L consecutive samples of one link's channel, as `hil.bus.channels` packs them."""

    start_s: Number
    step_s: Number
    after_gap: bool
    rx_ports: Count
    frequency_hz: tuple[Numbers, ...]
    """(Tx ports, F)"""
    observed: bytes
    """(Rx ports, Tx ports): a byte for each pair of ports, which is 1 if `values` holds that pair."""
    values: bytes
    """(L, observed pairs, F)"""
    common_phase_rad: bytes = b""
    """(L,) little-endian float64, or empty."""


class Link(Part, frozen=True):
    """What one receiver made of one transmitter: the bistatic Doppler, AoD and AoA of its first detection.

    With no detection, the three measurements are absent. Bearings count from broadside towards the last element, and
    Doppler is positive while the path shortens.
    """

    tx: str
    doppler_hz: Measured | None = None
    departure_rad: Measured | None = None
    arrival_rad: Measured | None = None
    snr_db: Number | None = None
    direct_snr_db: Number | None = None
    offset_hz: Number = 0.0
    spectrum: bytes = b""
    """The Doppler spectrum, in half decibels above the noise, evenly from -doppler_span_hz to +doppler_span_hz."""
    arrival_view: bytes = b""
    """The echo at each of the receiver's elements."""
    departure_view: bytes = b""
    static: bytes = b""
    """(Rx ports, Tx ports), if asked for; 0 where there is no stream."""
    sinr_db: Number | None = None
    """From a user's radio, on its own symbols."""
    detections: tuple[Echo, ...] = ()
    """All of the link's detections, the first included, if there is more than one."""
    spread: Number | None = None
    """This and the two ranges are as in an Echo."""
    departure_range_m: Measured | None = None
    arrival_range_m: Measured | None = None
    static_dbfs: Number | None = None
    """The power of the static paths, in the mean over the pairs of antennas."""
    tx_dwell_s: Number | None = None
    """At start-up: the dwell that the transmitter's switch was heard to have."""
    rx_dwell_s: Number | None = None
    """At start-up: the dwell that the receiver's switch was heard to have."""
    channel: tuple[Stretch, ...] = ()
    """The channel since the last report, on its way to the recording. It is taken out before a report is published."""
    breaths: tuple[Breath, ...] | None = None
    """What the long window that ends with this one shows of people who keep still. None if it was not searched."""
    power_dbfs: Number | None = None
    """The first detection's power, as in an Echo."""


def link_of(tx: str, echoes: tuple[Echo, ...]) -> Link:
    """A link that has these detections, and nothing else."""
    return Link(tx, **structs.asdict(echoes[0] if echoes else Echo()), detections=echoes if len(echoes) > 1 else ())


class Reception(Part, frozen=True):
    """What a user's node decoded in one data slot. It is empty if no frame was found."""

    sequences: tuple[Count, ...] = ()
    """Of the pseudorandom packets that passed their CRC."""
    chunks: tuple[Chunk, ...] = ()
    sinr_db: Number | None = None
    evm: Number | None = None
    symbols: bytes = b""


class Streamed(Part, frozen=True):
    """The samples that a streaming receiver took for one report. They end with the report's window."""

    first_sample: Count
    """How many samples the stream had given before them. It is 0 after a gap."""
    start_s: Number


class Report(Message, frozen=True, kw_only=True):
    """What one receiver detected in one window of the channel."""

    rx: str
    epoch: int
    t_s: Number
    """The middle of the window."""
    links: tuple[Link, ...]
    shapes_m: tuple[Numbers | None, ...] = ()
    """Every AP's shape, as the estimators took it."""
    peak: Number = 0.0
    """The largest I or Q outside any bursts of interference, over full scale."""
    doppler_span_hz: Number = 0.0
    duration_s: Number = 0.0
    """Of a user's capture, which need not last for a CPI."""
    reception: Reception | None = None
    streamed: Streamed | None = None
    """None if the window was a single capture."""
    blanked_fraction: Number = 0.0
    """The share of the window's samples that were blanked, because they held bursts of interference."""


class Level(Part, frozen=True):
    peaks: Numbers
    """Each channel's largest I or Q outside any bursts of interference, over full scale."""
    pilot_offset_hz: Number
    pilot_snr_db: Number
    power: Number = 0.0
    """From a user's radio: the mean over full scale, without the spike at 0 Hz."""
    busy_fraction: Number = 0.0
    """The share of the capture that bursts of interference took."""


class Heartbeat(Part, frozen=True):
    """What a node on the wall clock adds to its status."""

    idle: bool = False
    """It has had no command since it started, or since it lost the controller."""
    shape_s: tuple[Number, Number] | None = None
    """The first and the latest time at which the board showed the present shape in place."""
    dc_calibration_due: bool = False
    """Its receiver has been tuned, and waits for a moment in which nobody transmits."""
    dropouts: int = 0
    """How often its radio has lost samples, by an overflow or an underrun."""


class Status(Message, frozen=True, kw_only=True):
    """A node's answer to a command, and its heartbeat."""

    ap: str
    answers: int | None = None
    """The command's serial."""
    radio_serial: str = ""
    radio_fault: str = ""
    actuator_fault: str = ""
    rx_gain_db: Number | None = None
    transmitting: bool = False
    shape_m: Numbers | None = None
    settles_s: Number | None = None
    duty_budget_s: Number = 0.0
    level: Level | None = None
    report: Report | None = None
    vigil: Heartbeat | None = None
    plugin_error: str = ""
    """A plug-in in this node has failed, which ends the run."""


# From the controller to anyone who watches.


class RunInfo(Message, frozen=True, kw_only=True):
    """Repeated, for those who join late."""

    bench: dict[str, Any]
    backend: str
    seed: int
    release: str
    start_s: Number
    calibration: dict[str, Any] | None = None
    replayed: bool = False
    """The track was made afterwards, from another run's recording."""
    timing_tones: bool = False
    """Whether wired transmitters sent a timing tone, where it fitted. Recorded samples must be read accordingly."""
    duration_s: Number | None = None
    """The length that the run was asked to have. It is None if the run was to go on until it was stopped."""


class Start(Part, frozen=True):
    """A target's known first position."""

    t_s: Number
    position_m: tuple[Number, Number]
    sigma_m: Number
    dead_reckoning: bool = False
    """Whether the measurements have too few bearings to find the target again, so that its track must be kept."""


class Prior(Message, frozen=True, kw_only=True):
    """What start-up found that the twin needs."""

    phase_error_rad: Numbers
    """For each AP, the likely error in each element's calibrated phase."""
    unreferenced: tuple[str, ...] = ()
    """APs whose bearings mean nothing."""
    unusable_links: tuple[tuple[str, str], ...] = ()
    """(Tx, Rx) pairs with no direct path."""
    foreign: bool = False
    """Whether the measurements come from elsewhere, with no variances of their own."""
    start: Start | None = None
    timed: tuple[str, ...] = ()
    """Wired transmitters whose phases are stored ones, and so have the same error on all of their links."""
    bearing_error_rad: Numbers = ()
    """For each AP, the likely error that all its bearings share beyond that, such as its heading's. Empty for none."""
    sine_error: Numbers = ()
    """For each AP, the likely error that its phases give to the sine of every bearing. Where this is empty or 0, it is
    taken from `phase_error_rad`, as if each element erred on its own."""


class Residual(Part, frozen=True):
    """One measurement, as the twin judged it."""

    kind: Literal["doppler", "departure", "arrival"]
    tx: str
    rx: str
    value: Number
    sigmas: Number
    """Its innovation, over that innovation's standard deviation."""
    accepted: bool


class ArrayPlan(Part, frozen=True):
    regime: str
    commanded_m: Numbers
    in_place_m: Numbers | None
    gain_db: Number = 0.0
    """In aperture, over a flat array."""
    bearing_rad: Number | None = None
    sigma_rad: Number | None = None


class Track(Message, frozen=True, kw_only=True):
    """The twin after one epoch. Of several tracks this is the primary one, which is the oldest."""

    epoch: int
    t_s: Number
    phase: Literal["searching", "tentative", "confirmed", "coasting"]
    """A confirmed track was updated in this epoch; a coasting one was not."""
    number: int = 0
    """Tracks are numbered from 1 as they are confirmed. With no confirmed track, it is the last number given."""
    state: Numbers | None = None
    """[x, y, vx, vy]"""
    covariance: Numbers | None = None
    staleness_s: Number = 0.0
    surprise: Number = 1.0
    """The normalised innovation squared, per measurement."""
    residuals: tuple[Residual, ...] = ()
    standing: bool = False
    """Whether the target is at rest. Its echo may then be lost in the clutter, and the track coasts where it is."""
    radius_m: Number | None = None
    """The target's, from its axis to where it reflects."""
    untracked: int = 0
    """How many further targets were seen, for which `twin.max_targets` leaves no place."""
    breathing_hz: Number | None = None
    """A still person's breathing rate, while it is clear. It is no medical measurement."""
    small: bool = False
    """Whether the echo is too weak for a person's, as a pet's is. Such a target is not counted among the people."""
    concerns: tuple[Literal["contradictory", "crowded", "vague"], ...] = ()
    """What has lately been wrong with the tracks as a whole: measurements that contradict each other, more targets than
    the bench resolves, or wide ellipses."""
    clutter_m: tuple[tuple[Number, Number], ...] = ()
    """Where the twin has learnt that something moves and goes nowhere, such as a fan. Only the primary track has it."""


class TargetList(Message, frozen=True, kw_only=True):
    """Follows each Track if `twin.max_targets` is above 1."""

    epoch: int
    t_s: Number
    tracks: tuple[Track, ...]
    """Every confirmed or coasting track, the primary one first."""


class Plan(Message, frozen=True, kw_only=True):
    """What the controller decided after one epoch."""

    epoch: int
    t_s: Number
    next_s: Number
    """When it will sense again."""
    arrays: tuple[ArrayPlan, ...]
    shapes: str
    schedule: str


class Service(Message, frozen=True, kw_only=True):
    """The downlink from `t_s`, for `duration_s`. Each list has one entry per user."""

    t_s: Number
    duration_s: Number
    sinr_db: Numbers
    served: tuple[bool, ...]
    throughput_bps_per_hz: Number
    source: Literal["measured", "computed"]
    ideal_sinr_db: Numbers = ()
    """Where the SINR is that of packets: what joint beams would give, computed for radios locked in phase."""
    ideal_throughput_bps_per_hz: Number | None = None


class Delivery(Message, frozen=True, kw_only=True):
    """What one user got in one data slot. It stands for the time since the slot before."""

    t_s: Number
    duration_s: Number
    user: str
    tx: str = ""
    """Empty if nothing was sent."""
    scheme: str = ""
    """The modulation and code rate."""
    sent: Count = 0
    lost: Count = 0
    """Both count packets."""
    new_bytes: Count = 0
    """Of payload that the user had not had before."""
    goodput_bps: Number = 0.0
    sinr_db: Number | None = None
    """On the pilots. This and the rest are absent if no frame was found."""
    evm: Number | None = None
    """The RMS error vector magnitude, as a share of the constellation's RMS."""
    symbols: bytes = b""
    """A sample of the equalised data."""


class Truth(Message, frozen=True, kw_only=True):
    """At an epoch's time: the simulator's, or a capture system's. The controller's decisions never see it."""

    epoch: int
    t_s: Number
    state: Numbers | None
    position_bound_m: Number | None = None
    states: tuple[Numbers | None, ...] = ()
    """Every target's, if there are several. `state` is then the one nearest to the primary track."""
    hidden: int = 0
    """How many bodies a capture system has lost from view. A track that is far from the rest may be one of theirs."""


class Body(Part, frozen=True):
    name: str
    position_m: tuple[Number, Number]


class GroundTruth(Message, frozen=True, kw_only=True):
    """One frame of the stream that `[truth]` names, in the bench's frame. Like Truth, it reaches no decision."""

    t_s: Number
    bodies: tuple[Body, ...]
    """Those that are in view."""


class Block(Message, frozen=True, kw_only=True):
    """In a comparison, one arm's turn begins. Each round gives every arm one turn, in a random order."""

    t_s: Number
    settled_s: Number
    """The change-over ends here, and errors count from then."""
    end_s: Number
    round: int
    arm: int
    """An index into `values`."""
    key: str
    values: tuple[str, ...]


class DeviceHealth(Part, frozen=True):
    name: str
    level: Literal["ok", "warning", "fault"]
    words: str
    """What is so, and what to do about it."""


class Health(Message, frozen=True, kw_only=True):
    t_s: Number
    activity: Activity
    devices: tuple[DeviceHealth, ...]
    dropped: int = 0
    """Malformed, oversized or unwanted messages so far."""
    recording: bool = False
    """Whether the receivers' samples are being kept in the run's folder."""


# From an operator to the controller, and back.


class Control(Message, frozen=True, kw_only=True):
    action: Literal[
        "pause", "resume", "silence", "drop_track", "shapes", "schedule", "drag_target", "stop", "mark", "record"
    ]
    """`silence` stops every transmitter until `resume`. A `mark` has its label as its `choice`, and its confirmation
    is the event mark. `record` keeps the receivers' samples while its `choice` is "on", until "off"."""
    id: int = 0
    choice: str = ""
    position_m: tuple[Number, Number] | None = None


class Confirmation(Message, frozen=True, kw_only=True):
    t_s: Number
    control: Control
    refusal: str = ""
    """Empty if it was done."""


Published = (
    RunInfo | Prior | Command | Status | Report | Track | TargetList | Plan | Service | Truth | GroundTruth | Block
    | Delivery | Health | Confirmation
)  # fmt: skip
