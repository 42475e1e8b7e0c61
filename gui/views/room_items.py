"""A bench's floor plan on the window's map."""

import html

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF
from PyQt5.QtGui import QPolygonF
from PyQt5.QtWidgets import QGraphicsPolygonItem
from shapely import get_coordinates

from gui.theme import Mark, pen
from hil.bench.rooms.plan import FloorPlan, footprint, ring
from hil.bench.schema import Furniture, Obstacle
from hil.plots.colours import DOOR, FURNITURE, OBSTACLE, WALL

_WALL, _DOOR = Mark("wall", WALL, width=3), Mark("door", DOOR, width=5)
_OBSTACLE, _FURNITURE = Mark("obstacle", OBSTACLE, width=8), Mark("furniture", FURNITURE, width=8)


def draw_plan(plot: pg.PlotWidget, plan: FloorPlan) -> list[Mark]:
    """Draw the walls, doors, obstacles and furniture, and give what the legend should list of them."""
    room = plan.room
    for piece in room.furniture:
        plot.addItem(_shape(piece, FURNITURE, WALL, 1))
    _WALL.curve(plot).setData(*np.transpose(ring(room.outline_m)))
    if room.door:
        _DOOR.curve(plot, "pairs").setData(*np.concatenate([(door.from_m, door.to_m) for door in room.door]).T)
    for obstacle in room.obstacle:
        plot.addItem(_shape(obstacle, OBSTACLE, OBSTACLE, 4 if len(obstacle.outline_m) == 2 else 1))
    listed = ((_DOOR, room.door), (_OBSTACLE, room.obstacle), (_FURNITURE, room.furniture))
    return [_WALL, *(mark for mark, things in listed if things)]


def _shape(thing: Obstacle | Furniture, fill: str, edge: str, edge_pixels: float) -> QGraphicsPolygonItem:
    """Its tooltip is its name."""
    item = QGraphicsPolygonItem(QPolygonF([QPointF(*corner) for corner in get_coordinates(footprint(thing)).tolist()]))
    item.setBrush(pg.mkBrush(fill))
    item.setPen(pen(edge, edge_pixels))
    item.setToolTip(f"<p>{html.escape(thing.name)}</p>")
    item.setZValue(-1 if isinstance(thing, Furniture) else 0)
    return item
