"""How many cores this process may use: those of the machine, less what limits it."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fxto.runtime.cgroups import processor_quotas

# How batch systems say what a job has on this machine: Slurm, PBS, LSF and Grid Engine.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")


def allowed_cores(variables: Mapping[str, str] = os.environ) -> int:
    """Count physical cores, within the affinity mask, a container's quota and a job's grant."""
    grants = [int(it) for name in _GRANTS if (it := variables.get(name, "")).isdecimal()]
    return max(min([_physical_cores(), *grants, *map(math.floor, processor_quotas())]), 1)


def _physical_cores() -> int:
    """Two threads of one core share its vector units, and so gain next to nothing."""
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    threads, listing = os.sched_getaffinity(0), "/sys/devices/system/cpu/cpu{}/topology/{}"
    with suppress(OSError):
        return len({Path(listing.format(n, "thread_siblings_list")).read_text() for n in threads})
    return len(threads)
