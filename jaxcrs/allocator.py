"""Advice to glibc's allocator. With another C library, it does nothing."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # as in malloc.h
MEBIBYTE = 2**20


def _call(name: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):
        if hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
            getattr(library, name)(*arguments)


def reuse_freed_memory() -> None:
    """For the whole process. Else each block's arrays are pages that the kernel must map and clear anew."""
    for setting, mebibytes in ((_MMAP_THRESHOLD, 32), (_TRIM_THRESHOLD, 64), (_TOP_PAD, 16)):
        _call("mallopt", setting, mebibytes * MEBIBYTE)


def release_freed_memory() -> None:
    """What this thread has freed is of no use to the others."""
    _call("malloc_trim", 0)
