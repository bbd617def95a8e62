"""Where a config, and the data that it names, are looked for."""

import os
from collections.abc import Iterator
from pathlib import Path

from hme_cli.errors import InputError, suggestion
from hme_cli.files import bundled, cache_folder
from hme_cli.messages import say


def find_config(name: str) -> Path:
    """The file of that name, or else the bundled config of that name."""
    if Path(name).exists():
        return Path(name)
    shipped = {path.name: path for path in sorted(bundled("configs").glob("*.yaml"))}
    if path := shipped.get(name) or shipped.get(f"{name}.yaml"):
        say(f"There is no {name} in this folder; using the bundled config {path}.")
        return path
    raise InputError(
        f"The config {name} does not exist.{suggestion(Path(name).name, shipped)} "
        f"The bundled configs are {', '.join(shipped)}."
    )


def absolute(name: str | Path) -> str:
    """A path that works from any folder. A link keeps its name, and `-` is standard input."""
    if name == "-":
        return "-"
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib's fails without a home folder)
    return str(path.parent.resolve() / path.name)


def find_data(name: str, config: Path, key: str, downloadable: bool) -> str:
    """The path of a table that a config names. One that is yet to be downloaded is in the cache."""
    if name == "-":
        return name
    tried = []
    for path in _places(name, config, downloadable):
        if path.exists():
            return absolute(path)
        tried.append(absolute(path))
    if downloadable:
        return tried[-1]
    raise InputError(
        f"{config}: data.{key} names {name}, which does not exist. "
        f"Looked for {', '.join(dict.fromkeys(tried))}. "
        "Correct the path, or set HME_DATA_DIR to the folder that holds the file."
    )


def _places(name: str, config: Path, downloadable: bool) -> Iterator[Path]:
    path = Path(absolute(name) if name.startswith("~") else name)
    yield config.parent / path
    if folder := os.environ.get("HME_DATA_DIR"):
        yield Path(folder) / path
        if downloadable:  # its checksum identifies it, whatever folder the config expected
            yield Path(folder) / path.name
    yield cache_folder() / (path.name if downloadable else path)
