"""The limits that Linux's control groups put on this process, as Slurm or Docker sets them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_SELF = Path("/proc/self")


def memory_limits(process: Path = _SELF) -> dict[str, int]:
    """Bytes by group, for this process's own group and each above it that has a limit."""
    limits = {}
    for name, folder, is_second in _groups(process, "memory"):
        with suppress(OSError, ValueError):  # out of sight, or "max"
            file = folder / ("memory.max" if is_second else "memory.limit_in_bytes")
            limits[name] = int(file.read_text())
    return limits


def processor_quotas(process: Path = _SELF) -> list[float]:
    """List how many cores' worth of time those groups allow."""
    quotas = []
    for _, folder, is_second in _groups(process, "cpu"):
        with suppress(OSError, ValueError):
            names = ["cpu.max"] if is_second else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            quota, period = map(int, " ".join((folder / it).read_text() for it in names).split())
            quotas += [quota / period] * (quota > 0)
    return quotas


def _groups(process: Path, controller: str) -> Iterator[tuple[str, Path, bool]]:
    """List each group's name and folder, and whether it is of version 2."""
    try:
        groups = _own_groups((process / "cgroup").read_text(errors="replace"), controller)
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:  # not Linux
        return
    for mount in mounts:
        place, _, system = mount.partition(" - ")
        kind, options = system.split()[0], system.split()[-1].split(",")
        if kind not in groups or (kind == "cgroup" and controller not in options):
            continue
        top, mounted_at = place.split()[3:5]  # a container sees only the groups below `top`
        for group in (groups[kind], *groups[kind].parents):
            if group.is_relative_to(top):
                yield str(group), Path(mounted_at, group.relative_to(top)), kind == "cgroup2"


def _own_groups(listing: str, controller: str) -> dict[str, PurePosixPath]:
    groups = {}
    for line in listing.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups
