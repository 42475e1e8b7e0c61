"""`hil scan`: this host's receivers listen to each channel of the band in turn. Nothing transmits."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial

import numpy as np

from hil.arrays import Floats
from hil.backends.bare_devices import open_devices, usable_here
from hil.backends.listening import LISTENING_GAIN_DB
from hil.bench.band import Scan, channels_hz
from hil.bench.schema import Bench
from hil.bench.sharing import by_radio
from hil.devices import Radio, SamplesLost
from hil.errors import HilError, InputError
from hil.plugins import Plugins
from hil.sensing.occupancy import SLOT_SAMPLES, slot_powers

_DWELL_S = 0.11
"""The length of each capture, which is just more than the 102.4 ms between two Wi-Fi beacons."""
_MOST_SAMPLES = 2**21
"""In one capture. It shortens the dwell of a wideband bench."""


def scan(
    bench: Bench,
    backend: str,
    seed: int,
    plugins: Plugins,
    passes: int,
    stop: threading.Event,
    progress: Callable[[str], None],
) -> Scan:
    """Listen `passes` times across the band. Once `stop` is set, it gives the passes that are complete."""
    centres_hz, rate_hz, bench = channels_hz(bench), bench.radio.sample_rate_hz, usable_here(bench, backend, plugins)
    local = by_radio(bench, (ap for ap in bench.ap if not (ap.remote and backend == "hardware")))
    if not any(aps[0].role == "rx" for aps in local):
        raise InputError("every receiver is remote; run `hil scan URI` on the host of one of them")
    samples, done = int(np.clip(_DWELL_S * rate_hz, 16 * SLOT_SAMPLES, _MOST_SAMPLES)), []
    with open_devices(backend, bench, plugins, seed) as devices, ExitStack() as opened:
        receivers: list[Radio] = []
        for ap, *_ in local:  # Transmitters are connected too, since that silences any that a crash has left on.
            radio = opened.enter_context(closing(devices.radio(ap)))
            radio.connect()
            receivers += [radio] * (ap.role == "rx")
        pool = opened.enter_context(ThreadPoolExecutor(1 if backend == "sim" else len(receivers)))
        for number in range(1, passes + 1):
            heard = []
            for centre_hz in centres_hz.tolist():
                if stop.is_set():
                    break
                progress(f"pass {number} of {passes}: listening at {centre_hz / 1e6:.1f} MHz")
                until_s = devices.clock.now() + samples / rate_hz  # In virtual time a capture takes none.
                listen = partial(_listen, centre_hz - bench.radio.converter_hz, rate_hz, samples)
                heard.append(list(pool.map(listen, receivers)))
                devices.clock.sleep_until(until_s)
            else:
                done.append(heard)
    if not done:
        raise HilError("the scan was interrupted before it had crossed the band")
    return Scan(bench, centres_hz, np.moveaxis(np.array(done), 2, 0), SLOT_SAMPLES / rate_hz)


def _listen(tuning_hz: float, rate_hz: float, samples: int, radio: Radio) -> Floats:
    """The powers of the slots on channel 0, which no switch interrupts. A capture that overflows is tried again."""
    radio.tune(tuning_hz, rate_hz, 1)
    radio.set_rx_gain(LISTENING_GAIN_DB)
    with suppress(SamplesLost):
        return slot_powers(radio.capture(samples).samples[0])
    return slot_powers(radio.capture(samples).samples[0])
