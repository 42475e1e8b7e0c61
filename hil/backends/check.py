"""`hil check`: what follows from a bench's file, and what its devices answer. Nothing transmits or moves."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

from msgspec.structs import replace

from hil.backends.bare_devices import open_devices
from hil.backends.listening import listen_in_silence, quiet_findings
from hil.backends.lone_radio import fitted_to_radio
from hil.backends.nodes import as_emulated
from hil.backends.real_devices import capture_of
from hil.bench import derived
from hil.bench.checks.demands import demand_findings
from hil.bench.checks.feasibility import Finding, Verdict, finding_of, judge
from hil.bench.checks.limits import (
    address_faults,
    board_faults,
    board_limits,
    bus_faults,
    radio_limits,
    require_gains,
    why_no_packets,
)
from hil.bench.design.expectation import expected_error
from hil.bench.digest import digest
from hil.bench.parts import require_parts
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import is_one_radio, on_its_radio
from hil.bench.users import all_radios, slot_s, why_not_on_air
from hil.bus.gateway import Gateway
from hil.bus.keys import load_key
from hil.bus.sockets import DEFAULT_ADDRESS, Hub, require_keys
from hil.controller.backend import Backend
from hil.controller.nodes.fleet import Fleet, shared_radios
from hil.controller.nodes.probe import failure, probe_board, probe_capture, probe_nodes, probe_radio
from hil.devices import DeviceError
from hil.devices.clocks import WallClock
from hil.errors import HilError, InputError
from hil.plugins import Plugins


def check(bench: Bench, backend: str, plugins: Plugins, details: dict[str, Any] | None = None) -> list[Finding]:
    """`details` gets what each radio of this host says of itself, by name."""
    require_parts(bench, plugins)
    bench = as_emulated(bench) if backend == "emulated" else bench
    require_gains(bench, plugins)
    # A simulated board moves any number of elements, so there a real one's limit is a warning.
    verdict: Verdict = "warning" if backend == "sim" else "failure"
    findings = judge(bench, backend != "sim", plugins)
    if not (is_one_radio(bench) or any(found.verdict == "failure" for found in findings)):
        findings += expected_error(bench, backend == "hardware")
    findings += [finding_of("wiring", verdict, fault) for fault in board_faults(bench, plugins)]
    findings += _downlink(bench, backend, plugins) + _bus(bench, backend)
    unbuildable = any(found.subject in ("wiring", "tuning") and found.verdict == "failure" for found in findings)
    return findings if unbuildable and backend == "emulated" else findings + _devices(bench, backend, plugins, details)


def check_radio(
    bench: Bench, backend: str, plugins: Plugins, keep_carrier: bool, details: dict[str, Any] | None = None
) -> list[Finding]:
    """Probe the one radio of a bench from `bench_at`, and listen to it. The bench's layout is not judged."""
    findings: list[Finding] = []
    try:
        bench, lacks = fitted_to_radio(bench, backend, plugins, keep_carrier)
        rx = next(ap for ap in bench.ap if ap.role == "rx")
        with open_devices(backend, bench, plugins) as devices:
            noted = None if details is None else details.setdefault(rx.name, {})
            findings += [dataclasses.replace(probe_radio(bench, rx, devices.radio, noted)[0], subject="radio"), *lacks]
            if findings[0].verdict == "failure":
                return findings
            with closing(devices.radio(rx)) as radio:
                radio.connect()
                radio.tune(derived.tuning_hz(bench), bench.radio.sample_rate_hz, rx.channels)
                quiet = listen_in_silence(radio, devices.clock, bench.radio.sample_rate_hz)
    except DeviceError as error:
        return [*findings, failure("radio", error)]
    return findings + quiet_findings(bench, rx, quiet)


def _downlink(bench: Bench, backend: str, plugins: Plugins) -> list[Finding]:
    if not bench.user:
        return []
    no_packets = why_no_packets(bench, backend, plugins)
    try:
        no_beams = why_not_on_air(bench, radios=backend != "sim" or not no_packets)
    except InputError:
        return [Finding("downlink", "warning", "no user is served without a tone plan", "see the row on tones")]
    if no_packets:
        words = f"SINR is computed, as {no_beams}" if no_beams else "beams go on the air, and SINR is measured"
        words += f"; no packets are sent, as {no_packets}"
    else:
        words = f"packets go on the air for {1e3 * slot_s(bench):.0f} ms after each CPI, and SINR is measured; "
        words += f"joint beams are only computed, as {no_beams}" if no_beams else "joint beams go on the air too"
    return [Finding("downlink", "ok", words), *demand_findings(bench, not no_packets, bool(no_packets or not no_beams))]


def _bus(bench: Bench, backend: str) -> list[Finding]:
    if backend == "hardware" and (faults := bus_faults(bench)):
        return [finding_of("bus", "failure", fault) for fault in faults]
    try:
        require_keys(bench.bus.address or DEFAULT_ADDRESS, bench.bus.keys)
        if bench.bus.keys:
            load_key(bench.bus.keys, ("controller",))
    except HilError as error:
        return [failure("bus", error)]
    return [Finding("bus", "ok", (bench.bus.address or "loopback") + (", with keys" if bench.bus.keys else ""))]


def _devices(bench: Bench, backend: str, plugins: Plugins, details: dict[str, Any] | None) -> list[Finding]:
    real = backend == "hardware"
    probed = bench if backend == "sim" else replace(bench, ap=all_radios(bench), user=())
    local = [ap for ap in probed.ap if not (real and ap.remote)]
    findings = [finding_of(ap.name, "failure", fault) for ap in local if real for fault in address_faults(ap, plugins)]
    serials = {}
    with open_devices(backend, probed, plugins) as devices, ThreadPoolExecutor(1 if backend == "sim" else 32) as pool:
        radios = {
            ap.name: pool.submit(
                probe_radio, bench, ap, devices.radio, None if details is None else details.setdefault(ap.name, {})
            )
            for ap in local
            if ap == on_its_radio(probed, ap)[0] and (ap.uri or not (real and radio_limits(ap, plugins).uri_example))
        }
        boards = {
            ap.name: pool.submit(probe_board, ap, devices.actuator)
            for ap in local
            if ap.actuator and (ap.actuator.port or not (real and board_limits(ap, plugins).needs_port))
        }
        for ap in local:
            if ap.name in radios:
                found, serials[ap.name] = radios[ap.name].result()
                findings.append(found)
            if ap.name in boards:
                findings.append(boards[ap.name].result())
        if devices.truth:
            findings.append(probe_capture(devices.truth, capture_of))
    if (remote := [ap for ap in bench.ap if ap not in local]) and bench.bus.address:
        findings += _nodes(bench, remote, serials)
    return findings + [finding_of("radios", "failure", fault) for fault in shared_radios(bench, serials)]


def _nodes(bench: Bench, remote: list[Ap], serials: dict[str, str]) -> list[Finding]:
    """Adds their radios to `serials`."""
    clock = WallClock()
    try:
        with (
            Hub(bench.bus.address, bench.bus.keys) as hub,
            Gateway(hub, [ap.name for ap in remote], clock, digest(bench)),
        ):
            findings, found = probe_nodes(Fleet(bench, hub, Backend("hardware", clock)), remote)
    except HilError as error:
        return [failure("nodes", error)]
    serials.update(found)
    return findings
