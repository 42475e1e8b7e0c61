"""One track on the map: its trail, its error ellipse, its marker and its name."""

import numpy as np
import pyqtgraph as pg

from gui.scene import Scene
from gui.theme import font, pen
from gui.views.close_up import ELLIPSE, TRACK, ellipse_m
from hil.bus.messages import Track
from hil.plots.colours import track_colour


def trail_s(scene: Scene) -> float:
    """The length of a trail. A judgement: longer ones tangle in a small room."""
    return 10.0 if scene.bench.twin.max_targets == 1 else 3.0


class TrackItems:
    """If it is `named`, it shows its track's number and takes that number's colour."""

    def __init__(self, plot: pg.PlotWidget, named: bool) -> None:
        self._named, self._number = named, 0
        self.trail, self._ellipse, self.marker = TRACK.curve(plot), ELLIPSE.curve(plot), TRACK.points(plot, 9)
        self.label = pg.TextItem("target", TRACK.colour, fill=(255, 255, 255, 200))
        self.label.setFont(font(12, bold=True))
        self.label.textItem.document().setDocumentMargin(1)
        plot.addItem(self.label, ignoreBounds=True)

    def show(self, track: Track | None, scene: Scene) -> None:
        for item in (self.trail, self._ellipse, self.marker, self.label):
            item.setVisible(track is not None)
        if not (track and track.state and track.covariance):
            return
        if self._named and track.number != self._number:
            self._number, colour = track.number, track_colour(track.number)
            self.trail.setPen(pen(colour, TRACK.width))
            self.marker.setBrush(colour)
            self.label.setText(str(track.number), colour)
        self.trail.setData(*scene.trails[track.number].before(scene.t_s, trail_s(scene))[1:])
        self._ellipse.setData(*(ellipse_m(track.covariance) + track.state[:2]).T)
        self.marker.setData(pos=np.array([track.state[:2]]))
        self.label.setAnchor((0.5, 1.6 if track.state[3] < 0 else -0.6))
        self.label.setPos(*track.state[:2])
