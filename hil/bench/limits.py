"""What real radios and the law allow of a bench."""

from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.errors import InputError

TUNING_HZ = (70e6, 6e9)
STOCK_TUNING_HZ = (325e6, 3.8e9)
LICENCE_FREE_MHZ = (
    (433.05, 434.79), (863, 870), (902, 928), (2400, 2483.5), (5725, 5875), (24_000, 24_250), (61_000, 61_500)
)  # fmt: skip


def band_warning(bench: Bench) -> str:
    """Empty if the whole signal lies in a band that is licence-free somewhere."""
    middle_mhz, half_mhz = bench.radio.carrier_hz / 1e6, bench.radio.sample_rate_hz / 2e6
    if any(low <= middle_mhz - half_mhz and middle_mhz + half_mhz <= high for low, high in LICENCE_FREE_MHZ):
        return ""
    return (
        f"{middle_mhz - half_mhz:g} to {middle_mhz + half_mhz:g} MHz is outside the licence-free bands; transmit only "
        "under a licence or in a shielded room, or move radio.carrier_hz into 2400 to 2483.5 or 5725 to 5875 MHz"
    )


def tuning_faults(bench: Bench) -> list[str]:
    faults, tuning_hz, rate_hz = [], derived.tuning_hz(bench), bench.radio.sample_rate_hz
    if not TUNING_HZ[0] <= tuning_hz <= TUNING_HZ[1]:
        faults.append(
            f"an AD9361 tunes from 70 to 6000 MHz, not to {tuning_hz / 1e6:g}; change radio.carrier_hz, or add "
            "frequency converters and set radio.converter_hz"
        )
    if not 521e3 <= rate_hz <= 61.44e6:
        faults.append(f"an AD9361 samples at 0.521 to 61.44 MS/s, not {rate_hz / 1e6:g}; change radio.sample_rate_hz")
    return faults


def wiring_faults(bench: Bench) -> list[str]:
    faults = []
    if wide := [ap.name for ap in bench.ap if ap.channels > 2]:
        faults.append(
            f"{', '.join(wide)}: a radio has two channels, so more elements need an RF switch; add "
            "switch = { dwell_s = 64e-6 }, or set elements = 2"
        )
    if bench.sim.level == "bound":
        faults.append('sim.level = "bound" makes measurements without samples; set it to "iq"')
    return faults


def address_faults(ap: Ap) -> list[str]:
    faults = []
    if not ap.uri:
        faults.append(f'{ap.name} has no uri; add its radio\'s address, such as uri = "ip:192.168.2.1"')
    if ap.actuator and not ap.actuator.port:
        faults.append(f"{ap.name} has no actuator.port; add its board's port, best from /dev/serial/by-id")
    return faults


def bus_faults(bench: Bench) -> list[str]:
    if (remote := [ap.name for ap in bench.ap if ap.remote]) and not bench.bus.address:
        return [f'{", ".join(remote)}: a remote node must know the controller; set bus.address = "tcp://HOST:5570"']
    return []


def require_buildable(bench: Bench, addressed: list[Ap] | None = None) -> None:
    """Raises InputError with every obstacle. `addressed` are the APs whose real devices this host opens."""
    faults = wiring_faults(bench) + tuning_faults(bench)
    if addressed is not None:
        faults += [fault for ap in addressed for fault in address_faults(ap)] + bus_faults(bench)
    try:
        derived.tone_plan(bench)
    except InputError as error:
        faults.append(str(error).replace("\n", "\n  "))
    if faults:
        raise InputError(
            f"{bench.name} runs only with --backend sim as it stands; `lab` and `starter` are benches that can be "
            "built:\n  " + "\n  ".join(faults)
        )
