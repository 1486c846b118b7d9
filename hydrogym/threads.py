"""How many threads a process may keep busy."""

import os

import numba


def usable_cores() -> int:
    """Those that the process's CPU affinity allows, on systems that have one."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(processes: int = 1) -> int:
    """For each of so many processes: its share of the usable cores, but no more than `NUMBA_NUM_THREADS`."""
    share = max(usable_cores() // processes, 1)
    return min(share, int(numba.config.NUMBA_NUM_THREADS))
