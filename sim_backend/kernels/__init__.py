"""The simulator's inner loops, in C. They are bound as those of `hil.kernels` are, and share no formula with them."""

from sim_backend.kernels import _compiled as kernels  # type: ignore[attr-defined]

__all__ = ["kernels"]
