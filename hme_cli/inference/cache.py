"""Which code a problem needs compiled, and where that is kept. Importing this loads no Numba."""

import hashlib
import math
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from hme_cli.errors import HmeError
from hme_cli.files import cache_folder, replacing

# The files outside `compiled/` whose contents end up in the compiled code. A test checks them.
OTHER_SOURCES = ("model/posterior.py", "model/probit.py")
NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")
FLOAT32_SIZE = 1500  # rows × √entries; below it, Python takes most of an iteration's time


def quick_precision(rows: int, entries: int) -> str:
    """That of a fit's early iterations. A small table is spared compiling everything twice."""
    return "float32" if rows * math.sqrt(entries) >= FLOAT32_SIZE else "float64"


def compiled_folders() -> list[Path]:
    """Where to look for compiled code. Any read-only caches come first, and the last is written."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(named).absolute() / _name()]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    names = os.environ.get("HME_CACHE_DIR"), Path(home).is_absolute() and f"{home}/hme"
    caches = [Path(name).absolute() for name in names if name]
    try:
        caches.append(cache_folder())
    except HmeError:
        if not any(os.access(each / _name(), os.R_OK) for each in caches):
            raise
    return [each / _name() for each in caches[: caches.index(caches[-1]) + 1]]


def read_code(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    with suppress(OSError):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(content[32:]).digest():
            return content[32:]
    return None


def write_code(name: str, code: bytes) -> None:
    with writing() as folder, replacing(folder / name) as stream:
        stream.write(hashlib.sha256(code).digest() + code)


@contextmanager
def writing() -> Iterator[Path]:
    """The folder for new code."""
    folder = compiled_folders()[-1]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    except OSError as error:
        variable = "NUMBA_CACHE_DIR" if os.environ.get("NUMBA_CACHE_DIR") else "HME_CACHE_DIR"
        raise HmeError(
            f"Compiling into {folder} failed: {error.strerror or error}. "
            f"To use another folder, set {variable}."
        ) from error


@cache
def _name() -> str:
    """Stands for these sources, this Numba, and the processor that it compiles for."""
    package = Path(__file__).parents[1]
    numba = find_spec("numba")
    assert numba and numba.origin
    sources = sorted(package.glob("inference/compiled/**/*.py"))
    sources += [package / name for name in OTHER_SOURCES]
    settings = [os.environ.get(f"NUMBA_{name}") for name in NUMBA_SETTINGS]
    digest = hashlib.sha256(repr((sys.version, settings, _processor(*settings[:2]))).encode())
    for path in [*sources, Path(numba.origin).with_name("_version.py")]:
        digest.update(path.read_bytes())
    return f"compiled-{digest.hexdigest()[:16]}"


def _processor(name: str | None, features: str | None) -> list[str]:
    """If Numba is told both what to compile for and with which features, the host is no matter."""
    if not name or (features is None and name.lower() != "generic"):
        with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
            telling = "model name", "flags", "Features", "CPU part"
            return sorted({line for line in lines if line.startswith(telling)})
    return [platform.machine()]
