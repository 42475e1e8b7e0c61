"""The product's speed beside its peers', on the same input, with a check that the answers agree.

Times are the least of several repeats, on one BLAS thread. The exit status is 1 if answers disagree.
loop.py times the whole loop.
"""

import sys
import time
import timeit
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

import hil
from hil.arrays import Floats
from hil.bench import derived
from hil.bus.messages import Prior, Start
from hil.model.motion import process_covariance, transition
from hil.node.process import lean_numerics
from hil.sensing.bearing import strongest_bearing
from hil.twin import ekf

Row = tuple[str, float, str, float, bool]
"""The work, our seconds, the peer, its seconds, and whether the answers agree."""
RING = hil.load_bench("ring")
LAYOUT = derived.layout(RING)
STATE, DT_S = np.array([10.0, -12, 3, 4]), 0.1  # No bearing nears 180 degrees, which the peers do not wrap.
SIGMA = np.repeat([0.01, 5.0], [8, 16])
"""The noise of `ring`'s 8 bearings in radians and 16 Dopplers in hertz. Round figures: only the time matters."""


def side_by_side(*works: Callable[[], object]) -> list[float]:
    """Each one's least CPU time for a call. They take turns, since a shared machine's speed drifts."""
    timers = [timeit.Timer(work, timer=time.process_time) for work in works]
    calls = [max(1, int(0.02 / min(timer.repeat(2, 1)))) for timer in timers]
    rounds = [[timer.timeit(count) / count for timer, count in zip(timers, calls, strict=True)] for _ in range(15)]
    return np.min(rounds, axis=0).tolist()


def plain_model(state: Floats) -> tuple[Floats, Floats]:
    """The ring's bearings and Dopplers with their Jacobian, as a peer's user would write them."""
    offset = state[:2] - LAYOUT.position_m
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    sight, (tx, rx) = offset / distance, LAYOUT.links.T
    turning = (state[2:] - sight * (sight @ state[2:])[:, None]) / distance
    jacobian = np.zeros((24, 4))
    jacobian[:8, :2] = sight[:, ::-1] * [-1, 1] / distance
    jacobian[8:] = -np.hstack([turning[tx] + turning[rx], sight[tx] + sight[rx]]) / LAYOUT.wavelength_m
    return np.concatenate([np.arctan2(offset[:, 1], offset[:, 0]), jacobian[8:, 2:] @ state[2:]]), jacobian


def measurements(trials: int, steps: int) -> Floats:
    path = [plain_model(transition(DT_S * step) @ STATE)[0] for step in range(1, steps + 1)]
    return np.array(path)[:, None] + SIGMA * np.random.default_rng(0).normal(size=(steps, trials, 24))


def our_track(measured: Floats) -> Floats:
    lead, information = measured.shape[1:-1], SIGMA**-2
    state, covariance = np.broadcast_to(STATE, (*lead, 4)), np.broadcast_to(np.eye(4), (*lead, 4, 4))
    for values in measured:
        state, covariance = ekf.update(LAYOUT, *ekf.predict(state, covariance, DT_S, 1.0), values, information)
    return state


def filterpy_track(measured: Floats) -> Floats:
    from filterpy.kalman import ExtendedKalmanFilter

    peer = ExtendedKalmanFilter(4, 24)
    peer.x, peer.F, peer.Q, peer.R = STATE.copy(), transition(DT_S), process_covariance(DT_S, 1.0), np.diag(SIGMA**2)
    for values in measured:
        peer.predict()
        expected, jacobian = plain_model(peer.x)
        peer.update(values, lambda _, h=jacobian: h, lambda _, z=expected: z)
    return np.ravel(peer.x)


def stone_soup_track(measured: Floats) -> Floats:
    from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.array import StateVector
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    class Ring(NonLinearGaussianMeasurement):
        ndim_meas = 24

        def function(self, state: Any, **_: Any) -> Any:
            return StateVector(plain_model(np.ravel(state.state_vector))[0])

        def jacobian(self, state: Any, **_: Any) -> Any:
            return plain_model(np.ravel(state.state_vector))[1]

    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=transition(DT_S), covariance_matrix=process_covariance(DT_S, 1.0)
    )
    predictor, updater = KalmanPredictor(motion), ExtendedKalmanUpdater(Ring(4, range(4), np.diag(SIGMA**2)))
    state = GaussianState(STATE, np.eye(4), datetime(2000, 1, 1))
    for values in measured:
        when = state.timestamp + timedelta(seconds=DT_S)
        state = updater.update(SingleHypothesis(predictor.predict(state, when), Detection(values, when)))
    return np.ravel(state.state_vector)


