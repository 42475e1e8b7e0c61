"""A target that circles in `lab`, and its measurements worked out apart from the product's geometry."""

import numpy as np
from msgspec.structs import replace

from hil import Link, Measured, Report, Twin, load_bench
from hil.bench import derived
from hil.bus.messages import Breath, Echo, Prior, link_of
from tests.rig import cone_angle, path_doppler

LAB = load_bench("lab")
LAYOUT = derived.layout(LAB)
EXACT = Prior(phase_error_rad=(0.0,) * 5)


def circling(t_s):
    return np.array([1.5 * np.cos(t_s / 1.5), 1.5 * np.sin(t_s / 1.5), -np.sin(t_s / 1.5), np.cos(t_s / 1.5)])


def reports(rng, epoch, bearing_sigma=0.01, claimed=1.0, bias=None, spread_s=0.0, outliers=0.0, path=circling):
    """Each receiver captures at its own time. `claimed` scales the stated standard deviations."""

    def measured(value, sigma, span):
        value = rng.uniform(-span, span) if rng.random() < outliers else value + sigma * rng.normal()
        return Measured(value, (claimed * sigma) ** 2)

    for index, rx in enumerate(LAB.ap[2:]):
        t_s = 0.25 * epoch + spread_s * index
        state, links = path(t_s), []
        for tx in LAB.ap[:2]:
            bearings = (cone_angle(end, state, 1.2) + (bias or {}).get(end.name, 0) for end in (tx, rx))
            doppler = measured(path_doppler(LAB, tx, rx, state), 0.5, 100)
            links.append(Link(tx.name, doppler, *(measured(each, bearing_sigma, 1.5) for each in bearings)))
        yield Report(rx=rx.name, epoch=epoch, t_s=t_s, links=tuple(links))


def mirrored(state, axis, at_m):
    """A state's image in the wall on which this coordinate is `at_m`."""
    image = np.array(state, float)
    image[axis], image[2 + axis] = 2 * at_m - image[axis], -image[2 + axis]
    return image


def echo_of(tx, rx, state, rx_sees=None, **more):
    """An exact detection. The receiver may see the target at another state, as it does by way of a wall."""
    rx_sees = state if rx_sees is None else rx_sees
    doppler_hz = (path_doppler(LAB, tx, tx, state) + path_doppler(LAB, rx, rx, rx_sees)) / 2
    bearings = (Measured(cone_angle(end, seen, 1.2), 1e-4) for end, seen in ((tx, state), (rx, rx_sees)))
    return Echo(Measured(doppler_hz, 0.25), *bearings, **more)


def breath_of(tx, rx, place_m, rate_hz):
    return Breath(*(Measured(cone_angle(end, place_m, 1.2), 1e-3) for end in (tx, rx)), Measured(rate_hz, 1e-4))


def follow(echoes, seconds, overrides=(), prior=EXACT, breaths=None):
    """Each epoch's Track and then its other tracks, four epochs a second.

    `echoes(t_s, tx, rx)` gives a link's detections, and `breaths` likewise gives its long window's every two seconds.
    """
    twin, epochs = Twin(load_bench("lab", overrides), prior), []
    for epoch in range(round(4 * seconds)):
        t_s, heard = 0.25 * epoch, []
        for rx in LAB.ap[2:]:
            links = [replace(link_of(tx.name, tuple(echoes(t_s, tx, rx))), static_dbfs=-20.0) for tx in LAB.ap[:2]]
            if breaths and epoch % 8 == 0:
                links = [
                    replace(link, breaths=tuple(breaths(t_s, tx, rx)))
                    for link, tx in zip(links, LAB.ap[:2], strict=True)
                ]
            heard.append(Report(rx=rx.name, epoch=epoch, t_s=t_s, links=tuple(links)))
        epochs.append([twin.step(epoch, t_s, heard), *twin.other_tracks()])
    return epochs


def of_targets(*paths, **more):
    """The `echoes` of targets on these paths. One that is absent or at rest gives none."""

    def echoes(t_s, tx, rx):
        states = [path(t_s) for path in paths]
        return [echo_of(tx, rx, state, **more) for state in states if state is not None and state[2:].any()]

    return echoes


def published(tracks):
    return [track for track in tracks if track.phase in ("confirmed", "coasting")]
