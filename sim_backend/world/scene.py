"""The world: its stations, what stands still and what moves, and the paths that join them."""

import cmath
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.sharing import own_links
from hil.sensing.waveforms.tones import TONE_AMPLITUDE
from sim_backend.kernels.images import sum_images
from sim_backend.kernels.paths import LIGHT_MPS, legs, phasors
from sim_backend.kernels.screens import WIDTH_M
from sim_backend.world import surroundings
from sim_backend.world.bodies import Body
from sim_backend.world.building import true_plan
from sim_backend.world.faults import faults_by_ap
from sim_backend.world.leakage import leakage, side_by_side
from sim_backend.world.movers import mover_of
from sim_backend.world.moving import MovingPaths, echo_paths, joined, trace_times
from sim_backend.world.people.body import SKIN_REFLECTION, specular, trunk_m
from sim_backend.world.propagation import ISOTROPIC, radar_factor, scattered
from sim_backend.world.room import Legs, StaticPaths, mirrored
from sim_backend.world.shadow import Screens, StaticLegs, shadows, static_legs
from sim_backend.world.station import Station
from sim_backend.world.targets import Target, benches_of_targets, target_of
from sim_backend.world.wifi import Wifi

KNOTS = 16
"""Whatever changes slowly is computed at this many even times in each capture. More would follow a
moving element more closely, and cost time in proportion."""
_THERMAL_MW_PER_HZ = 10 ** (-174 / 10)
"""kT at 290 K."""
_WIFI, _MOVERS, _PLAN, _BODIES, _SURVEY, _SCATTERERS, _OTHERS = range(997, 1004)
"""Streams of random numbers, numbered far beyond those that are spawned in turn, so as not to disturb them."""
_DRAG_PACE = 1.5
"""A dragged target hurries, at this many times its usual speed."""


@dataclass(frozen=True)
class TargetLegs:
    """One station's legs to the target and, after it, to its image in the wall: I of them."""

    response: Complexes
    """(I, KNOTS, antennas): each antenna's amplitude, and its phase beyond that of the array's centre."""
    length_m: Floats
    """(I, KNOTS + 2), from the array's centre, with one more knot at each end."""


@dataclass(frozen=True)
class Echoes:
    """G moving paths of one link. Path g from antenna p to antenna r has gain rx[g, t, r] tx[g, t, p]."""

    tx: Complexes
    rx: Complexes
    length_m: Floats
    """(G, KNOTS + 2), whose phase the gains leave out."""


