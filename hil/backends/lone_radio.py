"""One radio that is named by its address, with no bench file: for `hil check`, `hil scan` and `hil scope`."""

import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from hil.backends.bare_devices import open_devices
from hil.bench.checks.feasibility import Finding
from hil.bench.reader import PRESET_FOLDER, read_bench
from hil.bench.schema import Bench
from hil.bench.writer import toml_value
from hil.devices import RadioInfo
from hil.plugins import KINDS, Plugins

_STOCK_CARRIER_HZ = 2.481e9
"""For a radio that does not reach the preset's carrier. It lies above Wi-Fi's channel 11, at the top of its band."""


def is_uri(source: str) -> bool:
    """Whether a command's argument is a radio's address, for libiio or for SoapySDR. A file of that name wins."""
    return bool(re.match(r"(ip|usb|local|serial):|(\w+=[^,]*, *)*driver=", source)) and not Path(source).is_file()


def bench_at(uri: str, overrides: Sequence[str], plugins: Plugins) -> Bench:
    """The preset `single` on this radio. No device is touched."""
    driver = "soapy" if "driver=" in uri else "pluto"
    own = [f"ap.*.uri={toml_value(uri)}", f"ap.*.driver={driver}"]
    return replace(read_bench(PRESET_FOLDER / "single.toml", [*own, *overrides], plugins, KINDS), name=uri)


def fitted_to_radio(bench: Bench, backend: str, plugins: Plugins, keep_carrier: bool) -> tuple[Bench, list[Finding]]:
    """A bench from `bench_at`, cut down to what its radio offers; and a warning for each thing that it lacks.

    Raises DeviceError if the radio cannot be reached.
    """
    if backend != "hardware":
        return bench, []
    rx = next(ap for ap in bench.ap if ap.role == "rx")
    with open_devices(backend, bench, plugins) as devices, closing(devices.radio(rx)) as radio:
        info = radio.connect()
    return _within(bench, info, rx.driver == "pluto", keep_carrier)


def _within(bench: Bench, info: RadioInfo, is_pluto: bool, keep_carrier: bool) -> tuple[Bench, list[Finding]]:
    (low_hz, high_hz), findings = info.tuning_hz, []
    remedy = "`hil firmware pluto single` writes the settings that change this" if is_pluto else ""
    if not (keep_carrier or low_hz <= bench.radio.carrier_hz <= high_hz):
        words = (
            f"it tunes from {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz, and the presets need "
            f"{bench.radio.carrier_hz / 1e6:g}, so {_STOCK_CARRIER_HZ / 1e6:g} MHz is used here"
        )
        findings.append(Finding("tuning", "warning", words, remedy or "set radio.carrier_hz in your bench"))
        bench = replace(bench, radio=replace(bench.radio, carrier_hz=_STOCK_CARRIER_HZ))
    if info.channels == 1:
        words = "it has one channel, which gives a radial speed, but no bearing and no breathing"
        findings.append(Finding("channels", "warning", words, remedy and f"on revision C or D, {remedy}"))
        bench = replace(bench, ap=tuple(replace(ap, elements=1, switch=None) for ap in bench.ap))
    return bench, findings
