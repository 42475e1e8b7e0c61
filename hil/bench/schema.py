"""Every bench setting, declared once with its unit, default and meaning.

The reader's checks, `hil init` and the reference page are all derived from these classes.
"""

from functools import cached_property
from typing import Annotated, Literal

from msgspec import Meta, Struct

from hil.plugins import BOARD, DETECTOR, POLICY, RADIO, TRACKER, Kind

FORMAT = 1
"""The version of the bench file's format."""
MAX_APS = 64
"""This limit and those below it are beyond any real bench, and keep a mistyped number from exhausting memory."""
MAX_ELEMENTS = 256
MAX_USERS = 16
MAX_FURNITURE = 64
MAX_OBSTACLES = 64
MAX_CORNERS = 256
"""Of a room's outline and all its obstacles together."""
MAX_TARGETS = 16
MAX_MOVERS = 16
MAX_CAPTURE_SAMPLES = 2**24
"""Over all of one radio's channels. It is 128 MiB as complex64, and also a Pluto's largest block."""


def about(description: str, low: float | None = None, high: float | None = None) -> Meta:
    """A setting's meaning and, for numbers and lists of numbers, its closed range."""
    return Meta(description=description, extra={"low": low, "high": high})


def names_a(kind: Kind, description: str) -> Meta:
    """For a setting that names a replaceable part."""
    return about(f"{description}: {', '.join(kind.built_in)}, or a plug-in")


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


Position = Annotated[tuple[float, ...], about("[x, y] or [x, y, height]", -1e5, 1e5)]
Name = Annotated[str, about("unique among APs and users")]
Uri = Annotated[
    str | None,
    about("the radio's address, such as ip:192.168.2.1, or SoapySDR's arguments; a Tx and an Rx AP may share a Pluto"),
]
Driver = Annotated[str, names_a(RADIO, "the radio's driver")]
Serial = Annotated[str | None, about("the radio's serial number; another radio at that address is refused")]
Spans = tuple[tuple[float, float], ...]


class Radio(Table, frozen=True, kw_only=True):
    carrier_hz: Annotated[float, about("the frequency on the air", 1e7, 1e12)]
    converter_hz: Annotated[float, about("the radios tune to carrier_hz minus this", 0, 1e12)] = 0.0
    sample_rate_hz: Annotated[float, about("complex samples a second on each channel", 1e3, 1e9)] = 1.6e6
    cpi_s: Annotated[
        float, about("the length of one window of the channel (coherent processing interval)", 1e-5, 10)
    ] = 0.16
    shared_clock: Annotated[bool, about("whether every radio runs from one reference")] = False
    max_tx_gain_db: Annotated[
        float, about("the ceiling on every transmitter's gain, where 0 is its radio's maximum", -200, 200)
    ] = -10.0


class Area(Table, frozen=True, kw_only=True):
    x_m: Annotated[tuple[float, float], about("where a target may be: [least, greatest]", -1e5, 1e5)]
    y_m: Annotated[tuple[float, float], about("likewise", -1e5, 1e5)]
    target_height_m: Annotated[float | None, about("default: the mean height of the APs", -1e4, 1e4)] = None
    target_radius_m: Annotated[
        float | None, about("from the target's axis to its surface; default: estimated", 0, 10)
    ] = None
    max_speed_mps: Annotated[
        float | None, about("the fastest target to search for; default: 3 in a room, up to 10 in a field", 0.01, 1e3)
    ] = None


class Switch(Table, frozen=True, kw_only=True):
    dwell_s: Annotated[float, about("the length of each slot: the marker, then one for each element", 1e-6, 0.1)]


class Actuator(Table, frozen=True, kw_only=True):
    board: Annotated[str, names_a(BOARD, "the kind of board")] = "maestro"
    port: Annotated[str | None, about("its serial port; hardware only")] = None
    board_id: Annotated[int | None, about("the id that the board must answer to", 0, 127)] = None
    travel_m: Annotated[float, about("the full stroke; mid-stroke is flat", 1e-5, 2)]
    pulse_us: Annotated[tuple[float, float], about("the pulse widths at the stroke's two ends", 400, 2600)] = (
        1000.0,
        2000.0,
    )
    speed_mps: Annotated[float, about("how fast an element moves", 1e-5, 100)] = 0.03
    settle_s: Annotated[float, about("the wait after a move", 0, 10)] = 0.02
    backlash_m: Annotated[float, about("the slack that each move takes up, from one side", 0, 0.01)] = 0.0
    duty: Annotated[float, about("the share of any minute that the motors may run", 0.01, 1)] = 0.2
    offsets_m: Annotated[tuple[float, ...], about("added to each channel's command, to make it flat", -1, 1)] = ()
    scales: Annotated[
        tuple[float, ...], about("each channel's real motion over its command; -1 if it is reversed", -2, 2)
    ] = ()
    crc: Annotated[bool, about("whether a Maestro is set to expect a CRC")] = False
    centre_m: Annotated[float, about("a grblHAL board's machine position at mid-stroke", -2, 2)] = 0.0


