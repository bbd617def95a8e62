"""YAML as nested dicts and lists of text.

No scalar is given a type here. The setting that receives it decides, so `1e-4` can be a number and
`NO` a column name, whatever YAML 1.1 says.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import yaml

from hme_cli.errors import InputError
from hme_cli.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES

NULLS = ("", "~", "null", "Null", "NULL")
_COMMENT = re.compile(r"""^\s*#.*|\s#[^"']*$""")
_FENCE = re.compile(r"(?m)^```\w*[ \t]*(?=\r?$)")  # around a config that was copied from Markdown


class Document(NamedTuple):
    """Values that are not yet validated, and where they came from."""

    content: Any
    source: str
    lines: dict[str, int]  # by dotted key

    def place(self, key: str) -> str:
        return f"{self.source}, line {self.lines[key]}" if key in self.lines else self.source


def read_document(path: Path, source: str) -> Document:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config {source}: {error.strerror}.") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"{source} exceeds the limit of {MAX_CONFIG_BYTES:,} bytes for a config.")
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = raw.decode(encoding, "replace")
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:  # which does no harm in a comment
        for line, content in enumerate(text.split("\n"), 1):
            if "\ufffd" in _COMMENT.sub("", content):
                raise InputError(
                    f"{source}, line {line}: not UTF-8. Save the config as UTF-8."
                ) from None
    return parse_document(_FENCE.sub("", text).replace("\xa0", " "), source)


def parse_document(text: str, source: str) -> Document:
    builder = _Builder(text, source)
    try:
        return Document(builder.document(), source, builder.lines)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        advice = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{source}, line {line}: not YAML: {error.problem}.{advice}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not YAML: {str(error).splitlines()[0]}.") from None


class _Builder:
    """Builds values from the parser's events, and so meets a limit before doing the work."""

    def __init__(self, text: str, source: str) -> None:
        self.events = yaml.parse(text, Loader=yaml.BaseLoader)
        self.source = source
        self.lines: dict[str, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}  # each value with its size
        self.size = 0

    def document(self) -> Any:
        content = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                if content is not None:
                    self.refuse(event, "a second YAML document begins. A config holds one")
                content = self.value(next(self.events), "", 0)
        return content

    def value(self, event: Any, key: str, depth: int, nullable: bool = True) -> Any:
        if depth > MAX_CONFIG_DEPTH:
            self.refuse(event, f"nested beyond the limit of {MAX_CONFIG_DEPTH} levels")
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            self.refuse(event, f"the tag {event.tag!r} has no meaning here. Remove it")
        size_before = self.size
        self.grow(event, 1)
        content: Any
        if isinstance(event, yaml.MappingStartEvent):
            content = self.mapping(key, depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            content = self.sequence(key, depth + 1)
        else:
            content = None if nullable and not event.style and event.value in NULLS else event.value
        if event.anchor:
            self.anchors[event.anchor] = content, self.size - size_before
        return content

    def mapping(self, parent: str, depth: int) -> dict[str, Any]:
        content: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse(event, "a key must be a plain name")
            key = f"{parent}.{event.value}" if parent else event.value
            if event.value in content:
                self.refuse(event, f"{key} is a duplicate of line {self.lines[key]}. Keep one")
            self.lines[key] = _line(event)
            content[event.value] = self.value(next(self.events), key, depth)
        return content

    def sequence(self, key: str, depth: int) -> list[Any]:
        content = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            content.append(self.value(event, key, depth, nullable=False))
        return content

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            self.refuse(event, f"the alias *{event.anchor} names no finished anchor")
        content, size = self.anchors[event.anchor]
        self.grow(event, size)
        return content

    def grow(self, event: Any, size: int) -> None:
        self.size += size
        if self.size > MAX_CONFIG_VALUES:
            self.refuse(event, f"beyond the limit of {MAX_CONFIG_VALUES:,} values and aliases")

    def refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.source}, line {_line(event)}: {problem}.")


def _line(event: Any) -> int:
    return event.start_mark.line + 1
