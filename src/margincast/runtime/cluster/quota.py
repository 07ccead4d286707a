"""The CPU quota of a Linux container, from its control groups (cgroups) of version 1 or 2.

A quota is so much processor time in each period, on any of the machine's cores. A process that
starts a thread for each of those cores spends it early, and stands still until the period ends.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_UNIFIED = ""  # version 2 has one hierarchy for all controllers, and so names none


def cpu_quota(process: Path = Path("/proc/self")) -> int | None:
    """In cores, rounded up: the least of this process's group and those above it. None if none."""
    try:
        folders = list(_group_folders(process))
    except (OSError, ValueError):  # this system has no control groups, or does not show them
        return None
    return min(filter(None, map(_quota_in, folders)), default=None)


def _group_folders(process: Path) -> Iterator[Path]:
    groups: dict[str, PurePosixPath] = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for controller, top, mount_point in _mounts(process):
        if (group := groups.get(controller)) is None:
            continue
        # A container's mount starts at its own group, which it may know by another name.
        is_below = group.is_relative_to(top) and ".." not in group.parts
        own = group.relative_to(top) if is_below else PurePosixPath()
        yield from (mount_point / level for level in (own, *own.parents))


def _mounts(process: Path) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Of each hierarchy that can hold a quota: its controller, its top group, and where that is."""
    for line in _text(process / "mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        top, mount_point = map(_unescaped, mount.split(" ")[3:5])
        kind, *_, options = file_system.split(" ")
        if kind == "cgroup2":
            yield _UNIFIED, PurePosixPath(top), Path(mount_point)
        elif kind == "cgroup" and "cpu" in options.split(","):
            yield "cpu", PurePosixPath(top), Path(mount_point)


def _quota_in(folder: Path) -> int | None:
    """A group with no quota has no such file, or has "max" or -1 in it."""
    try:
        if (folder / "cpu.max").exists():
            quota, period = map(int, _text(folder / "cpu.max").split())
        else:
            quota, period = (int(_text(folder / f"cpu.cfs_{n}_us")) for n in ("quota", "period"))
    except (OSError, ValueError):
        return None
    return math.ceil(quota / period) if quota > 0 and period > 0 else None


def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8", errors="surrogateescape")


def _unescaped(path: str) -> str:
    """The kernel writes a space in a mount's path as its octal code."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
