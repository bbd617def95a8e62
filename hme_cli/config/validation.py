"""Checks values against the annotations and bounds of the settings' dataclasses."""

import math
import operator
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import Field, fields, is_dataclass
from numbers import Real
from os import PathLike
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from hme_cli.config.document import Document
from hme_cli.config.settings import Settings
from hme_cli.errors import InputError, suggestion

_BOUNDS = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class _Expected(Exception):
    """Holds a description of the value that was wanted."""


def checked(document: Document) -> dict[str, Any]:
    """The document's settings as nested dicts of typed values."""
    return _section(document, document.content, Settings, "")


def build(values: Mapping[str, Any], section: Any = Settings) -> Any:
    """The dataclass that holds checked values, with defaults for the rest."""
    kinds = {field.name: _kind(field) for field in fields(section)}
    return section(
        **{
            name: build(value, kinds[name]) if isinstance(value, dict) else value
            for name, value in values.items()
        }
    )


def every_setting(section: Any = Settings, prefix: str = "") -> Iterator[tuple[str, Field[Any]]]:
    """Each dotted key that holds a value, with its declaration."""
    for field in fields(section):
        if is_dataclass(_kind(field)):
            yield from every_setting(_kind(field), f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field


def holds_list(key: str) -> bool:
    return any(name == key and get_origin(_kind(field)) is tuple for name, field in every_setting())


def choices(field: Field[Any]) -> tuple[str, ...]:
    """The values that a setting may take, if they are few."""
    return get_args(_kind(field)) if get_origin(_kind(field)) is Literal else ()


def _is_optional(field: Field[Any]) -> bool:
    return NoneType in get_args(field.type)


def _kind(field: Field[Any]) -> Any:
    """The annotation, less any `| None`."""
    return get_args(field.type)[0] if _is_optional(field) else field.type


def _section(document: Document, content: Any, section: Any, parent: str) -> dict[str, Any]:
    declared = {field.name: field for field in fields(section)}
    if content is None:
        return {}
    if not isinstance(content, Mapping):
        raise InputError(
            f"{document.place(parent)}: {parent or 'a config'} must hold `key: value` pairs, "
            f"with keys among {', '.join(declared)}."
        )
    values = {}
    for name, value in content.items():
        key = f"{parent}.{name}" if parent else str(name)
        if name not in declared:
            raise InputError(f"{document.place(key)}: unknown key {key}.{_advice(key, section)}")
        values[name] = _setting(document, value, declared[name], key)
    return values


def _advice(key: str, section: Any) -> str:
    """The nearest key: one of that name in another section, or a similar one in any section."""
    name = key.rpartition(".")[2]
    siblings = [field.name for field in fields(section)]
    keys = [known for known, _ in every_setting()]
    if key in keys:
        return " Nest it under its section."
    if elsewhere := [known for known in keys if known.endswith(f".{name}")]:
        return f" Did you mean {elsewhere[0]!r}?"
    return suggestion(name, siblings) or f" The keys here are {', '.join(siblings)}."


def _setting(document: Document, value: Any, field: Field[Any], key: str) -> Any:
    kind = _kind(field)
    if value is None and _is_optional(field):
        return None
    if is_dataclass(kind):
        return _section(document, value, kind, key)
    try:
        return _convert(value, kind, field.metadata)
    except _Expected as wanted:
        given = "empty" if value is None else repr(value)[:80]
        raise InputError(f"{document.place(key)}: {key} must be {wanted}, not {given}.") from None


def _convert(value: Any, kind: Any, bounds: Mapping[str, Any]) -> Any:
    if get_origin(kind) is tuple:
        return _tuple(value, get_args(kind), bounds)
    if get_origin(kind) is Literal:
        if "true" in get_args(kind):
            value = str(_TRUTHS.get(str(value).lower(), value))
        if not isinstance(value, str) or value.lower() not in get_args(kind):
            raise _Expected("one of " + ", ".join(map(repr, get_args(kind))))
        return value.lower()
    if kind is bool:
        if str(value).lower() not in _TRUTHS:
            raise _Expected("true or false")
        return _TRUTHS[str(value).lower()]
    if kind is str:
        if not isinstance(value, str | Real | PathLike):
            raise _Expected("text (quote a name that holds brackets or a colon)")
        return str(value)
    return _bounded(_number(value, kind), bounds)


def _tuple(value: Any, kinds: tuple[Any, ...], bounds: Mapping[str, Any]) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        value = [] if value is None else [value]
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(value)
    if len(value) != len(kinds):
        raise _Expected(f"a list of {len(kinds)} values")
    return tuple(_convert(item, kind, bounds) for item, kind in zip(value, kinds, strict=True))


def _number(value: Any, kind: type) -> float:
    if isinstance(value, str | Real) and not isinstance(value, bool):
        if kind is int:
            with suppress(ValueError):
                return int(str(value))  # exact, however long
        with suppress(ValueError):
            number = float(value)
            if math.isfinite(number) and kind(number) == number:
                return kind(number)
    raise _Expected("a whole number" if kind is int else "a finite number")


def _bounded(number: float, bounds: Mapping[str, Any]) -> float:
    for name, holds in _BOUNDS.items():
        if bounds.get(name) is not None and not holds(number, bounds[name]):
            raise _Expected(f"{name.replace('_', ' ')} {bounds[name]}")
    return number