def our_twin(epochs: list[list[hil.Report]]) -> Floats:
    """The live tracker. It also runs five motion models, weighs each measurement against the others, and looks for
    further targets. It starts from the place alone."""
    twin = hil.Twin(RING, Prior(phase_error_rad=(0.0,) * 8, start=Start(0.0, (STATE[0], STATE[1]), 1.0)))
    return np.array([twin.step(each[0].epoch, each[0].t_s, each) for each in epochs][-1].state)


def as_reports(step: int, values: Floats) -> list[hil.Report]:
    """Each AP's bearing goes on its first link, so that the twin has the same 24 measurements as the peers."""
    measured, first = list(map(hil.Measured, values.tolist(), (SIGMA**2).tolist())), LAYOUT.touches.argmax(axis=0)
    return [
        hil.Report(
            rx=RING.ap[rx].name,
            epoch=step,
            t_s=DT_S * (1 + step),
            links=(
                hil.Link(
                    RING.ap[tx].name, measured[8 + k], *(measured[ap] if first[ap] == k else None for ap in (tx, rx))
                ),
            ),
        )
        for k, (tx, rx) in enumerate(LAYOUT.links)
    ]


def twin_rows() -> list[Row]:
    one, many, rows = measurements(1, 15)[:, 0], measurements(200, 15), []
    epochs = [as_reports(*each) for each in enumerate(one)]
    # The twin's other models move the answer by about the track's own error, which is 0.03 m.
    for work, ours, within in (("Twin step", lambda: our_twin(epochs), 0.1), ("Its EKF", lambda: our_track(one), 1e-6)):
        for name, peer in (("FilterPy", filterpy_track), ("Stone Soup", stone_soup_track)):
            ours_s, peer_s = side_by_side(ours, lambda peer=peer: peer(one))
            agree = np.allclose(ours(), peer(one), atol=within, rtol=0)
            rows.append((f"{work}, 24 measurements", ours_s / len(one), name, peer_s / len(one), agree))

    def loop() -> Floats:
        return np.array([filterpy_track(trial) for trial in many.swapaxes(0, 1)])

    agree = np.allclose(our_track(many), loop(), atol=1e-6)
    ours_s, peer_s = side_by_side(lambda: our_track(many), loop)
    return [*rows, ("200 tracks of 15 steps", ours_s, "FilterPy", peer_s, agree)]


def bearing_row() -> Row:
    from pyargus import directionEstimation as peer

    rng, grid_deg = np.random.default_rng(0), np.arange(-900, 901) / 10
    wave = np.exp(2j * np.pi * (rng.random(1024) + np.arange(8)[:, None] / 2 * np.sin(0.4)))
    samples = (wave + rng.normal(size=(8, 1024, 2)) @ [1, 1j]).astype(np.complex64)
    scanning = peer.gen_ula_scanning_vectors(np.arange(8) / 2, 90 - grid_deg)

    def ours() -> float:
        return strongest_bearing(samples @ samples.conj().T / 1024, 1024, 0.5, 1.0, np.pi / 2).bearing_rad

    def theirs() -> float:
        return grid_deg[np.abs(peer.DOA_Bartlett(peer.corr_matrix_estimate(samples.T, "fast"), scanning)).argmax()]

    agree = abs(np.degrees(ours()) - theirs()) < 0.06
    ours_s, peer_s = side_by_side(ours, theirs)
    return "Bearing from 8 x 1024 samples", ours_s, "pyargus, 0.1 degree", peer_s, agree


def main() -> None:
    with lean_numerics():
        rows = [*twin_rows(), bearing_row()]
    table = Table("Work", "Ours, ms", "Peer", "Peer, ms", "Ratio", "Answers", box=None)
    for work, ours_s, peer, peer_s, agree in rows:
        cells = f"{1e3 * ours_s:.3g}", peer, f"{1e3 * peer_s:.3g}", f"{peer_s / ours_s:.1f}"
        table.add_row(work, *cells, "agree" if agree else "DIFFER")
    Console(width=130).print(table)
    sys.exit(not all(row[-1] for row in rows))


if __name__ == "__main__":
    main()
