"""Sensors that stand in for the signal chain, or spoil what it gives."""

from typing import TypeVar

import numpy as np
from msgspec.structs import asdict, replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bus.messages import Echo, Level, Link, Measured, Report, Sense, Setup, link_of
from hil.devices import Clock, SettingError
from hil.evaluation.scorer import link_information
from hil.model.geometry import wrap
from hil.node.sensor import RadioFlags, Sensor
from hil.twin.ekf import expect
from sim_backend.world.scene import World

E = TypeVar("E", Echo, Link)
_WIDEST = (0.3, 0.3, 1e5)
"""Standard deviations beyond which a departure, an arrival and a Doppler count as not measured, in rad, rad and
Hz. A judgement: an error that wide is no longer Gaussian."""


class CrlbSensor:
    """Measurements drawn at the CRLB of the bench's model, as the paper's are. A run's sensors share `on_air`.

    Several targets are each measured as if alone.
    """

    def __init__(self, world: World, name: str, clock: Clock, on_air: set[str]) -> None:
        self._world, self._name, self._clock, self._on_air = world, name, clock, on_air
        self._layout, self._names = derived.layout(world.bench), list(world.stations)
        self._links = np.flatnonzero(self._layout.links[:, 1] == self._names.index(name))
        self._rng = world.stations[name].rng.spawn(1)[0]

    def connect(self) -> str:
        return f"sim-{self._name}"

    def apply(self, setup: Setup) -> float | None:
        (self._on_air.discard if setup.transmit == "off" else self._on_air.add)(self._name)
        return setup.rx_gain_db

    def flags(self) -> RadioFlags:
        return RadioFlags()

    def calibrate_dc(self) -> None:
        """It has no DC offset."""

    def listen(self) -> Level:
        raise SettingError('no level is simulated at sim.level "bound"; set it to "channel" or "iq"')

    def sense(self, task: Sense) -> Report:
        bench = self._world.bench
        t_s = self._clock.now() + self._rng.uniform(0, bench.sim.capture_jitter_s) + bench.radio.cpi_s / 2
        truths = enumerate(self._world.truths(t_s))
        by_target = [self._echoes(task, t_s, target, state) for target, state in truths if state is not None]
        links = []
        for tx, *echoes in zip(self._layout.links[self._links, 0], *by_target, strict=True):
            echoes.sort(key=lambda echo: -echo.snr_db)
            if echoes and self._names[tx] in self._on_air:
                links.append(link_of(self._names[tx], tuple(echoes)))
        shapes_m = tuple(array.shape_m for array in task.arrays)
        return Report(rx=self._name, epoch=task.epoch, t_s=t_s, links=tuple(links), shapes_m=shapes_m)

    def _echoes(self, task: Sense, t_s: float, target: int, state: Floats) -> list[Echo]:
        """One target's, on each of this receiver's links."""
        bench, layout = self._world.bench, self._layout
        snr = self._world.link_snrs(t_s, state[:2], target)
        information = link_information(layout, state[:2], task.arrays, snr, bench.radio.cpi_s, bench.policy.model)
        variance = 1 / np.maximum(information[:, self._links].T, 1e-12)
        tx, rx = layout.links[self._links].T
        drawn = expect(layout, state)[0][np.array([tx, rx, len(self._names) + self._links]).T]
        drawn += np.sqrt(variance) * self._rng.normal(size=variance.shape)
        drawn[:, :2] = wrap(drawn[:, :2])
        echoes = []
        for k, values, variances in zip(self._links, drawn.tolist(), variance.tolist(), strict=True):
            departure, arrival, doppler = (
                Measured(value, spread) if spread < widest**2 else None
                for value, spread, widest in zip(values, variances, _WIDEST, strict=True)
            )
            echoes.append(Echo(doppler, departure, arrival, float(10 * np.log10(snr[k]))))
        return echoes

    def ping(self) -> None:
        """It cannot fail."""

    def close(self) -> None:
        self._on_air.discard(self._name)


class OutlierSensor:
    """Replaces a share of another sensor's measurements by values from anywhere in their range."""

    def __init__(self, sensor: Sensor, world: World, name: str) -> None:
        self._sensor, self._rate = sensor, world.bench.sim.outlier_rate
        self._doppler_hz = 2 * derived.max_speed_mps(world.bench) / derived.wavelength_m(world.bench)
        self._rng = world.stations[name].rng.spawn(1)[0]
        self.connect, self.apply, self.listen = sensor.connect, sensor.apply, sensor.listen
        self.ping, self.close = sensor.ping, sensor.close
        self.flags, self.calibrate_dc = sensor.flags, sensor.calibrate_dc

    def sense(self, task: Sense) -> Report:
        report = self._sensor.sense(task)
        return replace(report, links=tuple(map(self._spoilt_link, report.links)))

    def _spoilt_link(self, link: Link) -> Link:
        if not link.detections:
            return self._spoilt(link)
        echoes = tuple(map(self._spoilt, link.detections))
        return replace(link, **asdict(echoes[0]), detections=echoes)

    def _spoilt(self, echo: E) -> E:
        def with_outliers(measured: Measured | None, span: float) -> Measured | None:
            if measured is None or self._rng.random() >= self._rate:
                return measured
            return Measured(self._rng.uniform(-span, span), measured.variance)

        return replace(
            echo,
            doppler_hz=with_outliers(echo.doppler_hz, self._doppler_hz),
            departure_rad=with_outliers(echo.departure_rad, np.pi / 2),
            arrival_rad=with_outliers(echo.arrival_rad, np.pi / 2),
        )
