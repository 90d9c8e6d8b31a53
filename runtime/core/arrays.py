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

CACHE_LINE = 64  # bytes

Function = TypeVar("Function", bound=Callable[..., Any])


def packed(image: Image) -> Image:
    """Row after row, and writeable. A kernel would be compiled anew for any other layout, in mid-route."""
    return image if image.flags.carray else np.array(image, order="C")


def aligned_zeros(count: int, dtype: type[np.generic], first: int = 0) -> NDArray[Any]:
    """Element `first` starts a line of the cache. A wide load or store that straddles two lines takes twice as long."""
    size = np.dtype(dtype).itemsize
    room = np.zeros(count + CACHE_LINE // size, dtype)
    return room[(-room.ctypes.data // size - first) % (CACHE_LINE // size) :][:count]


def _compiled(function: Function, **options: bool) -> Function:
    import numba

    from runtime.core.kernel_cache import read_leanly

    # No fastmath: its rounding depends on how a kernel happened to be compiled, and a replay must be exact.
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    dispatcher = compiler(function)
    read_leanly(dispatcher)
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
