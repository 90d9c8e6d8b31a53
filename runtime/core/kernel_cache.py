"""Numba's cache of compiled kernels, read without setting up its compiler.

Before it reads its cache, Numba imports all that it knows how to compile, which takes 45 MB and a second. A kernel that
is not in the cache still compiles as usual.
"""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _LeanCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def read_leanly(dispatcher: Any) -> None:
    """These names are private to Numba, so a release without them keeps its own way."""
    has_parts = all(hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors"))
    if has_parts and type(getattr(dispatcher, "_cache", None)) is FunctionCache:
        dispatcher._cache.__class__ = _LeanCache
