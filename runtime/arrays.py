"""Array aliases, and the decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Image = NDArray[np.uint8]
Depths = NDArray[np.uint16]

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function, **options: bool) -> Function:
    import numba

    from runtime.kernel_cache import read_leanly

    # No fastmath: its rounding depends on how a kernel happened to be compiled, and a replay must be exact.
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    read_leanly(dispatcher := compiler(function))
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile with Numba, cached on disk. Kernels do not check bounds, and x / 0 gives inf."""
    return _compiled(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that cannot allocate, and so is spared the atomic reference counts on every array view."""
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A small lean kernel that is merged into its callers."""
    return _compiled(function, _nrt=False, forceinline=True)
