"""Settings from a config file, then `--set`, then flags; and back to YAML."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import yaml

from hme_cli.config.document import NULLS, Document, parse_document, read_document
from hme_cli.config.locations import absolute, find_config, find_data
from hme_cli.config.settings import Settings
from hme_cli.config.validation import build, checked, holds_list
from hme_cli.errors import InputError
from hme_cli.messages import say

_PATH_KEYS = ("train", "test")
_DOWNLOAD_KEYS = ("url", "sha256", "offline_hint")
_SIZE_KEYS = ("min_experts", "max_experts", "max_depth", "topologies")


@dataclass(frozen=True)
class GivenSettings:
    """What the user said, before any default is filled in."""

    values: dict[str, Any]  # checked, and nested by section
    config: Path | None

    def settings(self, defaults: Mapping[str, Any] | None = None) -> Settings:
        """`defaults`, by dotted key, replace those that the settings declare."""
        declared = by_key(Settings())
        earlier = (
            _single(key, value, "A default in run.json")
            for key, value in (defaults or {}).items()
            if value != declared.get(key, value)
        )
        values = reduce(_merged, [{}, *earlier, self.values])
        try:
            return build(values)
        except InputError as error:
            raise InputError(f"{self.config}: {error}" if self.config else str(error)) from None


def load_settings(
    config: str | None, overrides: Mapping[str, object], assignments: Sequence[str] = ()
) -> Settings:
    return read_given(config, overrides, assignments).settings()


def read_given(
    config: str | None, overrides: Mapping[str, object], assignments: Sequence[str] = ()
) -> GivenSettings:
    """`overrides` are flags' values by dotted key; `assignments` are `section.key=value`."""
    given: dict[str, Any] = {"data": {}}
    for assignment in assignments:
        given = _merged(given, _assigned(assignment))
    for key, value in overrides.items():
        given = _merged(given, _single(key, value, "The command line"))
    if "name" in given.get("model", {}).get("prior", {}):  # it beats a saved config's pair
        given = _merged({"model": {"prior": {"a": None, "b": None}}}, given)
    for key in _PATH_KEYS:
        if given["data"].get(key):
            given["data"][key] = absolute(given["data"][key])

    path = find_config(config) if config else None
    values = _with_config(path, given) if path else given
    output = values.setdefault("output", {})
    if not output.get("dir"):
        output["dir"] = f"runs/{_run_name(config or values['data'].get('train') or '-')}"
    return GivenSettings(values, path)


def settings_by_key(values: Mapping[str, object], source: str) -> Settings:
    """Validate values given by dotted key. `source` names them in errors."""
    return build(reduce(_merged, (_single(key, values[key], source) for key in values), {}))


def by_key(settings: Settings) -> dict[str, Any]:
    """Every setting but the run folder, by dotted key, as JSON would give it back."""

    def walk(section: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in section.items():
            if isinstance(value, dict):
                yield from walk(value, f"{prefix}{name}.")
            elif prefix + name != "output.dir":
                yield prefix + name, value

    return dict(walk(json.loads(json.dumps(asdict(settings))), ""))


def dump_settings(settings: Settings) -> str:
    """Every setting, as a config that repeats the run."""
    sections = asdict(settings)
    return "".join(
        f"{name}:\n" + "".join(f"  {key}: {as_yaml(value)}\n" for key, value in section.items())
        for name, section in sections.items()
    )


def as_yaml(value: object) -> str:
    """A value on one line."""
    options: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "width": 2**31}
    text = yaml.safe_dump([value], allow_unicode=True, **options)
    if len(text.splitlines()) > 1 or "\xa0" in text:  # these survive only as escapes
        text = yaml.safe_dump([value], default_style='"', **options)
    return text.strip()[1:-1]


def _with_config(path: Path, given: dict[str, Any]) -> dict[str, Any]:
    """The config's values, overlaid with those given on the command line."""
    values = checked(read_document(path, str(path)))
    if "train" in given["data"]:
        values = _merged(values, {"data": dict.fromkeys(_DOWNLOAD_KEYS)})
    if _blends(given) and not _blends(values):
        search = values.get("search", {})
        if dropped := [key for key in _SIZE_KEYS if search.pop(key, None) not in (None, ())]:
            keys = ", ".join(f"search.{key}" for key in dropped)
            say(f"Note: ignoring {keys} in {path.name}, which is a config for switching trees.")
    values = _merged(values, given)
    data = values["data"]
    for key in _PATH_KEYS:
        if data.get(key) and key not in given["data"]:
            data[key] = find_data(data[key], path, key, key == "train" and bool(data.get("url")))
    return values


def _blends(values: Mapping[str, Any]) -> bool:
    return bool(values.get("model", {}).get("gating") == "blend")


def _assigned(assignment: str) -> dict[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    source = f"--set {assignment[:80]}"
    if not equals:
        raise InputError(f"{source}: write it as section.key=value, such as search.restarts=10.")
    value: object = text
    if text.startswith(("[", "{", "'", '"')):
        value = parse_document(text, source).content
    elif text in NULLS:
        value = None
    elif holds_list(key):
        value = [item.strip() for item in text.split(",")]
    return _single(key, value, source)


def _single(key: str, value: object, source: str) -> dict[str, Any]:
    """One checked value, nested as its dotted key says."""
    for name in reversed(key.split(".")):
        value = {name: value}
    return checked(Document(value, source, {}))


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for name, value in above.items():
        both_sections = isinstance(value, dict) and isinstance(below.get(name), dict)
        merged[name] = _merged(below[name], value) if both_sections else value
    return merged


def _run_name(source: str) -> str:
    path = Path(source)
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz"):
        path = path.with_suffix("")
    return "stdin" if source == "-" else path.stem
