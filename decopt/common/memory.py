"""How a process of ours allocates memory."""

import sys

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next ones. Only for a process that is ours, since it is process-wide.

    By default it returns each array above 32 MB to the system, so with a million agents every temporary
    of every iteration is faulted in afresh.
    """
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_MMAP_MAX, 0)
            mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
