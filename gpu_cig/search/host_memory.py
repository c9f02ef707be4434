"""How much of the host's memory this process may still take."""

import ctypes
import os
import re
from contextlib import suppress
from pathlib import Path

from gpu_cig.search.cgroups import cgroup_folders

_ASSUMED_FREE_BYTES = 4 * 10**9
# For each version of cgroups: the files of the limit and the use, and the prefix of its statistics.
_CGROUP_FILES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    2: ("memory.max", "memory.current", ""),
}


def free_host_bytes(root: Path = Path("/")) -> int:
    """Slurm and Docker kill a process that passes its cgroup's limit, however much the machine has free."""
    return min([_free_on_the_machine(root), *_free_in_cgroups(root)])


def return_freed_memory() -> None:
    """glibc keeps what a stage has freed, and the next one's larger arrays would come on top of it."""
    with suppress(AttributeError, OSError, TypeError):  # other systems have no such call
        ctypes.CDLL(None).malloc_trim(0)


def _free_on_the_machine(root: Path) -> int:
    with suppress(OSError):
        if match := re.search(r"MemAvailable:\s+(\d+) kB", (root / "proc/meminfo").read_text()):
            return 1024 * int(match[1])
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 5 // 8
    return _ASSUMED_FREE_BYTES


def _free_in_cgroups(root: Path) -> list[int]:
    free = []
    for version, folder in cgroup_folders("memory", root):
        limit, used, prefix = _CGROUP_FILES[version]
        with suppress(OSError, ValueError):  # a limit of "max" is none
            room = int((folder / limit).read_text()) - int((folder / used).read_text())
            free.append(max(0, room + _cached_bytes(folder, prefix)))
    return free


def _cached_bytes(folder: Path, prefix: str) -> int:
    """Cached files count as used, but give way."""
    with suppress(OSError):
        text = (folder / "memory.stat").read_text()
        return sum(map(int, re.findall(rf"^{prefix}(?:in)?active_file (\d+)", text, re.MULTILINE)))
    return 0
