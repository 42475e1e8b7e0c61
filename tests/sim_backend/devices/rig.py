"""One world's radios at either level of the simulator, with no controller."""

from msgspec.structs import replace

from hil.bus.channels import unpacked
from hil.bus.messages import ArrayState, Sense, Setup
from hil.node.sensor import RadioSensor
from hil.plugins import NO_FILES
from hil.sensing.channel import joined
from sim_backend.devices.channel.sensor import ChannelSensor
from sim_backend.devices.clock import VirtualClock
from sim_backend.devices.radio import SimRadio
from sim_backend.world.scene import World


class LevelRig:
    """Every transmitter sends its tones, with its crystal trimmed to within `left_ppm`. Captures start on time."""

    def __init__(self, bench, level, seed=0, left_ppm=0.01, rx_gain_db=50.0):
        bench = replace(bench, sim=replace(bench.sim, level=level, capture_jitter_s=0.0))
        self.bench, self.world, self.clock, self.sensors, self.setups = (
            bench,
            World(bench, seed),
            VirtualClock(),
            {},
            {},
        )
        self.arrays = tuple(ArrayState((0.0,) * ap.elements) for ap in bench.ap)
        for ap in bench.ap:
            radio, sends = SimRadio(self.world, ap.name, self.clock), ap.role == "tx"
            if level == "channel" and not sends:
                self.sensors[ap.name] = ChannelSensor(self.world, ap.name, radio, self.clock, NO_FILES)
            else:
                self.sensors[ap.name] = RadioSensor(bench, ap, radio)
            self.sensors[ap.name].connect()
            self.setups[ap.name] = Setup()
            error_ppm = 1e6 * self.world.stations[ap.name].crystal.error(0)
            trim_ppm = 0.0 if bench.radio.shared_clock else error_ppm - left_ppm * sends
            self.want(
                ap.name,
                transmit="tones" if sends else "off",
                trim_ppm=trim_ppm,
                rx_gain_db=None if sends else rx_gain_db,
            )

    def want(self, name, **changes):
        self.setups[name] = replace(self.setups[name], **changes)
        self.sensors[name].apply(self.setups[name])

    def sense(self, rx, middle_s=1.0, **task):
        self.clock.sleep_until(middle_s - self.bench.radio.cpi_s / 2)
        return self.sensors[rx].sense(Sense(0, self.arrays, t_s=middle_s, with_channel=True, **task))

    def channels(self, rx, middle_s=1.0, **task):
        """Each link's new channel, or None if it was not heard."""
        return [
            joined([unpacked(link.tx, rx, stretch) for stretch in link.channel]) if link.channel else None
            for link in self.sense(rx, middle_s, **task).links
        ]
