"""A config that explains itself, for the user to edit."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from hme_cli.config.loading import as_yaml
from hme_cli.config.settings import Settings
from hme_cli.config.validation import choices

_WIDTH = 100
_MEANING_COLUMN = 32
# The settings that most users change. The others are commented out while at their defaults.
_SHOWN = {"task", "strategy", "restarts", "seed", "method"}


def commented_config(settings: Settings, remarks: Sequence[str]) -> str:
    lines = ["# Run this with: hme select --config FILE", "#"]
    for remark in remarks:
        lines += textwrap.wrap(
            _inert(remark), _WIDTH, initial_indent="# ", subsequent_indent="#     "
        )
    for section in fields(settings):
        lines += ["", f"{section.name}:", *_section(getattr(settings, section.name), "  ")]
    return "\n".join(lines) + "\n"


def _section(section: Any, indent: str) -> Iterator[str]:
    for field in fields(section):
        value = getattr(section, field.name)
        if is_dataclass(value):
            yield f"{indent}{field.name}:"
            yield from _section(value, indent + "  ")
            continue
        meaning = field.metadata["meaning"]
        if options := choices(field):
            meaning += f" ({' | '.join(options)})"
        mark = "" if field.name in _SHOWN or value != field.default else "# "
        line = f"{indent}{mark}{field.name}: {as_yaml(value)}"
        if len(line) > _WIDTH and isinstance(value, tuple):
            yield f"{indent}{field.name}:".ljust(_MEANING_COLUMN) + f"  # {meaning}"
            yield from (f"{indent}  - {as_yaml(item)}" for item in value)
        else:
            yield f"{line.ljust(_MEANING_COLUMN)}  # {meaning}"


def _inert(text: str) -> str:
    """Spell out whatever could end a comment, or be refused by YAML."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
