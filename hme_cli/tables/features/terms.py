"""Terms such as log(a), a^2, a:b and weekday(d). They are parsed, and never evaluated as code."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_FACTORS, MAX_MAGNITUDE
from hme_cli.messages import shortened
from hme_cli.model.arrays import Floats
from hme_cli.model.cycles import PARTS, Cycle
from hme_cli.model.schema import Factor
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.names import has_name, match_names, tidy
from hme_cli.tables.table import Table

Term = tuple[Factor, ...]

_NUMBER = r"(?:[0-9]{1,30}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
_CALL = re.compile(r"(?is)(log|ln|sqrt|I|weekday|month|season|hour) ?\((.*)\)")
_POWER = re.compile(rf"(?s)(.*)(?:\^|\*\*) ?(-?{_NUMBER})")
_SHIFT = re.compile(rf"(?s)(.*?) ?([-+]) ?({_NUMBER})")
_SYNTAX = re.compile(
    r"(?i)\b(?:log|ln|sqrt|weekday|month|season|hour)\s*\(|(?:\^|\*\*)\s*-?[0-9.]+|:"
)
_FORMS = (
    "A term is log(a), log(a+1), sqrt(a), a^2, a product of these such as a:b, or a date's "
    "weekday(d), month(d), season(d) or hour(d)."
)


def names_within(text: str) -> list[str]:
    """The likely names of a term's columns, for when the table's header is still to be found."""
    parts = _SYNTAX.split(text)
    return [name for part in parts if (name := part.strip(" ()"))] if len(parts) > 1 else []


def looks_like_term(text: str) -> bool:
    return re.search(r"\w ?\(.*\)|[:^*]", text[:1000]) is not None


def parse_term(text: str, table: Table, key: str) -> Term:
    """Where a column's own name holds a colon or a bracket, the longest name wins."""
    parts, factors = tidy(text).split(":"), list[Factor]()
    while parts and len(factors) <= MAX_FACTORS:
        for length in range(min(len(parts), MAX_FACTORS), 0, -1):
            found = _factors(":".join(parts[:length]).strip(), table)
            if found and has_name(found[0].column, table.names):
                break
        if not found:
            raise InputError(f"{key}: cannot read the term {shortened(text)!r}. {_FORMS}")
        try:
            purpose = f"in the term {shortened(text)!r} of {key}"
            (column,) = match_names([found[0].column], table.names, table.source, purpose)
        except InputError as error:
            raise InputError(f"{error} {_FORMS}") from None
        factors += [replace(factor, column=column) for factor in found]
        parts = parts[length:]
    if len(factors) > MAX_FACTORS:
        raise InputError(f"{key}: {shortened(text)!r} has over {MAX_FACTORS} factors. Use fewer.")
    return tuple(factors)


def _factors(text: str, table: Table, depth: int = 0) -> Term:
    """What lies between colons: one factor, or a logarithm several times. Empty if it is bad."""
    if not text or depth > 2:
        return ()
    if has_name(text, table.names):
        return (Factor(text),)
    if power := _POWER.fullmatch(text):
        base, exponent = _factors(power[1].strip(), table, depth + 1), float(power[2])
        if len(base) != 1 or not exponent or base[0].function in PARTS:
            return ()
        if base[0].function == "log":
            return base * int(exponent) if exponent in range(1, MAX_FACTORS + 1) else ()
        return (replace(base[0], power=exponent),) if base[0].power == 1 else ()
    call = _CALL.fullmatch(text)
    if call and call[1].lower() == "i":  # as R wraps a power
        return _factors(call[2].strip(), table, depth + 1)
    if call and (cycle := call[1].lower()) in PARTS:
        return (Factor(call[2].strip(), cast(Cycle, cycle)),)
    if call:
        factor = _shifted(call[2].strip(), table)
        is_root = call[1].lower() == "sqrt"
        return (replace(factor, power=0.5) if is_root else replace(factor, function="log"),)
    if text[0] + text[-1] == "()":
        return (_shifted(text[1:-1].strip(), table),)
    return (Factor(text),)


def _shifted(text: str, table: Table) -> Factor:
    shift = None if has_name(text, table.names) else _SHIFT.fullmatch(text)
    return Factor(shift[1], shift=float(shift[2] + shift[3])) if shift else Factor(text)


def canonical(factors: Sequence[Factor]) -> Term:
    """The same for a:b as for b:a."""
    return tuple(sorted(factors, key=repr))


def term_values(
    rows: TableRows, name: str, factors: Sequence[Factor], is_level: Callable[[Factor], Floats]
) -> Floats:
    """The product of the factors; NaN where a cell is missing."""
    product: Any = 1.0
    for factor in factors:
        values = is_level(factor) if factor.function == "level" else _checked(rows, name, factor)
        product = product * values
        if (wrong := np.flatnonzero(np.abs(product) > MAX_MAGNITUDE)).size:
            raise InputError(
                f"{rows.place(wrong[0])}: column {factor.column!r} takes the term {name!r} beyond "
                f"the limit of {MAX_MAGNITUDE:g}. Correct the cell, or rescale the column."
            )
    return product


def _checked(rows: TableRows, name: str, factor: Factor) -> Floats:
    cells = rows.numbers(factor.column)
    values = factor.of(cells)
    undefined = np.isnan(values) | (np.isinf(values) & (cells + factor.shift <= 0))
    if (wrong := np.flatnonzero(undefined & ~np.isnan(cells))).size:
        shift = f"log({factor.column}+{1 - np.floor(np.nanmin(cells)):g})"
        other = f", or fit a term such as {shift}" if factor.function == "log" else ""
        raise InputError(
            f"{rows.place(wrong[0])}: the term {name!r} is not defined for {cells[wrong[0]]:.12g} "
            f"in column {factor.column!r}. Correct the cell, declare it missing with --missing"
            f"{other}."
        )
    return values