class World:
    """Times are on the backend's clock, and the targets' paths start at `origin_s`.

    A point in the open has three paths at most, which `echoes` gives and each sample follows. A person or a room has
    hundreds, which `moving_paths` gives, to be summed first.
    """

    def __init__(self, bench: Bench, seed: int, origin_s: float = 0.0) -> None:
        self.bench, self.origin_s = bench, origin_s
        path_rng, room_rng, self.rng, *station_rngs = np.random.default_rng(seed).spawn(3 + len(bench.ap))
        bench_seed = seed if bench.sim.bench_seed is None else bench.sim.bench_seed
        self.plan = plan = true_plan(bench, _stream(bench_seed, _PLAN))
        first, *others = benches_of_targets(bench)
        self.targets = [target_of(first, path_rng, _stream(seed, _BODIES), plan=plan)]
        """The first is the one that `truth` describes and that is dragged."""
        self.targets += [
            target_of(each, *_stream(seed, _OTHERS + n).spawn(2), plan=plan) for n, each in enumerate(others)
        ]
        faults, survey_rng = faults_by_ap(bench), _stream(bench_seed, _SURVEY)
        self.stations = {
            ap.name: Station(bench, ap, faults[ap.name], rng, surroundings.as_placed(bench, plan, ap, survey_rng))
            for ap, rng in zip(bench.ap, station_rngs, strict=True)
        }
        self._own_links = own_links(bench)
        for tx, rx in self._own_links:
            self.stations[tx].crystal = self.stations[rx].crystal
        self.noise_mw_per_hz = _THERMAL_MW_PER_HZ * 10 ** (bench.sim.noise_figure_db / 10)
        self._wavelength_m = derived.wavelength_m(bench)
        self._strength = radar_factor(self._wavelength_m) * first.sim.rcs_m2**0.5
        self._rcs_m2 = first.sim.rcs_m2
        self._snr_scale = float(self._strength**2 * bench.radio.cpi_s / self.noise_mw_per_hz)
        self.room, self._floor_m = surroundings.surfaces_of(bench, plan), -derived.plane_height_m(bench)
        rngs = _stream(seed, _MOVERS).spawn(len(bench.sim.mover))
        self._movers = [mover_of(bench, each, plan, rng) for each, rng in zip(bench.sim.mover, rngs, strict=True)]
        seeds = _stream(seed, _WIFI).integers(2**62, size=len(bench.sim.wifi)).tolist()
        self.wifi = [Wifi(bench, each, self.room, own) for each, own in zip(bench.sim.wifi, seeds, strict=True)]
        centres_m = np.array([station.centre_m for station in self.stations.values()])
        reflector_rng = room_rng if bench_seed == seed else np.random.default_rng(bench_seed).spawn(2)[1]
        reflectors = surroundings.reflectors(bench, plan, centres_m, reflector_rng)
        furniture = surroundings.furniture(bench, plan, _stream(bench_seed, _SCATTERERS))
        self._reflectors_m, self._reflections = map(np.concatenate, zip(reflectors, furniture, strict=True))
        self._links = [(tx.name, rx.name) for tx in bench.ap for rx in bench.ap if (tx.role, rx.role) == ("tx", "rx")]
        self._fading = {link: draw_fading(room_rng) for link in self._links}
        # All receivers usually capture at once, and see each station's legs alike.
        self._target_legs = lru_cache(2 * len(bench.ap))(self._trace_legs)
        self._target = lru_cache(4)(self._locate)
        self._bodies = lru_cache(len(bench.ap))(self._pose_bodies)
        self._room_legs = lru_cache(2 * len(bench.ap))(self._trace_room_legs)
        self._static_paths, self._static_legs = cache(self._find_static_paths), cache(self._unfold)
        self._statics: dict[tuple[str, str], tuple[bytes, Complexes]] = {}

    @property
    def has_many_paths(self) -> bool:
        return bool(self.plan or self._movers or len(self.targets) > 1 or self.targets[0].person)

    def truth(self, t_s: float) -> Floats | None:
        """[x, y, vx, vy], or None while there is no target."""
        return self.truths(t_s)[0]

    def truths(self, t_s: float) -> list[Floats | None]:
        """Likewise for every target."""
        t_s -= self.origin_s
        return [target.state(t_s) if target.present(t_s) else None for target in self.targets]

    def drag(self, t_s: float, goal_m: Floats) -> None:
        """Send the target to a point, from `t_s` after `origin_s`."""
        self.targets[0].drag(t_s, goal_m, _DRAG_PACE * derived.usual_speed_mps(self.bench))

    def static(self, tx: Station, rx: Station, start_s: float, length_s: float, frequency_hz: Floats) -> Complexes:
        """The direct path, the surfaces and the scatterers, antenna to antenna: (1 or KNOTS, frequencies, R, P)."""
        times_s = knot_times(start_s, length_s)[1:-1]
        out, back = tx.antennas_m(times_s), rx.antennas_m(times_s)
        link, key = (tx.ap.name, rx.ap.name), out.tobytes() + back.tobytes() + frequency_hz.tobytes()
        known = self._statics.get(link)
        if known and known[0] == key:
            return known[1]
        paths, reflections = self._static_paths(tx, rx)
        gain = sum_images(out, tx.normal, back, rx.normal, paths.mirrors, paths.coefficients, frequency_hz / LIGHT_MPS)
        if len(reflections):
            gain += scattered(out, tx.normal, back, rx.normal, frequency_hz, self._reflectors_m, reflections)
        if link in self._own_links:
            gain += leakage(self.bench.sim, tx, rx, (back.shape[1], out.shape[1]))
        gain *= self._static_scale(tx, rx)
        self._statics[link] = key, gain
        return gain

    def moving_paths(self, tx: Station, rx: Station, start_s: float, length_s: float) -> MovingPaths | None:
        """The echoes of all that moves and every person's shadow, at `trace_times`. None if nothing is there."""
        (bodies, screens), parts = self._bodies(start_s, length_s), []
        all_ways = zip(self._room_legs(tx, start_s, length_s), self._room_legs(rx, start_s, length_s), strict=True)
        for (target, body), (out, back) in zip(bodies, all_ways, strict=True):
            ways = (out, back) if out and back else None
            paths = echo_paths(self.room, tx.centre_m, rx.centre_m, body.spheroids, ways, self._wavelength_m)
            strength: Complexes | complex = body.strength
            if target and not target.person:
                strength = strength * self._fade(tx, rx, trace_times(start_s, length_s)[:, None])
            if self.bench.sim.link_snr_db is not None:
                strength = strength * self._echo_scale(tx, rx, target, start_s + length_s / 2)
            parts.append(paths._replace(amplitude=paths.amplitude * strength))
        if screens:
            parts.append(shadows(self._static_legs(tx, rx), self.room, *screens, self._floor_m, self._wavelength_m))
        return joined(parts) if parts else None

    def path_span_m(self, tx: Station, rx: Station, t_s: float) -> tuple[float, float]:
        """The lengths of a link's shortest and longest paths, taking each target as a point."""
        lengths_m = self._static_legs(tx, rx).length_m.tolist()
        for target in self.targets:
            if target.present(t_s - self.origin_s):
                place_m = target.trajectory.state(np.array([t_s - self.origin_s]))[0, :3] * [1, 1, 0]
                images_m = mirrored(self.room.mirrors, place_m)
                out_m, back_m = (np.linalg.norm(images_m - end.centre_m, axis=1) for end in (tx, rx))
                lengths_m += [out_m.max() + back_m[-1], out_m[-1] + back_m.max()]
        return min(lengths_m), max(lengths_m)

    def echoes(self, tx: Station, rx: Station, start_s: float, length_s: float) -> Echoes:
        """A point's echo in the open, while there is one, and with a wall the two ghosts that bounce off it once."""
        out, back = self._target_legs(tx, start_s, length_s), self._target_legs(rx, start_s, length_s)
        if not self.targets[0].present(start_s + length_s / 2 - self.origin_s):
            return Echoes(out.response[:0], back.response[:0], out.length_m[:0])
        sim = self.bench.sim
        strength = self._strength * self._fade(tx, rx, knot_times(start_s, length_s)[1:-1, None])
        if sim.link_snr_db is not None:
            strength *= np.sqrt(self._set_snr() / self._radar_snr(tx, rx, self._target(start_s, length_s)[0].mean(0)))
        if not sim.wall_reflection:
            return Echoes(out.response * strength, back.response, out.length_m + back.length_m)
        first, second = [0, 1, 0], [0, 0, 1]
        return Echoes(
            out.response[first] * strength, back.response[second], out.length_m[first] + back.length_m[second]
        )

    def link_snrs(self, t_s: float, position_m: Floats, target: int = 0) -> Floats:
        """(K,): the true link SNRs under isotropic sensing, as ratios, Tx by Tx.

        A person's is that of all the segments' direct echoes together, in the pose at `t_s`.
        """
        person = self.targets[target].person
        if self.bench.sim.link_snr_db is not None:
            snrs = np.full(len(self._links), self._set_snr())
        elif person:
            snrs = self._person_snrs(self._links, self.targets[target], t_s)
        else:
            point_m = np.append(position_m, 0.0)
            ends = {name: self._end_gain(station, point_m) for name, station in self.stations.items()}
            snrs = np.array([ends[tx] * ends[rx] for tx, rx in self._links]) * self._snr_scale
            snrs *= self.targets[target].rcs_m2 / self._rcs_m2
        if self.bench.sim.fluctuation_db and not person:
            links = [(self.stations[tx], self.stations[rx]) for tx, rx in self._links]
            snrs *= np.abs(np.array([self._fade(tx, rx, t_s) for tx, rx in links])) ** 2
        return snrs

    def tone_mw(self, tx: Station) -> float:
        """What each channel sends, when sensing is isotropic."""
        return TONE_AMPLITUDE**2 * 10 ** ((self.bench.sim.tx_power_dbm + derived.tx_gain_db(self.bench, tx.ap)) / 10)

    def _set_snr(self) -> float:
        return 10 ** ((self.bench.sim.link_snr_db or 0.0) / 10)

    def _echo_scale(self, tx: Station, rx: Station, target: Target | None, t_s: float) -> float:
        """Under `sim.link_snr_db`, what brings a target's echo to that SNR. A mover's goes with the static paths."""
        if target is None:
            return self._static_scale(tx, rx)
        if target.person:
            snr = float(self._person_snrs([(tx.ap.name, rx.ap.name)], target, t_s)[0])
        else:
            snr = self._radar_snr(tx, rx, np.append(target.state(t_s - self.origin_s)[:2], 0.0))
        return float(np.sqrt(self._set_snr() / snr))

    def _static_scale(self, tx: Station, rx: Station) -> float:
        """Under `sim.link_snr_db`, the static paths keep their usual ratio to the echo."""
        if self.bench.sim.link_snr_db is None:
            return 1.0
        middle_m = np.append(derived.area_m(self.bench).mean(axis=0), 0.0)
        return float(np.sqrt(self._set_snr() / self._radar_snr(tx, rx, middle_m)))

    def _find_static_paths(self, tx: Station, rx: Station) -> tuple[StaticPaths, Complexes]:
        """A link's paths by way of the room's surfaces, and the scatterers' strengths less what obstacles take."""
        paths = self.room.paths(tx.centre_m, rx.centre_m)
        # Between arrays that stand side by side, the leakage takes the direct path's place.
        if rx.ap.name in tx.blocked or ((tx.ap.name, rx.ap.name) in self._own_links and side_by_side(tx, rx)):
            paths.coefficients[0] = 0
        out, back = (self.room.passage(end.centre_m, self._reflectors_m) for end in (tx, rx))
        return paths, self._reflections * out * back

    def _trace_room_legs(self, station: Station, start_s: float, length_s: float) -> list[Legs | None]:
        """The station's ways to each body, past the room's obstacles and walls. None stands for a clear view."""
        return [
            None
            if self.room.is_plain and not body.may_be_outside
            else self.room.legs(station.centre_m, body.spheroids.centre_m, body.may_be_outside)
            for _, body in self._bodies(start_s, length_s)[0]
        ]

    def _unfold(self, tx: Station, rx: Station) -> StaticLegs:
        paths, reflections = self._static_paths(tx, rx)
        unfolded = static_legs(
            self.room, paths, tx.centre_m, rx.centre_m, self._reflectors_m, reflections, self._wavelength_m
        )
        return unfolded._replace(amplitude=unfolded.amplitude * self._static_scale(tx, rx))

    def _pose_bodies(self, start_s: float, length_s: float) -> tuple[list[tuple[Target | None, Body]], Screens | None]:
        """Each body that is there, at `trace_times`, with its target if it is one; and the screens of any people."""
        times_s = trace_times(start_s - self.origin_s, length_s)
        bodies: list[tuple[Target | None, Body]] = []
        for target in self.targets:
            if body := target.body(times_s):
                bodies.append((target, body.raised(self._floor_m) if target.person else body))
        bodies += [(None, mover(times_s).raised(self._floor_m)) for mover in self._movers]
        if not (screens := [body.screen for _, body in bodies if body.screen]):
            return bodies, None
        places_m, heights_m, widths = zip(*screens, strict=True)
        return bodies, (
            np.stack(places_m, axis=1),
            np.stack(heights_m, axis=1) + self._floor_m,
            WIDTH_M * np.array(widths),
        )

    def _person_snrs(self, links: list[tuple[str, str]], target: Target, t_s: float) -> Floats:
        """The SNR of all the segments' direct echoes together, on each of these (Tx, Rx) links."""
        pose_m = target.pose_m(t_s - self.origin_s)[0] + [0, 0, self._floor_m]
        body, place_m = target.build.segments(pose_m), trunk_m(pose_m)
        offsets_m = (
            np.array([[self.stations[name].centre_m for name in link] for link in links])[:, :, None] - body.centre_m
        )
        towards = offsets_m / np.linalg.norm(offsets_m, axis=-1, keepdims=True)
        root_m = SKIN_REFLECTION * specular(body, towards[:, 0], towards[:, 1])[1]
        ends = {name: self._end_gain(self.stations[name], place_m) for name in set().union(*links)}
        return (
            np.array([ends[tx] * ends[rx] for tx, rx in links])
            * np.vecdot(root_m, root_m)
            * (self._snr_scale / self._rcs_m2)
        )

    def _radar_snr(self, tx: Station, rx: Station, point_m: Floats) -> float:
        return self._end_gain(tx, point_m) * self._end_gain(rx, point_m) * self._snr_scale

    def _end_gain(self, station: Station, point_m: Floats) -> float:
        """One end's factor in the link SNR."""
        gain = float(legs(station.centre_m[None], station.normal, point_m)[1][0]) ** 2 * station.ap.channels
        return gain * self.tone_mw(station) if station.ap.role == "tx" else gain

    def _fade(self, tx: Station, rx: Station, t_s: Floats | float) -> Complexes | complex:
        """The reflection's unknown phase, and its log-normal swings."""
        rates, phases = self._fading[tx.ap.name, rx.ap.name]
        if not (spread_db := self.bench.sim.fluctuation_db):
            return cmath.exp(1j * phases[4])
        swing_db = spread_db * np.cos(np.multiply.outer(t_s - self.origin_s, rates) + phases[:4]).sum(axis=-1)
        return 10 ** (swing_db / np.sqrt(2) / 20) * cmath.exp(1j * phases[4])

    def _locate(self, start_s: float, length_s: float) -> Floats:
        """(I, KNOTS + 2, 3): the target and its image."""
        places_m = np.zeros((KNOTS + 2, 3))
        places_m[:, :2] = self.targets[0].trajectory.state(knot_times(start_s - self.origin_s, length_s))[:, :2]
        return mirrored(self.room.mirrors[::-1, None], places_m)

    def _trace_legs(self, station: Station, start_s: float, length_s: float) -> TargetLegs:
        points_m = self._target(start_s, length_s)
        centre_m = legs(station.centre_m[None], ISOTROPIC, points_m)[0]
        antennas_m = station.antennas_m(knot_times(start_s, length_s)[1:-1])
        length_m, amplitude = legs(antennas_m, station.normal, points_m[:, 1:-1])
        if len(amplitude) > 1:
            amplitude[1] *= -self.bench.sim.wall_reflection
        per_m = (station.tuning_hz + self.bench.radio.converter_hz) / LIGHT_MPS
        return TargetLegs(amplitude * phasors((centre_m[:, 1:-1] - length_m) * per_m), centre_m[..., 0])


def _stream(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def draw_fading(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The rates of a link's four swings; and their phases, with that of the reflection last."""
    return rng.uniform(0.5, 6, 4), rng.uniform(0, 2 * np.pi, 5)


_KNOT_SHARES = (np.arange(KNOTS + 2) - 0.5) / KNOTS


@lru_cache(4)
def knot_times(start_s: float, length_s: float) -> Floats:
    """The middles of KNOTS equal parts of a capture, and one more beyond each end."""
    return start_s + length_s * _KNOT_SHARES
