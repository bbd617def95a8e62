"""Where compiled code is kept. Importing this does not load Numba."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from hme_cli.files import cache_folder

# What `execution.warm_up` compiles, the longest first. No two parts share an index of Numba's.
PARTS = ("pass-float32", "pass-float64", "kernels-float32", "kernels-float64", "nodes")
# The files outside `compiled/` whose contents end up in the compiled code. A test checks them.
OTHER_SOURCES = ("model/posterior.py", "model/probit.py")


@cache
def compiled_folder() -> Path:
    """A folder for just these sources, this Numba and this processor.

    Numba notices a change to a function's own file but not to the files of the functions that it
    calls, so the folder's name covers them all.
    """
    package = Path(__file__).parents[1]
    numba = find_spec("numba")
    assert numba and numba.origin
    sources = sorted(package.glob("inference/compiled/**/*.py"))
    sources += [package / name for name in OTHER_SOURCES]
    digest = hashlib.sha256(repr((sys.version, _processor())).encode())
    for path in [*sources, Path(numba.origin).with_name("_version.py")]:
        digest.update(path.read_bytes())
    key = digest.hexdigest()
    return Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder()) / f"compiled-{key[:16]}"


def ready_mark() -> Path:
    """A file that exists once everything has been compiled."""
    return compiled_folder() / "ready"


def _processor() -> list[str]:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return sorted({x for x in lines if x.startswith(("model name", "flags", "Features"))})
    return [platform.machine()]
