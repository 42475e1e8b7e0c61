"""What real radios and the law allow of a bench."""

import numpy as np

from hil.arrays import Ints
from hil.bench import derived
from hil.bench.device_limits import board_limits, radio_limits
from hil.bench.schema import Ap, Bench
from hil.bench.sharing import by_radio
from hil.bench.users import all_radios
from hil.errors import InputError
from hil.plugins import NO_FILES, RADIO, Plugins

LICENCE_FREE_MHZ = (
    (433.05, 434.79), (863, 870), (902, 928), (2400, 2483.5), (5725, 5875), (24_000, 24_250), (61_000, 61_500)
)  # fmt: skip
"""The ITU's ISM bands in this range, and Europe's band for short-range devices at 863 MHz."""


def oscillators(ap: Ap) -> Ints:
    """Which of its radio's local oscillators serves each element. Only built-in and installed drivers are asked."""
    shared = radio_limits(ap, NO_FILES).channels_per_oscillator
    return (np.arange(ap.elements) * (ap.switch is None) // shared).astype(int)


def band_warning(bench: Bench) -> str:
    """Empty if the whole signal lies in a band that is licence-free somewhere."""
    middle_mhz, half_mhz = bench.radio.carrier_hz / 1e6, bench.radio.sample_rate_hz / 2e6
    if any(low <= middle_mhz - half_mhz and middle_mhz + half_mhz <= high for low, high in LICENCE_FREE_MHZ):
        return ""
    return (
        f"{middle_mhz - half_mhz:g} to {middle_mhz + half_mhz:g} MHz is outside the licence-free bands; transmit only "
        "under a licence or in a shielded room, or move radio.carrier_hz into 2400 to 2483.5 or 5725 to 5875 MHz"
    )


def tuning_faults(bench: Bench, plugins: Plugins) -> list[str]:
    faults, tuning_hz, rate_hz = [], derived.tuning_hz(bench), bench.radio.sample_rate_hz
    for limits in (radio_limits(ap, plugins) for ap in all_radios(bench)):
        (low, high), (slowest, fastest) = limits.tuning_hz, limits.sample_rate_hz
        if not low <= tuning_hz <= high:
            faults.append(
                f"{limits.model} tunes from {low / 1e6:g} to {high / 1e6:g} MHz, not to {tuning_hz / 1e6:g}; change "
                "radio.carrier_hz, or add frequency converters and set radio.converter_hz"
            )
        if not slowest <= rate_hz <= fastest:
            faults.append(
                f"{limits.model} samples at {slowest / 1e6:g} to {fastest / 1e6:g} MS/s, not {rate_hz / 1e6:g}; "
                "change radio.sample_rate_hz"
            )
    return list(dict.fromkeys(faults))


def require_gains(bench: Bench, plugins: Plugins) -> None:
    """Raises InputError for a gain that the AP's radio does not have. It holds in simulation too."""
    for ap in bench.ap:
        limits, sends = radio_limits(ap, plugins), ap.role == "tx"
        low, high = limits.tx_gain_db if sends else limits.rx_gain_db
        gain_db = derived.tx_gain_db(bench, ap) if sends else ap.gain_db
        if gain_db is not None and not low <= gain_db <= high:
            raise InputError(
                f"ap.{ap.name}.gain_db is {gain_db:g}; for {limits.model} it must be from {low:g} to {high:g}"
            )


def board_faults(bench: Bench, plugins: Plugins) -> list[str]:
    return [
        f"{ap.name}: {ap.elements} elements, but the {ap.actuator.board} board moves {most} at most; "
        "use fewer elements or another board"
        for ap in bench.ap
        if ap.actuator and ap.elements > (most := board_limits(ap, plugins).channels)
    ]


def wiring_faults(bench: Bench, plugins: Plugins) -> list[str]:
    faults, channels = [], {ap.name: radio_limits(ap, plugins).channels for ap in bench.ap}
    for most in sorted(set(channels.values())):
        if wide := [ap.name for ap in bench.ap if channels[ap.name] == most < ap.channels]:
            faults.append(
                f"{', '.join(wide)}: a radio has {'two' if most == 2 else most} channels, so more elements need an RF "
                f"switch; add switch = {{ dwell_s = 128e-6 }}, or set elements = {most}"
                + ('. An FMComms5 (driver = "fmcomms5") has four' if most < 4 else "")
            )
    for rx, *txs in by_radio(bench, bench.ap):
        if txs and not (limits := radio_limits(rx, plugins)).duplex and plugins.spelling(RADIO, rx.driver):
            faults.append(
                f"{txs[0].name} and {rx.name} are one radio, and the driver of {limits.model} cannot send and receive "
                "at once; give each a radio of its own, or use a Pluto"
            )
    if bench.sim.level == "bound":
        faults.append('sim.level = "bound" makes measurements without samples; set it to "iq"')
    return faults


def why_no_packets(bench: Bench, backend: str, plugins: Plugins) -> str:
    """Empty if users' radios get packets. In `sim`, users have radios only on a bench that could be built."""
    if not bench.user:
        return "the bench has no [[user]]"
    if not bench.policy.data_share:
        return "policy.data_share is 0"
    if backend == "sim" and bench.sim.level == "channel":
        return 'sim.level = "channel" makes no samples, and "iq" does'
    if backend == "sim" and (wiring_faults(bench, plugins) or tuning_faults(bench, plugins)):
        return "this bench cannot be built from its radios"
    return ""


def address_faults(ap: Ap, plugins: Plugins) -> list[str]:
    faults = []
    if not ap.uri and (example := radio_limits(ap, plugins).uri_example):
        faults.append(f'{ap.name} has no uri; add its radio\'s address, such as uri = "{example}"')
    if ap.actuator and not ap.actuator.port and board_limits(ap, plugins).needs_port:
        faults.append(f"{ap.name} has no actuator.port; add its board's port, best from /dev/serial/by-id")
    return faults


def bus_faults(bench: Bench) -> list[str]:
    if (remote := [ap.name for ap in bench.ap if ap.remote]) and not bench.bus.address:
        return [f'{", ".join(remote)}: a remote node must know the controller; set bus.address = "tcp://HOST:5570"']
    return []


def require_buildable(bench: Bench, addressed: list[Ap] | None = None, plugins: Plugins = NO_FILES) -> None:
    """Raises InputError with every obstacle. `addressed` are the APs whose real devices this host opens."""
    require_gains(bench, plugins)
    faults = wiring_faults(bench, plugins) + tuning_faults(bench, plugins)
    if addressed is not None:
        faults += [fault for ap in addressed for fault in address_faults(ap, plugins)] + bus_faults(bench)
    try:
        derived.tone_plan(bench)
    except InputError as error:
        faults.append(str(error).replace("\n", "\n  "))
    if faults:
        raise InputError(
            f"{bench.name} runs only with --backend sim as it stands; `lab` and `starter` are benches that can be "
            "built:\n  " + "\n  ".join(faults)
        )