class Ap(Table, frozen=True, kw_only=True):
    name: Name
    role: Annotated[Literal["tx", "rx"], about("transmitter or receiver")]
    position_m: Position
    facing_deg: Annotated[float, about("the array's broadside, counter-clockwise from +x", -360, 360)] = 0.0
    elements: Annotated[int, about("antennas in the array; one gives Doppler only", 1, MAX_ELEMENTS)] = 1
    spacing_m: Annotated[float | None, about("between elements; default: half a wavelength", 1e-5, 100)] = None
    pinned: Annotated[bool, about("whether `hil design` must leave this AP where it is, facing as it does")] = False
    driver: Driver = "pluto"
    uri: Uri = None
    serial: Serial = None
    remote: Annotated[bool, about("whether `hil node` runs this AP on another host; hardware only")] = False
    gain_db: Annotated[
        float | None, about("for a Tx, 0 is its radio's maximum; default: found at start-up (Rx), -20 (Tx)", -200, 200)
    ] = None
    switch: Annotated[Switch | None, about("an RF switch on channel 1; without one, element n is on channel n")] = None
    actuator: Annotated[Actuator | None, about("the board that moves the elements; without one, flat")] = None

    @property
    def channels(self) -> int:
        return 2 if self.switch else self.elements

    @property
    def ports(self) -> int:
        """The antennas that a receiver can tell apart: the elements, and beside a switch the fixed antenna too."""
        return self.elements + bool(self.switch)


class User(Table, frozen=True, kw_only=True):
    name: Name
    position_m: Position
    sinr_db: Annotated[float, about("what the user needs", -30, 80)] = 10.0
    driver: Driver = "pluto"
    uri: Uri = None
    serial: Serial = None


class Policy(Table, frozen=True, kw_only=True):
    model: Annotated[Literal["physical", "paper"], about("the model behind shapes and bounds")] = "physical"
    shapes: Annotated[str, names_a(POLICY, "how each array's shape is chosen")] = "confidence"
    reach_wavelengths: Annotated[float, about("the largest displacement; the stroke limits it further", 0, 4)] = 0.5
    confident_deg: Annotated[float, about("the bearing uncertainty below which an AP is confident", 0, 90)] = 3.0
    schedule: Annotated[Literal["fixed", "paper", "guarded"], about("when to sense")] = "fixed"
    period_s: Annotated[
        float | None,
        about("from window to window, at least; default: 1 CPI if streaming, else 1.5625, but 0.1 or more", 1e-3, 600),
    ] = None
    horizon_m: Annotated[
        float | None, about("the position uncertainty that `guarded` allows; default: by the area's size", 1e-3, 1e4)
    ] = None
    beams: Annotated[Literal["optimal", "mrt"], about("the downlink beamformer")] = "optimal"
    sinr_margin_db: Annotated[float, about("aimed for above each user's need, since beams go stale", 0, 30)] = 1.5
    data_share: Annotated[
        float, about("the users' packets' share of the air time, beside the CPI's; 0 sends none", 0, 0.9)
    ] = 0.3


class Sensing(Table, frozen=True, kw_only=True):
    detector: Annotated[str, names_a(DETECTOR, "what finds echoes in a link's snapshots")] = "cfar"
    false_alarm_rate: Annotated[float, about("of the CFAR test, for each link and capture", 1e-12, 0.5)] = 1e-4
    calibration: Annotated[
        str | None, about("the file of `hil calibrate`, or none; default: BENCH.calibration.json, if it is there")
    ] = None
    stream: Annotated[bool, about("whether receivers stream without gaps, where their radios and links allow")] = True
    breathing: Annotated[bool, about("whether receivers also search a long window for people who keep still")] = True
    record_channel: Annotated[bool, about("whether a run's folder keeps each link's channel")] = True


