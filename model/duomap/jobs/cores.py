"""How much may run at once."""

import os


def cores() -> int:
    """Those that this process may use. A container or a batch job may have only a few of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
