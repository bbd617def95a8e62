"""Compiling once, however many workers and jobs share the cache, and again if it is damaged.

The work is done by child processes, which can run side by side and be stopped at any moment. Every
search then loads the same code from the cache; code compiled in place would round differently.

The ready mark lists what was compiled: a checksum of each file of code, and a copy of each index.
"""

import json
import re
import shutil
import subprocess
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hme_cli.errors import HmeError
from hme_cli.execution.cores import available_cores
from hme_cli.execution.locking import lock
from hme_cli.execution.processes import start_child
from hme_cli.files import replacing
from hme_cli.inference.cache import PARTS, compiled_folder, ready_mark

UNUSED_DAYS = 30  # after which code for another version or processor is deleted


def ensure_compiled(notify: Callable[[str], None]) -> None:
    if is_compiled():
        return
    folder = compiled_folder()
    notify("Compiling the inner loops for this machine. That takes a little while, but only once.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with lock(folder / "lock"):
            if not is_compiled():
                _compile(folder)
                _prune(folder)
    except OSError as error:
        raise _failure(error.strerror or error) from error


def is_compiled() -> bool:
    """Whether the cache is whole. An index that has changed is put back."""
    folder, mark = compiled_folder(), ready_mark()
    try:
        listed = json.loads(mark.read_bytes())
        if any(_checksum(folder / name) != crc for name, crc in listed["code"].items()):
            return False
        for name, digits in listed["indexes"].items():
            if not (folder / name).exists() or (folder / name).read_bytes().hex() != digits:
                with replacing(folder / name) as stream:
                    stream.write(bytes.fromhex(digits))
    except (OSError, HmeError, ValueError, TypeError, KeyError, AttributeError):
        return False
    with suppress(OSError):  # the cache may be someone else's
        mark.touch()
        for path in folder.rglob("*.nb[ci]"):  # those that were added since
            if not path.stat().st_size:
                path.unlink()
    return True


def _compile(folder: Path) -> None:
    """What an interrupted attempt left is used, if it loads."""
    if ready_mark().exists() and ready_mark().stat().st_size:  # it lists damaged code
        _clear(folder)
    elif any(folder.rglob("*.nb[ci]")):
        with suppress(HmeError):
            return _compile_parts(folder)
        _clear(folder)
    return _compile_parts(folder)


def _compile_parts(folder: Path) -> None:
    waiting, at_once = list(PARTS), max(2, available_cores())
    running: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryFile(dir=folder) as errors:
        try:
            while waiting or running:
                if waiting and len(running) < at_once:
                    part = waiting.pop(0)
                    running.append(
                        start_child("compile", part, stdin=subprocess.PIPE, stderr=errors)
                    )
                    continue
                time.sleep(0.05)
                for child in [child for child in running if child.poll() is not None]:
                    if child.returncode:
                        errors.seek(0)
                        lines = errors.read().decode(errors="replace").strip().splitlines()
                        raise _failure(lines[-1] if lines else f"status {child.returncode}")
                    child.communicate()
                    running.remove(child)
        finally:
            for child in running:
                child.terminate()
                child.communicate()
    _write_mark(folder)


def _write_mark(folder: Path) -> None:
    def named(pattern: str) -> list[tuple[str, Path]]:
        return [(path.relative_to(folder).as_posix(), path) for path in folder.rglob(pattern)]

    code = {name: _checksum(path) for name, path in named("*.nbc")}
    indexes = {name: path.read_bytes().hex() for name, path in named("*.nbi")}
    with replacing(ready_mark()) as stream:
        stream.write(json.dumps({"code": code, "indexes": indexes}).encode())


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def _clear(folder: Path) -> None:
    for path in [ready_mark(), *folder.rglob("*.nb[ci]")]:
        path.unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    """Delete the folders beside it that nothing has read or written for a long time."""
    horizon = time.time() - UNUSED_DAYS * 86400
    for other in folder.parent.iterdir():
        with suppress(OSError):
            if re.fullmatch("compiled-[0-9a-f]{16}", other.name):
                files = [path.stat() for path in other.rglob("*") if path.is_file()]
                used = [other.stat().st_mtime, *(max(f.st_atime, f.st_mtime) for f in files)]
                if max(used) < horizon:
                    (other / ready_mark().name).unlink(missing_ok=True)
                    shutil.rmtree(other)


def _failure(cause: object) -> HmeError:
    return HmeError(
        f"Compiling into {compiled_folder()} failed: {cause}. "
        "To use another folder, set HME_CACHE_DIR."
    )