class Twin(Table, frozen=True, kw_only=True):
    tracker: Annotated[str, names_a(TRACKER, "what turns detections into a track")] = "ekf"
    max_targets: Annotated[int, about("how many targets are tracked at once", 1, MAX_TARGETS)] = 1
    doppler: Annotated[bool, about("whether Doppler is fused, besides bearings")] = True
    process_noise: Annotated[float, about("q of the constant-velocity model, in m^2/s^3", 1e-6, 1e4)] = 1.0
    gate_sigmas: Annotated[float, about("the gate: a measurement whose innovation is larger is rejected", 2, 100)] = 4.0
    coast_s: Annotated[float, about("how long a track outlives its last update", 0, 600)] = 1.5
    standing_s: Annotated[float, about("the same for a track that slowed to rest, and so cannot be seen", 0, 86400)] = (
        30.0
    )
    bearing_floor_deg: Annotated[
        float | None, about("a fixed model error in bearings; default: adapted from the innovations", 0, 45)
    ] = None
    doppler_floor_hz: Annotated[float | None, about("likewise, in Doppler", 0, 1e5)] = None


class Bus(Table, frozen=True, kw_only=True):
    address: Annotated[
        str | None, about("tcp://HOST:PORT of the controller, which also uses the next two ports; default: loopback")
    ] = None
    keys: Annotated[str | None, about("the folder made by `hil keys`; needed beyond loopback")] = None


class TruthStream(Table, frozen=True, kw_only=True):
    stream: Annotated[Literal["natnet", "qualisys"], about("the capture system's protocol")]
    address: Annotated[str, about("its HOST, or HOST:PORT if the port is not 1510 (NatNet) or 22223 (Qualisys)")] = (
        "127.0.0.1"
    )
    multicast: Annotated[bool, about("whether Motive streams by multicast, and not by unicast")] = False
    bodies: Annotated[tuple[str, ...], about("the names of the targets' rigid bodies; default: all")] = ()
    up: Annotated[
        Literal["x", "y", "z", "-x", "-y", "-z"] | None, about("its upward axis, if not y (NatNet) or z (Qualisys)")
    ] = None
    rotation_deg: Annotated[float, about("turns its frame towards the bench's, counter-clockwise", -360, 360)] = 0.0
    translation_m: Annotated[tuple[float, float], about("is then added to [x, y]", -1e5, 1e5)] = (0.0, 0.0)
    latency_s: Annotated[float, about("the least time from an exposure to its frame's arrival", 0, 1)] = 0.0


Material = Literal["concrete", "brick", "plasterboard", "wood", "glass", "ceiling_board", "metal", "absorber"]


class Furniture(Table, frozen=True, kw_only=True):
    name: Annotated[str, about("shown on the map")] = "furniture"
    x_m: Annotated[tuple[float, float], about("what it covers of the floor: [least, greatest]", -1e5, 1e5)]
    y_m: Annotated[tuple[float, float], about("likewise", -1e5, 1e5)]
    height_m: Annotated[float, about("of its top", 0.01, 100)] = 0.75
    rcs_m2: Annotated[float, about("its mean radar cross-section", 1e-8, 1e4)] = 0.5


Point = tuple[float, float]
CeilingHeight = Annotated[float, about("of the ceiling; the floor is at height 0", 2, 100)]


class Obstacle(Table, frozen=True, kw_only=True):
    name: Annotated[str, about("shown on the map and in messages")] = "obstacle"
    outline_m: Annotated[
        tuple[Point, ...], about("its corners in order, [[x, y], ...]; two make a thin panel", -1e5, 1e5)
    ]
    material: Annotated[Material, about("decides how much it reflects and lets through")] = "concrete"
    base_m: Annotated[float, about("the height of its lower edge", 0, 100)] = 0.0
    height_m: Annotated[float | None, about("the height of its top; default: the ceiling", 0.01, 100)] = None


class Door(Table, frozen=True, kw_only=True):
    name: Annotated[str, about("shown on the map and in messages")] = "door"
    from_m: Annotated[Point, about("one side of the door, [x, y], on a wall", -1e5, 1e5)]
    to_m: Annotated[Point, about("its other side, on the same wall", -1e5, 1e5)]
    material: Annotated[Material, about("takes the place of the wall's there")] = "wood"


