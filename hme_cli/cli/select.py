"""`hme select`: search the architectures, rank them, and write the chosen model."""

import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, get_args

import click

from hme_cli.cli.lists import comma_separated
from hme_cli.cli.reading import reading_options
from hme_cli.config.settings import FamilyName, Gating, PriorName, SearchSettings, Strategy

# The flags that stand for a config key, by the name of their parameter.
_KEYS = {
    "data": "data.train",
    "out": "output.dir",
    "task": "model.task",
    "family": "model.family",
    "gating": "model.gating",
    "prior": "model.prior.name",
    **{name: f"data.{name}" for name in ("gate_inputs", "expert_inputs", "shared_inputs")},
    **{name: f"data.{name}" for name in ("exposure", "trials", "censored", "groups")},
    **{name: f"data.{name}" for name in ("event", "upper", "order", "adapt")},
    **{name: f"data.{name}" for name in ("categorical", "weights", "rescale_weights")},
    "method": "inference.method",
    **{name: f"data.{name}" for name in ("targets", "inputs", "exclude", "test")},
    **{name: f"search.{name}" for name in ("strategy", "max_depth", "min_experts", "max_experts")},
    **{name: f"search.{name}" for name in ("topologies", "restarts", "forest", "seed", "folds")},
}
_THREADS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
_TINY_JOB = 50_000  # the table's bytes times the restarts


def _seconds(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", text):
        seconds = float(match[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:(\d+):)?(\d+):(\d\d)", text):
        seconds = 3600 * int(match[1] or 0) + 60 * int(match[2]) + int(match[3])
    if not seconds:
        raise click.BadParameter(f"{text!r} is not a time such as 90, 45s, 30m, 2h or 1:30:00.")
    return seconds


def _columns(flag: str, meaning: str) -> Callable[..., Any]:
    return click.option(flag, multiple=True, metavar="A,B", callback=comma_separated, help=meaning)


@click.command("select")
@click.argument("data", required=False, type=click.Path(readable=False))
@click.option("--config", type=click.Path(readable=False), metavar="FILE", help="A YAML config.")
@click.option(
    "--target",
    "targets",
    multiple=True,
    metavar="COL",
    help="A column to predict, or A,B. Repeatable.",
)
@_columns("--inputs", "The columns to predict from. Default: all usable ones.")
@_columns("--exclude", "Columns to leave out.")
@_columns("--gate-inputs", "The inputs that may split. Default: all.")
@_columns("--expert-inputs", "The inputs that may predict. Default: all.")
@_columns("--shared-inputs", "Inputs with one coefficient for all experts.")
@_columns("--order", "A text target's labels, from low to high.")
@_columns("--categorical", "Columns whose values are levels, even if numbers.")
@click.option(
    "--adapt/--no-adapt",
    default=None,
    help="Let the bound transform inputs or set them aside (the default), or not.",
)
@click.option(
    "--family",
    type=click.Choice(get_args(FamilyName)),
    metavar="NAME",
    help=f"The experts' distribution: {', '.join(get_args(FamilyName))}. Default: auto.",
)
@click.option(
    "--gating",
    type=click.Choice(get_args(Gating)),
    help="Gates choose an expert (the default), ignore the inputs, or mix the experts' means.",
)
@click.option(
    "--prior",
    type=click.Choice(get_args(PriorName)),
    help="weak suits each role; auto, the default, is that, or the paper's with --no-adapt.",
)
@click.option("--weights", metavar="COL", help="Row weights; 2 equals a repeated row.")
@click.option(
    "--rescale-weights/--no-rescale-weights",
    default=None,
    help="Take the weights as relative, as a survey's are. Default: no.",
)
@click.option("--exposure", metavar="COL", help="Multiplies a count's rate.")
@click.option("--trials", metavar="COL", help="The totals of a binomial target.")
@click.option("--censored", metavar="COL", help="1 if the true target is higher, -1 if lower.")
@click.option("--event", metavar="COL", help="1 if the target was observed, 0 if it is higher.")
@click.option("--upper", metavar="COL", help="The true target is between the target and this.")
@click.option("--groups", metavar="COL", help="Rows that share a value share an expert.")
@click.option("--folds", type=int, metavar="K", help="Cross-validate the whole selection.")
@click.option("--test", type=click.Path(readable=False), metavar="FILE", help="Rows to score on.")
@click.option(
    "--task",
    type=click.Choice(["auto", "regression", "classification"]),
    help="auto, the default, takes a text target for classes.",
)
@click.option(
    "--strategy",
    type=click.Choice(get_args(Strategy)),
    help="Try every tree (the default), or find large ones by greedy or random moves.",
)
@click.option("--max-depth", type=int, metavar="D", help="Deepest tree; 3 if no limit is given.")
@click.option("--min-experts", type=int, metavar="M", help="Fewest experts.")
@click.option("--max-experts", type=int, metavar="M", help="Most experts.")
@click.option(
    "--topology", "topologies", multiple=True, metavar="T", help="A tree to try. Repeatable."
)
@click.option("--restarts", type=int, metavar="N", help="Starts of each tree. Default: 50.")
@click.option(
    "--method", type=click.Choice(["tight", "paper"]), help="Which bound. Default: tight."
)
@click.option("--forest", type=int, metavar="N", help="Also average N trees, in forest.npz.")
@click.option("--seed", type=int, metavar="S", help="The source of all randomness. Default: 0.")
@click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Any config key. Repeatable."
)
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1),
    metavar="N",
    help="Worker processes. Default: the cores that this job has.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: tcp://host:8786.")
