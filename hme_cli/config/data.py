"""The `data` section: which file to read, how to read it and what its columns are for."""

import re
from dataclasses import dataclass
from typing import Literal

from hme_cli.config.fields import setting
from hme_cli.errors import InputError

DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class DataSettings:
    train: str | None = setting(None, "the training table")
    url: str | None = setting(None, "where to download `train` from if it is not found")
    sha256: str | None = setting(None, "the checksum that `train` must have")
    offline_hint: str | None = setting(None, "advice to add to the error if the download fails")
    test: str | None = setting(None, "a table to score the chosen model on")
    train_rows: tuple[int, int] | None = setting(
        None, "half-open range of rows to train on", at_least=0
    )
    test_rows: tuple[int, int] | None = setting(
        None, "half-open range of rows to test on", at_least=0
    )
    targets: tuple[str, ...] = setting((), "the columns to predict")
    inputs: tuple[str, ...] = setting(
        (), "columns or terms to predict from; empty: all usable ones"
    )
    exclude: tuple[str, ...] = setting((), "columns to leave out")
    categorical: tuple[str, ...] = setting((), "columns whose values are levels, even if numbers")
    missing_values: tuple[str, ...] = setting((), "extra markers of a missing value, such as -200")
    gate_inputs: tuple[str, ...] = setting((), "the inputs that may split; empty: all")
    expert_inputs: tuple[str, ...] = setting((), "the inputs that may predict; empty: all")
    weights: str | None = setting(None, "a column of row weights; 2 equals a repeated row")
    target_steps: tuple[float, ...] = setting(
        (), "the step that each target is rounded to, 0 for none; empty: detect", at_least=0
    )
    delimiter: str | None = setting(None, "comma, semicolon, tab, pipe, space or one character")
    decimal: Literal[".", ","] | None = setting(None, "the decimal mark")
    encoding: str | None = setting(None, "the text encoding, such as cp1252")
    has_header: bool | None = setting(None, "whether the first row names the columns")
    skip_lines: int | None = setting(None, "how many lines lie above the table", at_least=0)
    sheet: str | None = setting(None, "the sheet of a workbook, by name or by position from 1")
    adapt: bool = setting(True, "transform, screen or set aside the inputs that are not listed")
    exposure: str | None = setting(None, "a column that multiplies a count's rate")
    trials: str | None = setting(None, "a column with the totals of a binomial target")
    censored: str | None = setting(None, "a column: 1 if the true target is higher, -1 if lower")
    groups: str | None = setting(None, "a column; rows that share a value share an expert")
    rescale_weights: bool = setting(False, "scale the weights to average 1, as a survey's need")
    not_missing: tuple[str, ...] = setting((), "usual markers, such as NA, that are values here")
    shared_inputs: tuple[str, ...] = setting((), "inputs with one coefficient for all experts")
    order: tuple[str, ...] = setting((), "a text target's labels from low to high")
    upper: str | None = setting(None, "a column: the true target is between the target and this")
    event: str | None = setting(None, "a column: 1 if the target was observed, 0 if it is higher")

    def __post_init__(self) -> None:
        for key, rows in (("train_rows", self.train_rows), ("test_rows", self.test_rows)):
            if rows and rows[0] >= rows[1]:
                raise InputError(f"data.{key} is {list(rows)}, which holds no rows.")
        if self.url and not self.sha256:
            raise InputError("data.url needs data.sha256, to verify the download.")
        if self.url and not self.url.lower().startswith(("https://", "http://")):
            raise InputError(f"data.url must begin with https:// or http://, not {self.url!r}.")
        if self.sha256 and not re.fullmatch("[0-9a-fA-F]{64}", self.sha256):
            raise InputError(f"data.sha256 must be 64 hexadecimal digits, not {self.sha256!r}.")
        if self.separator is not None and not re.fullmatch(r"[\t -!#-/:-@\[-`{-~]", self.separator):
            raise InputError(
                f"data.delimiter (--delimiter) must be one of {', '.join(DELIMITER_NAMES)}, "
                f"or one punctuation mark, not {self.delimiter!r}."
            )
        if both := [marker for marker in self.not_missing if marker in self.missing_values]:
            raise InputError(
                f"{both[0]!r} is in both data.missing_values (--missing) and data.not_missing "
                "(--not-missing). Remove it from one."
            )
        if len(ends := [key for key in ("censored", "event", "upper") if getattr(self, key)]) > 1:
            raise InputError(
                f"data.{ends[0]} (--{ends[0]}) and data.{ends[1]} (--{ends[1]}) both say where the "
                "true target lies. Give only one of them."
            )
        if self.encoding is not None:
            _check_encoding(self.encoding)

    @property
    def separator(self) -> str | None:
        """The character that `delimiter` stands for."""
        if self.delimiter is None:
            return None
        return DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter.replace("\\t", "\t"))


def _check_encoding(name: str) -> None:
    try:
        "text".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"data.encoding (--encoding) must name a text encoding, such as utf-8 or cp1252, "
            f"not {name!r}."
        ) from None