class Mount(Table, frozen=True, kw_only=True):
    name: Annotated[str, about("shown in messages")] = "mount"
    from_m: Annotated[Point, about("a place [x, y] where `hil design` may put an array's centre", -1e5, 1e5)]
    to_m: Annotated[Point | None, about("allows the whole line from from_m to this point", -1e5, 1e5)] = None


class KnownRoom(Table, frozen=True, kw_only=True):
    outline_m: Annotated[tuple[Point, ...], about("the corners of the walls in order, [[x, y], ...]", -1e5, 1e5)]
    height_m: CeilingHeight = 2.8
    walls: Annotated[
        tuple[Material, ...], about("one material, or one for each wall, the first from corner 1 to corner 2")
    ] = ("plasterboard",)
    floor: Annotated[Material, about("the floor's material")] = "concrete"
    ceiling: Annotated[Material, about("the ceiling's material")] = "concrete"
    obstacle: tuple[Obstacle, ...] = ()
    door: tuple[Door, ...] = ()
    mount: tuple[Mount, ...] = ()
    furniture: tuple[Furniture, ...] = ()


class Room(Table, frozen=True, kw_only=True):
    x_m: Annotated[
        tuple[float, float] | None, about("a box's walls: [least, greatest]; default: 1 m beyond the bench", -1e5, 1e5)
    ] = None
    y_m: Annotated[tuple[float, float] | None, about("the same along y", -1e5, 1e5)] = None
    outline_m: Annotated[
        tuple[Point, ...] | None, about("the corners of any other room, as in [room], in place of a box", -1e5, 1e5)
    ] = None
    height_m: CeilingHeight = 2.8
    walls: Annotated[
        tuple[Material, ...],
        about("as in [room]; a box takes one material, or four: at the least x, greatest x, least y and greatest y"),
    ] = ("plasterboard",)
    floor: Annotated[Material, about("the floor's material")] = "concrete"
    ceiling: Annotated[Material, about("the ceiling's material")] = "concrete"
    obstacle: tuple[Obstacle, ...] = ()
    door: tuple[Door, ...] = ()
    furniture: tuple[Furniture, ...] = ()


class Target(Table, frozen=True, kw_only=True):
    body: Annotated[Literal["point", "person"] | None, about("as in [sim], which gives this and each default")] = None
    trajectory: Annotated[str | None, about("likewise")] = None
    clip_unit_m: Annotated[float | None, about("likewise", 1e-6, 100)] = None
    clip_up: Annotated[Literal["x", "y", "z", "-x", "-y", "-z"] | None, about("likewise")] = None
    fit_to_area: Annotated[bool | None, about("likewise")] = None
    speed_mps: Annotated[float | None, about("likewise", 1e-3, 1e3)] = None
    stops_s: Annotated[Spans | None, about("likewise", 0, 1e7)] = None
    absences_s: Annotated[Spans | None, about("likewise", 0, 1e7)] = None
    rcs_m2: Annotated[float | None, about("likewise", 1e-8, 1e4)] = None
    body_height_m: Annotated[float | None, about("as in [sim]", 0.8, 2.3)] = None
    body_girth: Annotated[float | None, about("as in [sim]", 0.6, 1.8)] = None
    visits_s: Annotated[Spans | None, about("as in [sim]", 0, 86400)] = None
    seat_m: Annotated[Point | None, about("as in [sim]", -1e5, 1e5)] = None
    seat_facing_deg: Annotated[float | None, about("as in [sim]", -360, 360)] = None
    typing: Annotated[bool | None, about("as in [sim]")] = None
    x_m: Annotated[
        tuple[float, float] | None, about("where it moves, or its clip is centred; default: the area", -1e5, 1e5)
    ] = None
    y_m: Annotated[tuple[float, float] | None, about("likewise", -1e5, 1e5)] = None


class Mover(Table, frozen=True, kw_only=True):
    kind: Annotated[Literal["fan", "lamp", "pet", "neighbour"], about("what moves, and is no target")]
    position_m: Annotated[
        tuple[float, ...] | None, about("[x, y, height] of a fan's hub or of a lamp's shade", -1e5, 1e5)
    ] = None
    size_m: Annotated[
        float | None, about("a fan's radius (default 0.6), a lamp's swing (0.05) or a pet's length (0.5)", 1e-3, 1.5)
    ] = None
    rate_hz: Annotated[float | None, about("a fan's turns (default 2) or a lamp's swings (0.56) a second", 0.01, 5)] = (
        None
    )
    rcs_m2: Annotated[float | None, about("a fan's or a lamp's cross-section; default: 0.05", 1e-8, 1e4)] = None
    x_m: Annotated[
        tuple[float, float] | None, about("where a neighbour walks, or a pet; default for a pet: the area", -1e5, 1e5)
    ] = None
    y_m: Annotated[tuple[float, float] | None, about("the same along y", -1e5, 1e5)] = None
    speed_mps: Annotated[float | None, about("of a pet (default 0.6) or a neighbour (sim.speed_mps)", 0.01, 10)] = None


