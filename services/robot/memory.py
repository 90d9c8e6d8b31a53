"""Give back the memory that only the loading of the kernels, or an earlier run, has needed."""

import ctypes
import gc
import mmap
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from runtime.warmup import warm_up

_LIBC = ctypes.CDLL(None)
# A read-only mapping of LLVM in smaps, and how much of it differs from the file. Relocated pages do, and must stay.
_LLVM = re.compile(r"^(\w+)-(\w+) r-.p .*/lib(?:llvmlite|LLVM).*\n(?:[A-Z].*\n)*?Anonymous: +(\d+)", re.MULTILINE)


@cache
def load_kernels() -> None:
    """Importing LLVM touches other parts of it than loading does, so shedding twice lowers the peak."""
    _shed_the_compiler()
    warm_up()
    _shed_the_compiler()


def give_back_memory() -> None:
    """For when the robot stands. The heap would keep the pages of the legs and the routes that it has driven."""
    gc.collect()
    if hasattr(_LIBC, "malloc_trim"):  # only glibc has it
        _LIBC.malloc_trim(0)


def _shed_the_compiler() -> None:
    """LLVM's own code is 70 MB. Only pages that are as on disk are dropped, so they can be read again."""
    give_back_memory()
    with suppress(OSError):
        for mapping in _LLVM.findall(Path("/proc/self/smaps").read_text(errors="replace")):
            start, end, changed = (int(number, 16) for number in mapping)
            if not changed:
                _LIBC.madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
