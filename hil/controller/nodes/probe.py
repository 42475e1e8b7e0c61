"""Looking at devices without transmitting or moving: directly, or through their nodes."""

from collections.abc import Callable, Sequence
from typing import Any

from hil.bench import derived
from hil.bench.checks.feasibility import Finding, finding_of
from hil.bench.schema import Ap, Bench, TruthStream
from hil.bench.sharing import on_its_radio
from hil.bus.messages import pack
from hil.controller.nodes.fleet import Fleet
from hil.controller.truth_feed import missing_bodies
from hil.devices import Actuator, Radio
from hil.devices.mocap import MotionCapture
from hil.errors import HilError

_PROBE_SAMPLES = 4096
"""Any small capture shows that samples flow; this one takes under 3 ms at the default rate."""
_PROBE_GAIN_DB = 30.0
"""Where the bench gives none. Start-up begins at the same gain."""
_NODES_S = 5.0
"""For remote nodes to answer. It exceeds the 3 s after which a node makes a new connection."""


def failure(subject: str, error: object) -> Finding:
    """A device's message holds its own advice."""
    return Finding(subject, "failure", "not usable", str(error))


def probe_radio(
    bench: Bench, ap: Ap, build: Callable[[Ap], Radio], details: dict[str, Any] | None = None
) -> tuple[Finding, str]:
    """With the radio's serial number. It is left silent. `details` gets what a bug report needs, as far as it goes."""
    aps = on_its_radio(bench, ap)
    subject, serial, radio, noted = (
        f"{' and '.join(each.name for each in aps)} radio",
        "",
        None,
        {} if details is None else details,
    )
    try:
        radio = build(ap)
        info = noted["info"] = radio.connect()
        serial = info.serial
        radio.tune(derived.tuning_hz(bench), bench.radio.sample_rate_hz, max(each.channels for each in aps))
        if ap.role == "rx":
            noted["rx_gain_db"] = radio.set_rx_gain(_PROBE_GAIN_DB if ap.gain_db is None else ap.gain_db)
        if details is not None and hasattr(radio, "attributes"):
            noted["attributes"] = {str(key): str(value) for key, value in radio.attributes().items()}
        if ap.role == "rx":
            samples = radio.capture(_PROBE_SAMPLES).samples
            noted["capture"] = {"shape": samples.shape, "cf32_le": pack(samples)}
    except HilError as error:
        return failure(subject, error), serial
    finally:
        if radio:
            radio.close()
    words = f"{info.model}, serial {serial or 'blank'}, {info.channels} channel{'s' * (info.channels > 1)}"
    if not serial and ap.uri and ap.elements > 1:
        advice = "a calibration knows it only by its uri, so label it, and calibrate again if you exchange it"
        return Finding(subject, "warning", words, advice), serial
    return Finding(subject, "ok", words + (", captures" if ap.role == "rx" else "")), serial


def probe_board(ap: Ap, build: Callable[[Ap], Actuator | None]) -> Finding:
    subject, actuator = f"{ap.name} board", None
    try:
        actuator = build(ap)
        assert actuator
        info = actuator.connect()
    except HilError as error:
        return failure(subject, error)
    finally:
        if actuator:
            actuator.close()
    identity = "" if info.board_id is None else f", id {info.board_id}"
    return Finding(subject, "ok", f"{info.model}{identity}; positions are {info.position_is}")


def probe_capture(settings: TruthStream, build: Callable[[TruthStream], MotionCapture]) -> Finding:
    """A run goes on without its truth, so a stream that does not answer is only a warning."""
    try:
        stream = build(settings)
    except HilError as error:
        return failure("truth", error)
    try:
        names = stream.connect()
    except HilError as error:
        return Finding("truth", "warning", f"{settings.address}: {error}", "start the stream, and check truth.address")
    finally:
        stream.close()
    if missing := missing_bodies(settings, names):
        return finding_of("truth", "warning", missing)
    return Finding("truth", "ok", f"{settings.stream} at {settings.address}, with {', '.join(map(repr, names[:20]))}")


def probe_nodes(fleet: Fleet, aps: Sequence[Ap]) -> tuple[list[Finding], dict[str, str]]:
    """With the serial numbers of the radios that the nodes reach."""
    fleet.gather([ap.name for ap in aps], _NODES_S)
    findings, serials = [], {name: status.radio_serial for name, status in fleet.statuses.items()}
    for ap in aps:
        subject = f"{ap.name} node"
        findings += [failure(subject, fault) for fault in fleet.faults(ap.name)] or [
            Finding(subject, "ok", f"reaches radio {serials[ap.name]}" + (" and its board" if ap.actuator else ""))
        ]
    return findings, serials
