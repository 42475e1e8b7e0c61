"""What building materials are made of, electrically, and how much of a wave gets through them."""

import cmath
import math

from sim_backend.kernels.paths import LIGHT_MPS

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
siemens a metre at f gigahertz. An absorber reflects as free space does, which is not at all."""
_LAYERS_M = {
    "concrete": (0.2,),
    "brick": (0.12,),
    "plasterboard": (0.0125, 0.0125),
    "wood": (0.04,),
    "glass": (0.006,),
    "ceiling_board": (0.015,),
    "metal": (0.001,),
}
"""The thickness of each layer of a usual wall, door or panel. A plasterboard wall is two sheets on a frame."""


def permittivity(material: str, frequency_hz: float) -> complex:
    """Relative and complex: a - j conductivity / (2 pi f epsilon_0)."""
    real, scale, exponent = MATERIALS[material]
    return complex(real, -17.98 * scale * (frequency_hz / 1e9) ** (exponent - 1))


def transmission(material: str, frequency_hz: float, thickness_m: float | None = None) -> float:
    """The share of the field that gets straight through a usual wall, or through a solid body of this thickness.

    With the refractive index n, each layer of thickness d passes |4 n / (1 + n)^2| exp(2 pi Im(n) d / wavelength).
    The echoes within a layer are left out. An absorber passes nothing.
    """
    if material not in _LAYERS_M:
        return 0.0
    index, layers_m = (
        cmath.sqrt(permittivity(material, frequency_hz)),
        [thickness_m] if thickness_m else _LAYERS_M[material],
    )
    loss = 2 * math.pi * index.imag * sum(layers_m) * frequency_hz / LIGHT_MPS
    return abs(4 * index / (1 + index) ** 2) ** len(layers_m) * math.exp(loss)
