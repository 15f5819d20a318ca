"""Refusing work that cannot fit in memory, before it is tried."""

import sys
from contextlib import suppress
from pathlib import Path

from mottle.errors import ModelError, Place

_ALWAYS_FITS = 2**26
_GROUP_LIMITS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}  # by version of cgroups


def require_memory(size: float, what: str, remedy: str, place: Place | None = None) -> None:
    if size > _ALWAYS_FITS and size > (free := free_memory()):
        needed = f"{what} would take {size / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB is free."
        raise ModelError(f"{needed} {remedy}", place)


def free_memory() -> float:
    """The free bytes: the least of what the machine has to spare, and of what `ulimit`, a container or a job allows."""
    import psutil

    used = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        limits = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.data}
        rooms += [limit - taken for kind, taken in limits.items() if (limit := resource.getrlimit(kind)[0]) >= 0]
        rooms += [limit - used.rss for limit in _group_limits()]
    return float(max(min(rooms), 0))


def _group_limits() -> list[int]:
    """The memory limits of the control groups that this process is in, and of their parents."""
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in _GROUP_LIMITS:
                root, name = _GROUP_LIMITS[controller]
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        limits.append(int(Path(f"/sys/fs/cgroup/{root}{folder}/{name}").read_text()))
    return limits
