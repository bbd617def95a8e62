"""Where the tool keeps its own files, and how it replaces a file without risking the old one."""

import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from hme_cli.errors import HmeError
from hme_cli.system import user_id

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40  # Linux follows no more


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and move the result into place only once it is whole and on disk.

    A device, a pipe or an open descriptor, such as /dev/stdout, is written to as it stands.
    """
    try:
        with _in_place(path) or _drafting(Path(os.path.realpath(path))) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise HmeError(f"Cannot write {path}: {error.strerror or error}.") from error


def _in_place(path: Path) -> BinaryIO | None:
    """A stream to `path`, unless that names a regular file or nothing yet."""
    link = path
    for _ in range(_MOST_LINKS):
        link = Path(os.path.realpath(link.parent), link.name)
        if named := _DESCRIPTOR.fullmatch(str(link)):
            if named[1] in (None, str(os.getpid())) and link.exists():
                return os.fdopen(os.dup(int(named[2])), "wb")  # which shares its position
            return path.open("ab")
        if not link.is_symlink():
            return path.open("wb") if path.exists() and not path.is_file() else None
        link = link.parent / link.readlink()
    return path.open("wb")  # and the system says what is wrong


@contextmanager
def _drafting(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    is_new = not target.exists()
    draft.unlink(missing_ok=True)  # one that a killed process left
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o666 if is_new else 0o600)) as stream:
            if not is_new:
                _copy_access(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_access(old: Path, draft: Path) -> None:
    """Give a private draft the old file's owners and permissions, as far as that is allowed."""
    was = old.stat()
    for owners in [(-1, was.st_gid), (was.st_uid, -1)] if user_id() is not None else []:
        with suppress(OSError):
            os.chown(draft, *owners)
    with suppress(OSError):  # some file systems have no permissions
        if draft.stat().st_gid == was.st_gid:
            shutil.copystat(old, draft)  # with any access control list
            os.utime(draft)
        else:  # another group gets no more than everyone had
            mode = stat.S_IMODE(was.st_mode)
            draft.chmod(mode & (~stat.S_IRWXG | mode << 3 & stat.S_IRWXG))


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
