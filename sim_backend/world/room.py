"""A room's flat surfaces: how much each reflects, and the images that they make of a point.

Every antenna is vertically polarised. A surface is a smooth half-space of one material.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from sim_backend.kernels.reflection import reflection

MATERIALS = {
    "concrete": (5.24, 0.0462, 0.7822),
    "brick": (3.91, 0.0238, 0.16),
    "plasterboard": (2.73, 0.0085, 0.9395),
    "wood": (1.99, 0.0047, 1.0718),
    "glass": (6.31, 0.0036, 1.3394),
    "ceiling_board": (1.48, 0.0011, 1.075),
    "metal": (1.0, 1e7, 0.0),
    "absorber": (1.0, 0.0, 0.0),
}
"""(a, c, d) in the model of Recommendation ITU-R P.2040: a relative permittivity of a, and a conductivity of c f^d
siemens a metre at f gigahertz. An absorber is free space."""


def permittivity(material: str, frequency_hz: float) -> complex:
    """Relative and complex: a - j conductivity / (2 pi f epsilon_0)."""
    real, scale, exponent = MATERIALS[material]
    return complex(real, -17.98 * scale * (frequency_hz / 1e9) ** (exponent - 1))


@dataclass(frozen=True)
class Surface:
    axis: int
    """Of its normal: 0, 1 or 2 for x, y or z."""
    place_m: float
    permittivity: complex = 1
    amplitude: float = 0.0
    """If not zero, it reflects this much at every angle, in place of what its permittivity gives."""


class Routes(NamedTuple):
    """The W routes of an echo, as `trace_echoes` takes them. The first is the direct one."""

    planes: Floats
    on_way_back: Bools
    permittivities: Complexes
    amplitudes: Floats


class Room:
    """Up to six surfaces of a box, and their I images: none, one bounce off each surface in turn, then two bounces.

    Image i of a point p is `signs[i] * p + shifts_m[i]`. A path from p by those bounces to q is as long as the
    straight line from that image to q, and arrives along it.
    """

    def __init__(self, surfaces: list[Surface]) -> None:
        self.surfaces = surfaces
        self._axes = np.array([surface.axis for surface in surfaces], int)
        self._permittivities = np.array([surface.permittivity for surface in surfaces], complex)
        self._amplitudes = np.array([surface.amplitude for surface in surfaces])
        self._normals = np.eye(3)[self._axes]
        # Surfaces at right angles give one image in either order, and exactly one of the orders is a real path.
        pairs = [(a, b) for a, b in permutations(range(len(surfaces)), 2) if a < b or self._axes[a] == self._axes[b]]
        self.bounces: list[tuple[int, ...]] = [(), *((index,) for index in range(len(surfaces))), *pairs]
        self.signs, self.shifts_m = np.ones((len(self.bounces), 3)), np.zeros((len(self.bounces), 3))
        for sign, shift_m, bounces in zip(self.signs, self.shifts_m, self.bounces, strict=True):
            for surface in (surfaces[index] for index in bounces):
                sign[surface.axis] *= -1
                shift_m[surface.axis] = 2 * surface.place_m - shift_m[surface.axis]
        planes = np.column_stack([self._normals, [surface.place_m for surface in surfaces]])
        self.echo_routes = Routes(
            np.concatenate([np.zeros((1, 4)), planes, planes]),
            np.arange(1 + 2 * len(surfaces)) > len(surfaces),
            np.concatenate([[1], self._permittivities, self._permittivities]),
            np.concatenate([[0], self._amplitudes, self._amplitudes]),
        )

    def paths(self, tx_m: Floats, rx_m: Floats) -> tuple[Floats, Complexes]:
        """Each image's path between two points: its length (I,), and the product of its reflection coefficients."""
        offset_m = rx_m - (self.signs * tx_m + self.shifts_m)
        length_m = np.maximum(np.linalg.norm(offset_m, axis=1), 1e-9)
        images = np.array([image for image, bounces in enumerate(self.bounces) for _ in bounces], int)
        which = np.array([index for bounces in self.bounces for index in bounces], int)
        coefficients = np.ones(len(length_m), complex)
        surfaces = self._normals[which], self._permittivities[which], self._amplitudes[which]
        np.multiply.at(coefficients, images, reflection(*surfaces, (offset_m / length_m[:, None])[images]))
        return length_m, coefficients
