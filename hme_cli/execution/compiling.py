"""Compiling once, however many workers and jobs share the cache.

The work is done by child processes, which can run side by side and be stopped at any moment. Every
search then loads the same code from the cache; code compiled in place would round differently.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from hme_cli.errors import HmeError
from hme_cli.inference.cache import compiled_folder, ready_mark

PARTS = ("single", "double", "nodes")


def ensure_compiled(notify: Callable[[str], None]) -> None:
    if ready_mark().exists():
        return
    folder = compiled_folder()
    folder.mkdir(parents=True, exist_ok=True)
    notify("Compiling the inner loops for this machine. That takes a little while, but only once.")
    with FileLock(folder / "lock"):
        if not ready_mark().exists():
            _compile_parts()
            ready_mark().touch()


def _compile_parts() -> None:
    package_home = str(Path(__file__).parents[2])
    paths = os.pathsep.join(filter(None, [package_home, os.environ.get("PYTHONPATH")]))
    children: list[subprocess.Popen[str]] = []
    try:
        for part in PARTS:
            command = [
                sys.executable,
                "-P",
                "-m",
                "hme_cli.execution.warm_up",
                part,
                str(os.getpid()),
            ]
            environment = os.environ | {"PYTHONPATH": paths}
            children.append(
                subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
            )
        for child in children:
            _, errors = child.communicate()
            if child.returncode:
                cause = (errors.strip() or f"status {child.returncode}").splitlines()[-1]
                raise HmeError(
                    f"Compiling into {compiled_folder()} failed: {cause}. "
                    "To use another folder, set HME_CACHE_DIR."
                )
    finally:
        for child in children:
            child.kill()
            child.wait()
