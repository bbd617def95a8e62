"""How many cores this job was given, which may be far fewer than the node has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hme_cli.system import usable_cores


def available_cores(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> int:
    """The least of the CPU affinity, every cgroup quota above this process, and SLURM's grant."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    limits = [usable_cores(), *_quotas(membership, mount)]
    if granted.isdigit():
        limits.append(int(granted))
    return max(1, min(limits))


def _quotas(membership: Path, mount: Path) -> Iterator[int]:
    """Outside a container, the root cgroup's quota is not the job's."""
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                yield from _quota(mount / controllers / folder)


def _quota(folder: Path) -> Iterator[int]:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # cgroup v2, v1
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if quota > 0:
                yield math.ceil(quota / period)