@click.option(
    "--time-limit",
    callback=_seconds,
    metavar="TIME",
    help="Stop after 90 (seconds), 30m or 2h, with the best so far.",
)
@click.option(
    "--out",
    type=click.Path(readable=False),
    metavar="DIR",
    help="The run folder. Default: runs/<config or data name>.",
)
@click.option("--force", is_flag=True, help="Start over in a folder that holds another run.")
@click.option("--dry-run", is_flag=True, help="Read the data and count the work, but fit nothing.")
@click.option("--quiet", "-q", is_flag=True, help="Print only the ranking, warnings and errors.")
@reading_options
@click.pass_context
def command(
    context: click.Context,
    config: str | None,
    assignments: tuple[str, ...],
    reading: dict[str, object],
    time_limit: float | None,
    **options: Any,
) -> None:
    """Fit trees to the table DATA, rank them, and save the best.

    Flags beat the config. If the job is stopped, the same command carries on.

    \b
    Examples:
      hme select data.csv --target y
      hme select --config kin8nm.yaml --forest 16
    """
    from hme_cli.config.loading import read_given
    from hme_cli.execution.stopping import Stopped, Stopper

    began, stopper = time.monotonic(), Stopper()
    flags = {key: options.pop(name) for name, key in _KEYS.items()}
    overrides = {key: value for key, value in flags.items() if value not in (None, (), [])}
    overrides |= {f"data.{key}": value for key, value in reading.items()}
    if "numpy" not in sys.modules:  # idle BLAS threads spin, on the cores that the workers need
        os.environ.update({f"{name}_THREADS": "1" for name in _THREADS})
    with stopper.listening(time_limit), ExitStack() as stack:
        try:
            with stopper.interruptible():
                given = read_given(config, overrides, assignments)
            if not (options["scheduler"] or options["dry_run"] or _looks_tiny(given.values)):
                _wake_workers(options["jobs"], stack)
            from hme_cli.cli.search_job import Job

            context.exit(Job(given, stopper, began, **options).run())
        except Stopped as stop:
            from hme_cli.cli.search_job import exit_early

            context.exit(exit_early(stop))


def _looks_tiny(given: dict[str, Any]) -> bool:
    """A guess, which decides only whether workers start before they are needed."""
    table = Path(given["data"].get("train") or "")
    restarts = given.get("search", {}).get("restarts") or SearchSettings.restarts
    return os.path.isfile(table) and table.stat().st_size * restarts < _TINY_JOB  # noqa: PTH113


def _wake_workers(jobs: int | None, stack: ExitStack) -> None:
    """They load Numba while this process loads the rest and reads the table."""
    from hme_cli import sharing
    from hme_cli.execution import pool
    from hme_cli.execution.cores import available_cores

    jobs = jobs or available_cores()
    if jobs > 1 and pool.possible() and sharing.possible():
        stack.enter_context(pool.Calls([int], jobs))  # its result is never read, so they end too
