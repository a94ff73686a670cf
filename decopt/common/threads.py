"""One BLAS thread per rank: with more, ranks fight over the cores and results depend on the thread count."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def _user_chose() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def prefer_one_thread() -> None:
    """For a process that has not imported NumPy yet; this saves starting the threads at all."""
    if not _user_chose():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


@lru_cache(maxsize=1)
def _controller(_modules_loaded: int) -> Any:
    """Finding the BLAS libraries takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    return nullcontext() if _user_chose() else _controller(len(sys.modules)).limit(limits=1, user_api="blas")


def usable_cores() -> int:
    """Those that this process may run on, and within a Slurm job no more than it was granted."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cores, int(granted)) if granted.isdigit() else cores
