"""Learn the angle of arrival from a data set, and use the model as a detector.

python examples/learned_bearing.py walks.nc
hil run starter --plugin examples/learned_bearing.py --set sensing.detector=LearnedBearing
"""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import hil

MODEL = Path("bearing.pickle")


def _features(echoes: np.ndarray) -> np.ndarray:
    """The phase from each Rx port to the next, from snapshots of size (..., Rx, Tx, time)."""
    return np.angle((echoes[..., 1:, :, :] * echoes[..., :-1, :, :].conj()).sum(axis=(-2, -1)))


def _train(path: str) -> None:
    import xarray
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures

    with xarray.open_dataset(path) as data:
        bearing_rad = data.true_bearing_rad.isel(target=0).load().isel(ap=data.link_rx).values  # (run, epoch, link)
        echoes = (data.snapshots.sel(part="real") + 1j * data.snapshots.sel(part="imag")).values
        usable = data.detected_arrival_rad.isel(detection=0).notnull().values & np.isfinite(bearing_rad)
    # Whole runs are held out, because the epochs of one run are alike.
    held_out = (np.arange(len(usable)) % 4 == 0)[:, None, None]
    train, test = usable & ~held_out, usable & held_out
    model = make_pipeline(PolynomialFeatures(3), Ridge()).fit(_features(echoes[train]), bearing_rad[train])
    variance = float(np.mean((model.predict(_features(echoes[test])) - bearing_rad[test]) ** 2))
    MODEL.write_bytes(pickle.dumps((model, variance)))
    print(f"RMS error on runs that were held out: {np.degrees(variance**0.5):.1f} degrees. The model is {MODEL}")


class LearnedBearing:
    """The built-in detector, whose first echo gets the model's angle of arrival."""

    def __init__(self, bench: object) -> None:
        self._model, self._variance = pickle.loads(MODEL.read_bytes())

    def __call__(self, snapshots: hil.Snapshots) -> list[hil.Detection]:
        if not (detections := hil.detect(snapshots)):
            return []
        bearing_rad = float(self._model.predict([_features(snapshots.echoes)])[0])
        return [replace(detections[0], arrival_rad=hil.Measured(bearing_rad, self._variance))]


if __name__ == "__main__":
    _train(sys.argv[1])
