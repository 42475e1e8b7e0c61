"""The inner loops, in C, since on arrays this small numpy spends its time between calls.

Each kernel is a generalised ufunc: module.c lists them, and kernel.h says how one is written.
"""

try:
    from hil.kernels import _compiled as kernels  # type: ignore[attr-defined]
except ImportError as error:
    raise ImportError("the kernels are not compiled for this Python: run `pip install -e .` in the checkout") from error

__all__ = ["kernels"]
