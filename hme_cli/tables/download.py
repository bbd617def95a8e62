"""Downloads a training table that a config names, and verifies its checksum."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.files import cache_folder, replacing
from hme_cli.limits import MAX_TABLE_BYTES
from hme_cli.report.console import say
from hme_cli.tables.source import BLOCK_BYTES

_TIMEOUT_SECONDS = 5


def ensure_present(path: Path, data: DataSettings) -> None:
    """Have the file that `data.sha256` describes at `path`, or say why not."""
    if data.sha256 is None:
        return
    if path.is_file():
        with path.open("rb") as stream:
            found = hashlib.file_digest(stream, "sha256").hexdigest()
        if found == data.sha256.lower():
            return
        # Only a copy in the cache is ours to replace.
        if not (data.url and path.parent == cache_folder().resolve()):
            raise InputError(
                f"{path} has the checksum {found}, but data.sha256 is {data.sha256}. "
                "Replace the file, or correct data.sha256."
            )
    if data.url:
        _download(data.url, path, data)


def _download(url: str, path: Path, data: DataSettings) -> None:
    say(f"Downloading {url}")
    with replacing(path) as copy:
        digest = hashlib.sha256()
        for block in _fetch(url, path, data):
            digest.update(block)
            copy.write(block)
            if copy.tell() > MAX_TABLE_BYTES:
                raise _failure(f"it exceeds the limit of {MAX_TABLE_BYTES:,} bytes", path, data)
        if digest.hexdigest() != str(data.sha256).lower():
            raise _failure(f"its checksum is {digest.hexdigest()}, not data.sha256", path, data)


def _fetch(url: str, path: Path, data: DataSettings) -> Iterator[bytes]:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            while block := response.read(BLOCK_BYTES):
                yield block
    except (OSError, HTTPException, ValueError) as error:
        raise _failure(str(getattr(error, "reason", error)), path, data) from None


def _failure(reason: str, path: Path, data: DataSettings) -> InputError:
    return InputError(
        f"Could not download {data.url}: {reason}. Fetch the file some other way and save it as "
        f"{path}, or as {path.name} beside the config or in the folder named by HME_DATA_DIR. "
        f"{data.offline_hint or ''}".rstrip()
    )
