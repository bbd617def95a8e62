"""Downloads a training table that a config names, and verifies its checksum."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from threading import Thread
from typing import Any

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.files import cache_folder, replacing
from hme_cli.limits import MAX_TABLE_BYTES
from hme_cli.messages import say
from hme_cli.tables.formats.source import BLOCK_BYTES

TIMEOUT_SECONDS = 8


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

    try:
        with _response(url) as response:
            while block := response.read(BLOCK_BYTES):
                yield block
    except (OSError, HTTPException, ValueError) as error:
        raise _failure(str(getattr(error, "reason", error)), path, data) from None


def _response(url: str) -> Any:
    """Opened in a thread, since a socket's timeout does not cover the look-up of a host's name."""
    from concurrent.futures import Future
    from urllib.request import urlopen

    outcome: Future[Any] = Future()

    def request() -> None:
        try:
            outcome.set_result(urlopen(url, timeout=TIMEOUT_SECONDS))
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=request, daemon=True).start()
    try:
        return outcome.result(TIMEOUT_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"no answer in {TIMEOUT_SECONDS} seconds") from None


def _failure(reason: str, path: Path, data: DataSettings) -> InputError:
    return InputError(
        f"Could not download {data.url}: {reason}. Fetch the file some other way and save it as "
        f"{path}, or as {path.name} beside the config or in the folder named by HME_DATA_DIR. "
        f"{data.offline_hint or ''}".rstrip()
    )
