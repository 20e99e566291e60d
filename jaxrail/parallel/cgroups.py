"""Finds the memory that Linux's control groups leave to this process, as in a container or a SLURM job."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_ROOT = Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Finds the files that limit the process' own group and each one above it, in versions 2 and 1.

    A container sees only the top.
    """
    groups = {}
    with contextlib.suppress(OSError):
        lines = re.findall(r"^\d+:([^:]*):/(.*)$", _OWN_GROUPS.read_text(), re.MULTILINE)
        groups = {controller: Path(path) for controllers, path in lines for controller in controllers.split(",")}
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = groups.get(controller, Path())
        yield from (_ROOT / controller / group / name for group in (own, *own.parents))


def _in_use(group: Path) -> int:
    """Returns the memory that a group's processes use, without the file cache, which gives way."""
    found = None
    with contextlib.suppress(OSError):
        found = re.search(r"^(?:anon|total_rss) (\d+)$", (group / "memory.stat").read_text(), re.MULTILINE)
    return int(found[1]) if found else psutil.Process().memory_info().rss


def free_memory() -> float:
    """Returns the free bytes, or infinity if nothing sets a limit."""
    free = math.inf
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(path.read_text()) - _in_use(path.parent))
    return free
