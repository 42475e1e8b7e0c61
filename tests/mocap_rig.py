"""Walks, and the files that each capture system would export of them, written from the vendors' descriptions."""

import warnings

import numpy as np
from scipy.interpolate import CubicSpline

from hil.bus.messages import Track
from hil.recording.results import write_run

HEIGHT_M = 1.3


def wander(seed, length_s=60.0):
    """A function from times to x + jy: a smooth walk through a random point every three seconds."""
    times_s = np.arange(-30, length_s + 30, 3.0)
    return CubicSpline(times_s, np.random.default_rng(seed).uniform(-2, 2, (len(times_s), 2)) @ [1, 1j])


def run_of(folder, bench, walk, t_s, error_m=0.0, extra=lambda epoch, track: ()):
    """A run's folder, whose one track is the walk plus these errors."""

    def messages():
        for epoch, (time_s, at) in enumerate(zip(t_s.tolist(), (walk(t_s) + error_m).tolist(), strict=True)):
            covariance = tuple((0.03**2 * np.eye(4)).ravel().tolist())
            state = at.real, at.imag, 0.0, 0.0
            yield (
                track := Track(epoch=epoch, t_s=time_s, phase="confirmed", number=1, state=state, covariance=covariance)
            )
            yield from extra(epoch, track)

    write_run(bench, messages(), folder)
    return folder


def _cells(at, template, gap, scale=1.0):
    if np.isnan(at):
        return gap
    return template.format(x=scale * at.real, y=scale * at.imag, minus_y=-scale * at.imag, z=scale * HEIGHT_M)


def _frames(bodies):
    return enumerate(zip(*bodies.values(), strict=True))


def motive(rate_hz, bodies):
    yield f"Format Version,1.23,Take Name,A,Export Frame Rate,{rate_hz},Length Units,Meters,Coordinate Space,Global\n\n"
    yield ",Type" + (",Rigid Body" * 7 + ",Rigid Body Marker" * 3) * len(bodies) + "\n"
    yield ",Name" + "".join(f",{name}" * 7 + f',"{name}:Marker1"' * 3 for name in bodies) + "\n"
    yield ",ID" + ",1" * 10 * len(bodies) + "\n"
    yield "," + (",Rotation" * 4 + ",Position" * 6) * len(bodies) + "\n"
    yield "Frame,Time (Seconds)" + ",X,Y,Z,W,X,Y,Z,X,Y,Z" * len(bodies) + "\n"
    template = ",0.000000,0.000000,0.000000,1.000000,{x:.6f},{z:.6f},{minus_y:.6f},9.000000,9.000000,9.000000"
    for frame, places in _frames(bodies):
        yield f"{frame},{frame / rate_hz:.6f}" + "".join(_cells(at, template, "," * 10) for at in places) + "\n"


def vicon(rate_hz, bodies):
    yield "Devices\n1000\n,,Plate - Force,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n1,0,1,2,3\n1,1,1,2,3\n\n"
    yield f"Objects\n{rate_hz}\n,," + "".join(f"Global Angle {name}:{name},,,,,," for name in bodies) + "\n"
    yield "Frame,Sub Frame" + ",RX,RY,RZ,TX,TY,TZ" * len(bodies) + "\n," + ",rad,rad,rad,mm,mm,mm" * len(bodies) + "\n"
    for frame, places in _frames(bodies):
        cells = (_cells(at, ",0,0,0,{x:.3f},{y:.3f},{z:.3f}", "," * 6, 1000) for at in places)
        yield f"{frame + 1},0{''.join(cells)}\n"
    yield "\nTrajectories\n100\n,,wand:tip,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n1,0,5,5,5\n2,0,6,6,6\n"


def _qualisys_head(rate_hz, bodies, kind):
    yield f"NO_OF_FRAMES\t{len(next(iter(bodies.values())))}\nFREQUENCY\t{rate_hz}\n"
    yield "TIME_STAMP\t2022-06-03, 10:47:36.627\t94247.4\n" + "\t".join([f"{kind}_NAMES", *bodies]) + "\n"


def qualisys(rate_hz, bodies):
    yield from _qualisys_head(rate_hz, bodies, "MARKER")
    for _, places in _frames(bodies):
        yield "\t".join(_cells(at, "{x:.3f}\t{y:.3f}\t{z:.3f}", "0.000\t0.000\t0.000", 1000) for at in places) + "\n"


def qualisys_6d(rate_hz, bodies):
    yield from _qualisys_head(rate_hz, bodies, "BODY")
    for frame, places in _frames(bodies):
        cells = (_cells(at, "{x:.3f}\t{y:.3f}\t{z:.3f}", "0.000\t0.000\t0.000", 1000) + "\t0.5" * 13 for at in places)
        yield f"{frame + 1}\t{frame / rate_hz:.5f}\t" + "\t\t".join(cells) + "\n"


def tum(rate_hz, bodies):
    """Of the first body, with its gaps as a ROS bridge writes them."""
    yield "# timestamp tx ty tz qx qy qz qw\n"
    for frame, places in _frames(bodies):
        yield f"{frame / rate_hz:.6f} {_cells(places[0], '{x:.5f} {y:.5f} {z:.5f}', '0 0 0')} 0 0 0 1\n"


def euroc(rate_hz, bodies):
    """Of the first body, which has no row while it is hidden."""
    yield "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []\n"
    for frame, places in _frames(bodies):
        yield _cells(places[0], f"{round(1e9 * frame / rate_hz)},{{x:.5f}},{{y:.5f}},{{z:.5f}},1,0,0,0\n", "")


def plain(rate_hz, bodies):
    yield "t_s,x_m,y_m,name\n"
    for frame, places in _frames(bodies):
        for name, at in zip(bodies, places, strict=True):
            yield f"{frame / rate_hz:.6f},{_cells(at, '{x:.5f},{y:.5f}', ',')},{name}\n"


TEXT_FORMATS = {writer.__name__: writer for writer in (motive, vicon, qualisys, qualisys_6d, tum, euroc, plain)}
FORMATS = (*TEXT_FORMATS, "c3d")


def export(path, kind, rate_hz, bodies):
    """`bodies` gives each name's x + jy in every frame, with NaN in a gap. The first frame is at 0 s."""
    if kind in TEXT_FORMATS:
        with path.open("w", encoding="utf-8") as file:
            file.writelines(TEXT_FORMATS[kind](rate_hz, bodies))
        return path
    import c3d

    writer, places = c3d.Writer(point_rate=rate_hz, point_units="mm  "), np.array(list(bodies.values())).T
    points = np.zeros((*places.shape, 5), np.float32)
    points[..., 0], points[..., 1], points[..., 2] = 1000 * places.real, 1000 * places.imag, 1000 * HEIGHT_M
    points[np.isnan(places)] = 7, 7, 7, -1, 0
    writer.set_point_labels(list(bodies))
    writer.add_frames([(frame, np.zeros((0, 0))) for frame in points])
    with path.open("wb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        writer.write(file)
    return path
