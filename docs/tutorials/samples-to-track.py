"""From samples to a track, one step at a time: python docs/tutorials/samples-to-track.py [FOLDER FOR THE PICTURE]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

import hil
from hil.bus.messages import Command, Prior, Sense
from hil.devices import Capture
from hil.node.receiver import Receiver

EPOCH = 8

# --8<-- [start:samples]
bench = hil.load_bench("lab")
with tempfile.TemporaryDirectory() as folder:
    hil.run(bench, duration_s=2.5, out=folder, record_iq=True)
    run = hil.open_run(folder)
    samples = run.samples("rx0", EPOCH)
    messages, truth = list(run.messages()), run.truth
print("1. samples:", samples.shape)
# --8<-- [end:samples]

# --8<-- [start:snapshots]
tasks = {m.task.epoch: m.task for m in messages if isinstance(m, Command) and isinstance(m.task, Sense)}
window, links = Receiver(bench, "rx0").snapshots(Capture(samples, 0.0), tasks[EPOCH])
link = links[0]  # From tx0.
below_db = 10 * np.log10(np.mean(np.abs(link.static) ** 2) / np.mean(np.abs(link.moving) ** 2))
print(f"2. snapshots: {link.moving.shape}; what moves is {below_db:.0f} dB below the static paths")
# --8<-- [end:snapshots]

# --8<-- [start:search]
doppler_hz = link.doppler_hz[link.spectrum.argmax()]
echo = link.moving @ np.exp(-2j * np.pi * doppler_hz * link.t_s)  # (Rx ports, Tx ports)
grid_rad = np.radians(np.linspace(-90, 90, 721))
arrival = np.abs(link.arrival_steering(grid_rad).conj() @ echo[:, 0]) ** 2
print(f"3. by hand: {doppler_hz:.1f} Hz, AoA {np.degrees(grid_rad[arrival.argmax()]):.2f} degrees")
# --8<-- [end:search]

# --8<-- [start:detect]
(detection,) = hil.detect(link)
found_deg, sigma_deg = np.degrees([detection.arrival_rad.value, detection.arrival_rad.variance**0.5])
print(f"4. detected: {detection.doppler_hz.value:.1f} Hz, AoA {found_deg:.2f} +- {sigma_deg:.2f} degrees")
# --8<-- [end:detect]

# --8<-- [start:track]
twin, tracks = hil.Twin(bench), []
twin.use_prior(next(m for m in messages if isinstance(m, Prior)))
for epoch in range(EPOCH + 1):
    reports = [m for m in messages if isinstance(m, hil.Report) and m.epoch == epoch]
    tracks.append(twin.step(epoch, tasks[epoch].t_s, reports))
track = tracks[-1]
print(f"5. track: {track.phase}, from {len(track.residuals)} measurements, with an NIS of {track.surprise:.1f}")
# --8<-- [end:track]

figure = Figure(figsize=(11, 6.6), layout="constrained")
tones, stream, doppler, bearing, room, close = figure.subplots(2, 3).flat
spectrum = np.abs(np.fft.fftshift(np.fft.fft(samples[0, :8192] * np.blackman(8192)))) / np.blackman(8192).sum()
tones.plot(np.linspace(-0.5, 0.5, 8192) * bench.radio.sample_rate_hz / 1e3, 20 * np.log10(spectrum), linewidth=0.6)
tones.set(title="1. Samples", xlabel="frequency (kHz)", ylabel="dB of full scale", ylim=(-110, 0))
stream.plot(1e3 * link.t_s, 1e3 * link.moving[1, 0].real, ".-", 1e3 * link.t_s, 1e3 * link.moving[1, 0].imag, ".-")
stream.set(title="2. One antenna pair, without clutter", xlabel="time (ms)", ylabel="I and Q (0.001 of full scale)")
doppler.plot(link.doppler_hz, 10 * np.log10(link.spectrum))
doppler.axvline(detection.doppler_hz.value, color="C3", linestyle=":", label="4. detection")
doppler.set(title="3. Doppler", xlabel="Doppler (Hz)", ylabel="dB above the noise")
bearing.plot(np.degrees(grid_rad), 10 * np.log10(arrival / arrival.max()))
bearing.axvline(found_deg, color="C3", linestyle=":")
bearing.set(title="3. Bearing", xlabel="AoA (degrees)", ylabel="dB", ylim=(-30, 2))

places = {ap.name: ap for ap in bench.ap}
for index, each in enumerate(residual for residual in track.residuals if residual.kind != "doppler"):
    ap = places[each.tx if each.kind == "departure" else each.rx]
    angle = np.radians(ap.facing_deg) + each.value
    ray = np.add(ap.position_m[:2], np.outer([0, 7], [np.cos(angle), np.sin(angle)]))
    for axes in (room, close):
        axes.plot(*ray.T, color="0.6", linewidth=0.6, label="bearings" * (index == 0 and axes is room))
for ap in bench.ap:
    room.annotate(ap.name, ap.position_m[:2], ha="center", va="center", bbox={"color": "white", "pad": 1})
room.plot(*np.array([each.state[:2] for each in tracks]).T, ".", color="C0", label="track, with its 95% ellipse")
variances, directions = np.linalg.eigh(np.reshape(track.covariance, (4, 4))[:2, :2])
turn_deg = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
close.add_patch(Ellipse(track.state[:2], *(2 * np.sqrt(5.99 * variances)), angle=turn_deg, color="C0", alpha=0.3))
close.plot(*track.state[:2], ".", color="C0")
close.plot(truth["x_m"][EPOCH], truth["y_m"][EPOCH], "x", color="C1", label="truth")
room.set(title="5. All the links", xlabel="x (m)", ylabel="y (m)", xlim=(-4.6, 4.6), ylim=(-4.6, 4.6), aspect="equal")
x_m, y_m = track.state[:2]
close.set(title="5. Close up", xlabel="x (m)", xlim=(x_m - 0.1, x_m + 0.1), ylim=(y_m - 0.1, y_m + 0.1), aspect="equal")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".") / "samples-to-track.png", dpi=80)
