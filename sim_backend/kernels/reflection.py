"""How much a smooth surface reflects of a vertically polarised wave. `echoes.c` holds the C form."""

import numpy as np

from hil.arrays import Complexes, Floats


def fresnel(relative: Complexes, cosine: Floats) -> tuple[Complexes, Complexes]:
    """The field's reflection coefficients (TE, TM), at an angle from the normal with this cosine c.

    With r = sqrt(e - 1 + c^2) for a relative permittivity e, TE = (c - r) / (c + r) and TM = (e c - r) / (e c + r).
    """
    cosine = np.maximum(cosine, 1e-9)
    root = np.sqrt(relative - 1 + cosine**2)
    return (cosine - root) / (cosine + root), (relative * cosine - root) / (relative * cosine + root)


def reflection(normal: Floats, relative: Complexes, fixed: Floats, direction: Floats) -> Complexes:
    """The coefficient (...,) with which a level or upright surface reflects a ray along the unit vector k, (..., 3).

    A floor or a ceiling reflects the ray as TM. At a wall, a share s = k_along^2 / ((1 - k_normal^2) (1 - k_z^2)) of
    its power is TE, and what stays vertically polarised is s TE - (1 - s) TM. Where `fixed` is not zero, the
    coefficient is -`fixed` at every angle, whatever the `relative` permittivity.
    """
    across, upward = np.vecdot(normal, direction) ** 2, direction[..., 2] ** 2
    te, tm = fresnel(relative, np.sqrt(across))
    along = np.maximum(1 - across - upward, 0.0) + 1e-12
    share = along / (along + across * upward)
    return np.where(fixed > 0, -fixed, np.where(normal[..., 2] != 0, tm, share * (te + tm) - tm))
