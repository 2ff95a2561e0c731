"""Giving freed memory back to the system, since the acquisition software may need it.

Linux's glibc keeps what each thread has freed, which is hundreds of megabytes after one stack.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h
_KEPT_BYTES, _LARGEST_IN_HEAP_BYTES = 64 << 20, 32 << 20
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_glibc = _libc if hasattr(_libc, "malloc_trim") else None


def share_one_heap() -> None:
    """Between the threads yet to start, here and in new processes. Only that one trims well."""
    if _glibc and "MALLOC_ARENA_MAX" not in os.environ:
        os.environ["MALLOC_ARENA_MAX"] = "1"
        _glibc.mallopt(_M_ARENA_MAX, 1)


@contextmanager
def trimmed_afterwards() -> Iterator[None]:
    """From its first use on, the process keeps freed arrays until a trim: fresh pages are slow."""
    if _glibc:
        _glibc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        _glibc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP_BYTES)
    try:
        yield
    finally:
        if _glibc:
            _glibc.malloc_trim(ctypes.c_size_t(0))
