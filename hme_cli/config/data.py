"""The `data` section: which file to read, how to read it and what its columns are for."""

from dataclasses import dataclass

from hme_cli.config.fields import setting


@dataclass(frozen=True)
class DataSettings:
    train: str | None = setting(None, "the training table")
    url: str | None = setting(None, "where to download `train` from if it is not found")
    sha256: str | None = setting(None, "the checksum that `train` must have")
    test: str | None = setting(None, "a table to score the chosen model on")
    train_rows: tuple[int, int] | None = setting(None, "half-open range of rows to train on")
    test_rows: tuple[int, int] | None = setting(None, "half-open range of rows to test on")
    targets: tuple[str, ...] = setting((), "the columns to predict")
    inputs: tuple[str, ...] = setting((), "the columns to predict from; empty: all usable ones")
    exclude: tuple[str, ...] = setting((), "columns to leave out")
    categorical: tuple[str, ...] = setting((), "columns whose values are levels, even if numbers")
    missing_values: tuple[str, ...] = setting((), "extra markers of a missing value, such as -200")
    gate_inputs: tuple[str, ...] = setting((), "the inputs that may split; empty: all")
    expert_inputs: tuple[str, ...] = setting((), "the inputs that may predict; empty: all")
    weights: str | None = setting(None, "a column of row weights; 2 equals a repeated row")