class Wifi(Table, frozen=True, kw_only=True):
    position_m: Annotated[tuple[float, ...], about("[x, y] or [x, y, height], in the room or outside it", -1e5, 1e5)]
    busy_fraction: Annotated[float, about("the share of the time that data takes, besides the beacons", 0, 0.99)] = 0.1
    power_dbm: Annotated[float, about("during a burst, over its whole channel", -60, 60)] = 15.0
    centre_hz: Annotated[float | None, about("of its channel; default: the bench's carrier", 1e7, 1e12)] = None
    bandwidth_hz: Annotated[float, about("of its channel", 1e6, 1e10)] = 20e6


class Sim(Table, frozen=True, kw_only=True):
    level: Annotated[
        Literal["iq", "channel", "bound"],
        about("what is simulated: samples, each link's channel, or measurements drawn at the CRLB"),
    ] = "iq"
    link_snr_db: Annotated[float | None, about("the same on every link, in place of the radar equation", -30, 100)] = (
        None
    )
    body: Annotated[Literal["point", "person"], about("the target; a person has limbs and casts a shadow")] = "point"
    trajectory: Annotated[
        str, about("straight, circle, random, walk, none (an empty room), a CSV file with t_s,x_m,y_m, or a BVH clip")
    ] = "circle"
    clip_unit_m: Annotated[
        float | None, about("a BVH clip's unit of length; default: found from the legs' length", 1e-6, 100)
    ] = None
    clip_up: Annotated[
        Literal["x", "y", "z", "-x", "-y", "-z"] | None, about("a BVH clip's upward axis, found if not given")
    ] = None
    fit_to_area: Annotated[bool, about("centre and scale a CSV trajectory to fit the area")] = False
    speed_mps: Annotated[float | None, about("of a built-in motion; default: 1 in a room, up to 5", 1e-3, 1e3)] = None
    acceleration_noise: Annotated[float, about("q of the `random` motion, in m^2/s^3", 0, 1e4)] = 1.0
    stops_s: Annotated[Spans, about("[[from, to], ...]: when the target stands still", 0, 1e7)] = ()
    absences_s: Annotated[Spans, about("[[from, to], ...]: when the target is gone", 0, 1e7)] = ()
    rcs_m2: Annotated[float, about("a point target's mean radar cross-section", 1e-8, 1e4)] = 0.5
    body_height_m: Annotated[float, about("of a person with the built-in gait; a child has 1.2", 0.8, 2.3)] = 1.75
    body_girth: Annotated[float, about("a person's girth, over the usual one for that height", 0.6, 1.8)] = 1.0
    visits_s: Annotated[
        Spans, about("[[from, to], ...]: when the target comes in by a door, and when it sets off to leave", 0, 86400)
    ] = ()
    seat_m: Annotated[Point | None, about("[x, y] where the person sits: always, or during each visit", -1e5, 1e5)] = (
        None
    )
    seat_facing_deg: Annotated[
        float, about("which way a seated person faces, counter-clockwise from +x", -360, 360)
    ] = 0.0
    typing: Annotated[bool, about("whether a seated person types, besides breathing")] = False
    target: tuple[Target, ...] = ()
    mover: tuple[Mover, ...] = ()
    wifi: tuple[Wifi, ...] = ()
    fluctuation_db: Annotated[float, about("the spread of a point's echo on each link, over time", 0, 20)] = 0.0
    wall_reflection: Annotated[float, about("amplitude off one wall, which makes a ghost of the target", 0, 1)] = 0.0
    reflectors: Annotated[int, about("static scatterers in and around the area", 0, 1000)] = 0
    reflector_rcs_m2: Annotated[float, about("their mean radar cross-section", 1e-8, 1e4)] = 0.5
    room: Annotated[Room | None, about("the true room; default: [room] with survey_error_m, or else open space")] = None
    survey_error_m: Annotated[
        float, about("the spread of each AP's true x, y and height about this file's, and of [room]'s corners", 0, 10)
    ] = 0.0
    survey_error_deg: Annotated[float, about("likewise, of its heading", 0, 45)] = 0.0
    bench_seed: Annotated[
        int | None, about("draws the survey's errors and the scatterers; default: the run's seed", 0, 2**32)
    ] = None
    element_pattern: Annotated[
        Literal["isotropic", "patch"], about("a patch has 6 dBi ahead and is 20 dB down behind")
    ] = "isotropic"
    tx_power_dbm: Annotated[float, about("of one channel at full scale and 0 dB gain", -60, 80)] = 7.0
    noise_figure_db: Annotated[float, about("of every receiver", 0, 60)] = 5.0
    crystal_ppm: Annotated[float, about("each crystal is off by up to this, unless the clock is shared", 0, 100)] = 12.5
    drift_ppm_per_s: Annotated[float, about("how fast a crystal wanders", 0, 1)] = 0.0
    linewidth_hz: Annotated[float, about("phase noise, as each free oscillator's 3 dB linewidth", 0, 1e3)] = 0.0
    cable_phase_deg: Annotated[float, about("each cable and channel adds up to this, either way", 0, 180)] = 0.0
    cable_gain_db: Annotated[float, about("the spread of their gains", 0, 10)] = 0.0
    coupling_db: Annotated[float | None, about("from each element to its neighbour; default: none", -120, -6)] = None
    dc_offset_dbfs: Annotated[float | None, about("the spike at 0 Hz; default: none", -120, 0)] = None
    image_db: Annotated[float | None, about("the mirror image from IQ imbalance; default: none", -120, -6)] = None
    adc_bits: Annotated[int | None, about("quantise and clip; default: neither", 4, 24)] = None
    switch_settling_s: Annotated[float, about("how long an RF switch takes to change over", 0, 1e-3)] = 0.0
    switch_leakage_db: Annotated[float | None, about("from each port that is off; default: none", -120, -6)] = None
    switch_loss_db: Annotated[float, about("the insertion loss of an RF switch", 0, 30)] = 0.0
    antenna_leakage_db: Annotated[
        float, about("from each Tx antenna to each Rx antenna of one radio, while they stand side by side", -120, 0)
    ] = -21.0
    inner_leakage_db: Annotated[
        float, about("from a radio's Tx ports to its own Rx ports, wherever its antennas stand", -120, 0)
    ] = -50.0
    capture_jitter_s: Annotated[float, about("each capture starts up to this late", 0, 1)] = 0.0
    actuator_error_m: Annotated[float, about("the spread of an element's position after a move", 0, 0.01)] = 0.0
    outlier_rate: Annotated[float, about("the share of measurements replaced by outliers", 0, 1)] = 0.0
    user_k_factor_db: Annotated[float, about("a user's line of sight over its scattered paths", -30, 100)] = 10.0
    user_doppler_hz: Annotated[float, about("how fast a user's scattered paths turn, which ages beams", 0, 1e4)] = 0.05
    faults: Annotated[
        tuple[str, ...],
        about(
            'mistakes to rehearse: "dead AP N", "reversed AP", "crossed AP N M", "channels AP", "weak AP DB", '
            '"blocked TX RX", "turned AP DEGREES", "moved AP X Y", "exchanged AP AP", "stuck AP N", '
            '"backwards AP N", "swapped AP N M"'
        ),
    ] = ()


class Bench(Table, frozen=True, kw_only=True, dict=True):
    format: Annotated[int, about("the version of this file's format", 1, FORMAT)] = FORMAT
    name: Annotated[str, about("shown in reports")] = "bench"
    radio: Radio
    area: Area
    room: Annotated[KnownRoom | None, about("the floor plan, as far as you know it; default: none")] = None
    ap: tuple[Ap, ...]
    user: tuple[User, ...] = ()
    policy: Policy = Policy()
    sensing: Sensing = Sensing()
    twin: Twin = Twin()
    bus: Bus = Bus()
    truth: Annotated[TruthStream | None, about("live motion capture, which scores a run; not in `sim`")] = None
    sim: Sim = Sim()

    @cached_property
    def plugin_files(self) -> list[str]:
        """Those given to `load_bench`, for `run`. They are no setting: no file, message or copy of a bench has them."""
        return []
