"""Compiling ahead of a search: side by side, and once however many jobs share the cache.

Whatever else a task turns out to need, such as another family's kernel, is compiled as it is met.
"""

import os
import re
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from hme_cli.execution import pool
from hme_cli.execution.cores import available_cores
from hme_cli.execution.locking import lock
from hme_cli.families import FAMILIES
from hme_cli.inference.cache import compiled_folders, quick_precision, read_code, writing
from hme_cli.inference.problem import Problem

UNUSED_DAYS = 30  # after which code for another version or processor is deleted
NODES = ("write_forms", "expect_noise", "natural_step", "update_noise")

Part = tuple[str, ...]  # the names of entry points that are compiled together


def parts_for(problem: Problem | None) -> list[Part]:
    """The longest first. With no problem, those of every problem."""
    reals, kernels = {"float32", "float64"}, {family.kernel for family in FAMILIES.values()}
    if problem is not None:
        reals = {quick_precision(*problem.data.x.shape), "float64"}
        kernels = {problem.family.kernel}
    passes = [(f"row_pass-{real}",) for real in sorted(reals)]
    return [*passes, NODES, *((f"{k}-{real}",) for k in sorted(kernels) for real in sorted(reals))]


def ensure_compiled(
    notify: Callable[[str], None], parts: Sequence[Part] | None = None, here: bool = False
) -> None:
    """Those parts, or all. Unless it is done `here`, workers do it, since they can be stopped."""
    parts = parts_for(None) if parts is None else parts
    for folder in compiled_folders():
        with suppress(OSError):  # it may be someone else's
            os.utime(folder)
    if not _missing(parts):
        return
    notify("Compiling the inner loops for this machine. That takes a little while, but only once.")
    with writing() as folder, lock(folder / "lock"):
        parts = _missing(parts)
        if here or not pool.possible():
            list(map(_compile, parts))
        elif parts:
            jobs = max(2, min(available_cores(), len(parts)))
            with pool.Calls((partial(_compile, part) for part in parts), jobs) as calls:
                list(calls.results())
                calls.close(dismiss=True)  # the compiler has filled their memory
        _prune(folder.parent)


def is_compiled() -> bool:
    return not _missing(parts_for(None))


def _missing(parts: Sequence[Part]) -> list[Part]:
    def sound(name: str) -> bool:
        return any(read_code(path) for f in compiled_folders() for path in f.glob(f"{name}-*.code"))

    return [part for part in parts if not all(map(sound, part))]


def _compile(part: Part) -> None:
    from hme_cli.inference import warm_up

    warm_up.run(part[0])


def _prune(cache: Path) -> None:
    """Delete the compiled code that nothing has used for a long time."""
    for folder in cache.iterdir():
        with suppress(OSError):
            if re.fullmatch("compiled-[0-9a-f]{16}", folder.name):
                used = max(path.stat().st_mtime for path in [folder, *folder.iterdir()])
                if used < time.time() - UNUSED_DAYS * 86400:
                    shutil.rmtree(folder)
