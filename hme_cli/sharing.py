"""Letting this user's other processes map an object's arrays, on Linux.

They lie in a file that has no name, so not even SIGKILL can leave them behind.
"""

import ctypes
import mmap
import os
import pickle
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

# From the C library, since conda's Python has no `os.memfd_create`.
_create = getattr(ctypes.pythonapi, "memfd_create", None)
_CLOSE_ON_EXEC = 1


class Address(NamedTuple):
    path: Path
    end: int  # of the arrays; the rest of the object follows
    serial: bytes  # tells apart the files that have had this path


def possible() -> bool:
    return bool(_create) and Path("/proc/self/fd").is_dir()


def publish(value: object, owner: object) -> Address | None:
    """The address holds while the `owner` lives. None if the system, or a limit, forbids it."""
    with suppress(OSError):
        return _write(value, owner) if possible() else None
    return None


def _write(value: object, owner: object) -> Address:
    if not _create or (descriptor := _create(b"hme", _CLOSE_ON_EXEC)) < 0:
        raise OSError("cannot make a file in memory")
    places = []
    weakref.finalize(owner, os.close, descriptor)
    with os.fdopen(descriptor, "wb", closefd=False) as file:

        def write_array(buffer: pickle.PickleBuffer) -> None:
            first = file.seek(-file.tell() % 64, os.SEEK_CUR)  # on a cache line's edge
            places.append(slice(first, first + file.write(buffer.raw())))

        rest, end = pickle.dumps(value, protocol=5, buffer_callback=write_array), file.tell()
        pickle.dump((rest, places), file)
    return Address(Path("/proc/self").resolve() / f"fd/{descriptor}", end, os.urandom(16))


def load(address: Address) -> Any:
    """Writing to one of its arrays changes this process's view alone."""
    with address.path.open("rb") as file:
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    rest, places = pickle.loads(memory[address.end :])
    return pickle.loads(rest, buffers=[memory[place] for place in places])
