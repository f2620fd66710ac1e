"""The memory limits that Linux's control groups put on this process, as a scheduler sets them."""

from contextlib import suppress
from pathlib import Path, PurePosixPath

# By the type of the file system: version 2, and version 1.
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def memory_limits(process: Path = Path("/proc/self")) -> dict[str, int]:
    """Bytes by group, for this process's own group and each above it that has a limit."""
    try:
        groups = _own_groups((process / "cgroup").read_text(errors="replace"))
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:  # not Linux
        return {}
    limits = {}
    for mount in mounts:
        place, _, system = mount.partition(" - ")
        kind, options = system.split()[0], system.split()[-1].split(",")
        if kind not in groups or (kind == "cgroup" and "memory" not in options):
            continue
        top, mounted_at = place.split()[3:5]  # a container sees only the groups below `top`
        for group in (groups[kind], *groups[kind].parents):
            with suppress(OSError, ValueError):  # out of sight, or "max"
                file = Path(mounted_at, group.relative_to(top), _LIMIT_FILES[kind])
                limits[str(group)] = int(file.read_text())
    return limits


def _own_groups(listing: str) -> dict[str, PurePosixPath]:
    groups = {}
    for line in listing.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups
