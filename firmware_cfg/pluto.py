"""Each Pluto's own settings, from a bench: a config.txt for its drive, and fw_setenv lines for its shell."""

import itertools
import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass
from importlib import resources
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from drivers.radios.pluto import LIMITS
from hil.bench import derived
from hil.bench.schema import Ap, Bench, User
from hil.bench.sharing import by_radio, on_its_radio
from hil.errors import InputError
from hil.files.seal import sealed
from hil.files.writing import write_whole

REFERENCE_HZ = 40_000_000
"""The frequency of a Pluto's own crystal, which an external reference stands in for."""
NETMASK = "255.255.255.0"
_FACTORY_ADDRESS = IPv4Address("192.168.2.1")
FIRST_FREE_SUBNET = 10
"""Clear of home routers and of 192.168.2.x, where a Pluto that is not yet set up answers."""
SSH = "ssh -o UserKnownHostsFile=/dev/null -o StrictHostKeyChecking=no root@192.168.2.1"
"""Every new Pluto has that address and a host key of its own, so a key that ssh remembered would lock out the next."""
UDEV_RULES = "53-isac-hil-pluto.rules"


@dataclass(frozen=True)
class PlutoSettings:
    name: str
    """As in the bench file. It is never written to a file or a path: the radio runs both files through its shell."""
    label: str
    """The name in lower-case letters, digits and hyphens, unique on the bench."""
    hostname: str
    address: IPv4Address
    host_address: IPv4Address
    address_is_new: bool
    """Whether the bench file has yet to be given this address."""
    channels: int
    extended: bool
    external_clock: bool
    ethernet: bool = False
    """Whether `address` is that of a clone's Ethernet socket. Its USB port then keeps the address that it came with."""


def plan(bench: Bench, ethernet: Collection[str] = ()) -> list[PlutoSettings]:
    """One entry for each radio of an AP or a user whose driver is pluto. `ethernet` names some of them."""
    tuning_hz = derived.tuning_hz(bench)
    if not LIMITS.tuning_hz[0] <= tuning_hz <= LIMITS.tuning_hz[1]:
        raise InputError(
            f"radio.carrier_hz: the radios would tune to {tuning_hz / 1e6:g} MHz, and a Pluto reaches 70 to 6000 MHz. "
            "Change the carrier, or set radio.converter_hz to the oscillator of your frequency converters."
        )
    radios: list[Ap | User] = [aps[0] for aps in by_radio(bench, bench.ap)]
    radios += [user for user in bench.user if user.uri]
    if not (radios := [radio for radio in radios if radio.driver.lower() == "pluto"]):
        raise InputError(f'{bench.name} has no radio with driver = "pluto", so there is nothing to set up')
    if unknown := set(ethernet) - {radio.name for radio in radios}:
        raise InputError(f"--ethernet {min(unknown)}: the Plutos are {', '.join(radio.name for radio in radios)}")
    given = [_given_address(radio) for radio in radios]
    taken = {address for address in given if address}
    subnets = {_subnet(address) for address in taken}
    spare = (IPv4Address(f"192.168.{n}.1") for n in range(FIRST_FREE_SUBNET, 255))
    free = (address for address in spare if _subnet(address) not in subnets)
    settings: list[PlutoSettings] = []
    for radio, known in zip(radios, given, strict=True):
        channels = max(ap.channels for ap in on_its_radio(bench, radio)) if isinstance(radio, Ap) else 1
        if channels > 2:
            raise InputError(
                f"ap {radio.name!r}: {channels} elements need as many channels, and a Pluto has two. "
                "Add `switch = { dwell_s = 128e-6 }`, or use two elements."
            )
        wired = radio.name in ethernet
        if wired and not (known and _subnet(known) != _subnet(_FACTORY_ADDRESS)):
            raise InputError(
                f"{radio.name!r}: on Ethernet it needs an address of your network, outside 192.168.2.x where its USB "
                'port is. Give it one, such as uri = "ip:192.168.1.21".'
            )
        address = known or next(free)
        hosts = list(_subnet(address).hosts())
        host_address = next(host for host in hosts[9:] + hosts[:9] if host not in taken and host != address)
        taken.add(host_address)
        label = _label(radio.name, {other.label for other in settings})
        announced = re.fullmatch(r"ip:([A-Za-z0-9][A-Za-z0-9-]{0,62})\.local", radio.uri or "")
        settings.append(
            PlutoSettings(
                name=radio.name,
                label=label,
                hostname=announced[1] if announced else f"pluto-{label}",
                address=address,
                host_address=host_address,
                address_is_new=not (known or announced or (radio.uri or "").startswith("usb:")),
                channels=channels,
                extended=not LIMITS.stock_tuning_hz[0] <= tuning_hz <= LIMITS.stock_tuning_hz[1],
                external_clock=bench.radio.shared_clock,
                ethernet=wired,
            )
        )
    return settings


def cautions(settings: list[PlutoSettings]) -> list[str]:
    """What the files cannot put right by themselves."""
    sharing: dict[IPv4Network, list[str]] = {}
    for radio in (radio for radio in settings if not radio.ethernet):
        sharing.setdefault(_subnet(radio.address), []).append(repr(radio.name))
    notes = [
        f"{' and '.join(names)} share the subnet {subnet}, so one host reaches only one of them over USB. "
        "Give each uri its own third number, unless they are on separate hosts, or see --ethernet."
        for subnet, names in sharing.items()
        if len(names) > 1
    ]
    if not all(radio.ethernet for radio in settings):
        notes.append("Name each clone that you reach by its Ethernet socket with --ethernet, or it may not answer.")
    if any(radio.channels == 2 for radio in settings):
        notes.append("Two channels need a Pluto of revision C or D.")
    if any(radio.extended for radio in settings):
        notes.append("Tuning outside 325 to 3800 MHz is beyond the specification of a Pluto's AD9363.")
    if any(radio.external_clock for radio in settings):
        notes.append("Connect the 40 MHz reference before rebooting: without it a radio does not come up.")
    return notes


def config_txt(radio: PlutoSettings) -> str:
    lines = [f"# {radio.label}: copy this file to the Pluto's drive, eject the drive, then replug the radio."]
    lines += [
        "# The radio erases each setting that is not here, such as its Wi-Fi's. fw_setenv.sh does not.",
        "",
    ]
    lines += ["[NETWORK]", *(f"{key} = {value}" for key, value in _network(radio).items()), ""]
    lines += ["[SYSTEM]", "# Empty: the radio's own calibration stands.", "xo_correction =", ""]
    lines += ["[USB_ETHERNET]", *(f"{key} = {value}" for key, value in _ethernet(radio).items()), ""]
    return "\r\n".join(lines)


def environment(radio: PlutoSettings) -> dict[str, str | None]:
    """The boot loader's variables. None deletes one, so that nothing lingers from an earlier bench."""
    # The boot script allows an AD9361 only on revision C and later. One channel as an AD9364 works on all.
    chip = "ad9361" if radio.channels == 2 else "ad9364" if radio.extended else None
    return {
        **_network(radio),
        **_ethernet(radio),
        # A stored correction of the radio's own crystal would be applied to the external reference.
        **({"xo_correction": None} if radio.external_clock else {}),
        "attr_name": "compatible" if chip else None,
        "attr_val": chip,
        "compatible": chip,
        "mode": f"{radio.channels}r{radio.channels}t",
        "refclk_source": "external" if radio.external_clock else "internal",
        # The value goes to `fdt set`, which stores a number only if it is in angle brackets.
        "ad936x_ext_refclk_override": f"<{REFERENCE_HZ}>" if radio.external_clock else None,
    }


def setup_script(radio: PlutoSettings) -> str:
    lines = [
        "#!/bin/sh",
        f"# {radio.label}: runs on the Pluto. For a new one: {SSH} sh < fw_setenv.sh",
        "set -e",
        *(shlex.join(["fw_setenv", key, *([value] if value else [])]) for key, value in environment(radio).items()),
        f"echo 'Done. Replug the radio; it then answers at {radio.address}.'",
    ]
    return "\n".join(lines) + "\n"


def files(settings: list[PlutoSettings], folder: Path) -> dict[Path, bytes]:
    """The contents of LABEL/config.txt and LABEL/fw_setenv.sh for each radio, and of the host's udev rules."""
    contents = {folder / UDEV_RULES: (resources.files("firmware_cfg") / "udev" / UDEV_RULES).read_bytes()}
    for radio in settings:
        contents[folder / radio.label / "config.txt"] = config_txt(radio).encode("ascii")
        contents[folder / radio.label / "fw_setenv.sh"] = setup_script(radio).encode("ascii")
    return contents


def write(settings: list[PlutoSettings], folder: Path) -> None:
    """Write the `files`, each with a checksum by which a later command can tell that it has been edited."""
    for path, content in files(settings, folder).items():
        write_whole(path, sealed(content))


def _network(radio: PlutoSettings) -> dict[str, str]:
    return {
        "hostname": radio.hostname,
        "ipaddr": str(_FACTORY_ADDRESS if radio.ethernet else radio.address),
        "ipaddr_host": str(_FACTORY_ADDRESS + 9 if radio.ethernet else radio.host_address),
        "netmask": NETMASK,
    }


def _ethernet(radio: PlutoSettings) -> dict[str, str]:
    return {"ipaddr_eth": str(radio.address), "netmask_eth": NETMASK} if radio.ethernet else {}


def _subnet(address: IPv4Address) -> IPv4Network:
    return IPv4Network(f"{address}/{NETMASK}", strict=False)


def _given_address(radio: Ap | User) -> IPv4Address | None:
    """The address in a radio's uri, unless that is a name, a USB address or an emulator's."""
    match = re.fullmatch(r"ip:([0-9.]+)(?::[0-9]+)?", radio.uri or "")
    if match is None:
        return None
    try:
        address = IPv4Address(match[1])
        if address.packed[3] not in (0, 255) and not (address.is_multicast or address.is_reserved):
            return None if address.is_loopback else address
    except ValueError:
        pass
    raise InputError(f"{radio.name!r}: a Pluto cannot have the address {match[1]}. Give a uri such as ip:192.168.10.1")


def _label(name: str, used: set[str]) -> str:
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "radio"
    candidates = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
    return next(label for label in candidates if label not in used)
