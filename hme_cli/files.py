"""Where the tool keeps its own files, and how it replaces a file without risking the old one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from hme_cli.errors import HmeError
from hme_cli.system import user_id


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and move the result into place only once it is whole and on disk."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
            with path.open("wb") as stream:
                yield stream
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
        try:
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise HmeError(f"Cannot write {path}: {error.strerror or error}.") from error


def cache_folder() -> Path:
    """The first writable one of $HME_CACHE_DIR, the user's cache and a private temporary folder."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for name in (os.environ.get("HME_CACHE_DIR"), Path(base).is_absolute() and f"{base}/hme"):
        if name and _is_writable(Path(name)):
            return Path(name).absolute()
    # Compiled code is loaded from here, so a folder that someone else made will not do.
    user = user_id()
    private = Path(tempfile.gettempdir()) / ("hme" if user is None else f"hme-{user}")
    if _is_writable(private, mode=0o700) and user in (None, private.lstat().st_uid):
        return private
    raise HmeError("Found no writable folder for the cache. Set HME_CACHE_DIR to one.")


def _is_writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def bundled(folder: str) -> Path:
    """The `configs` or `data` folder that ships with the tool, in a wheel or in a checkout."""
    package = Path(__file__).parent
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
