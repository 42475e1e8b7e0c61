"""What a score needs of a recording, read in one pass."""

import math
from array import array
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bus.messages import Block, GroundTruth, Report, TargetList, Track, Truth
from hil.evaluation.occupancy import is_published
from hil.evaluation.statistics import SETTLING_S
from hil.evaluation.truth.walks import TrackRows, Walk, row_of
from hil.recording.reader import Run

SIMULATOR = "the simulator"
_MOST_EPOCHS = 3000
"""Of measurements, evenly spread. A judgement: enough for a link's bias and scatter to 2% of the scatter."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """As in a run's summary, the first two seconds are left out."""

    run: Run
    rows: TrackRows
    """The tracks that their epochs updated."""
    published: TrackRows
    """Those, and the tracks that coasted or stood."""
    epochs: Floats
    """(E, 2): each one's number and time."""
    measured: Floats
    """(n, 5), as `link_errors` takes it."""
    radius_m: float
    walks: list[Walk]
    """The truth that the run recorded: a stream's, or else the simulator's."""
    source: str
    blocks: list[Block]


def read_recorded(run: Run) -> Recorded:
    names = [ap.name for ap in run.bench.ap]
    links = {(names[tx], names[rx]): k for k, (tx, rx) in enumerate(derived.layout(run.bench).links)}
    stride = max(round(run.archive.length_s / derived.period_s(run.bench) / _MOST_EPOCHS), 1)
    rows, epochs, measured, radii_m, blocks = array("d"), array("d"), array("d"), array("d"), []
    streamed: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    simulated: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    primary: tuple[int, int] | None = None
    updated: list[bool] = []

    def take(track: Track) -> None:
        if is_published(track):
            rows.extend(row_of(track))
            updated.append(track.phase == "confirmed")

    for message in run.messages(Track, TargetList, Report, Truth, GroundTruth, Block):
        match message:
            case Track():
                epochs.extend((message.epoch, message.t_s))
                primary = (message.epoch, message.number) if is_published(message) else None
                take(message)
                if message.phase == "confirmed":
                    radii_m.append(message.radius_m or 0.0)
            case TargetList():
                for track in message.tracks:
                    if (message.epoch, track.number) != primary:
                        take(track)
            case Report() if message.epoch % stride == 0:
                for link in (link for link in message.links if (link.tx, message.rx) in links):
                    for echo in link.detections or (link,):
                        values = (echo.departure_rad, echo.arrival_rad, echo.doppler_hz)
                        measured.extend((message.t_s, links[link.tx, message.rx]))
                        measured.extend(each.value if each else math.nan for each in values)
            case GroundTruth():
                for body in message.bodies:
                    streamed[body.name].extend((message.t_s, *body.position_m[:2]))
            case Truth():
                for number, state in enumerate(message.states or [message.state], 1):
                    simulated[f"target {number}"].extend((message.t_s, *state[:2]) if state else ())
            case Block():
                blocks.append(message)
    when, all_rows = np.reshape(epochs, (-1, 2)), TrackRows.of(np.reshape(rows, (-1, 9)))
    when = when[when[:, 1] >= when[:1, 1].sum() + SETTLING_S]
    settled = np.isin(all_rows.epoch, when[:, 0])
    walks = [walk for name, samples in (streamed or simulated).items() if (walk := _walk(name, samples))]
    return Recorded(
        run,
        all_rows[settled & np.array(updated, bool)],
        all_rows[settled],
        when,
        np.reshape(measured, (-1, 5)),
        float(np.median(radii_m)) if radii_m else 0.0,
        walks,
        "the recorded stream" if streamed else SIMULATOR,
        blocks,
    )


def _walk(name: str, samples: "array[float]") -> Walk | None:
    t_s, x_m, y_m = np.reshape(samples, (-1, 3)).T
    t_s, order = np.unique(t_s, return_index=True)
    return Walk(name, t_s, (x_m + 1j * y_m)[order]) if len(t_s) > 1 else None
