"""Runs the named benchmarks, or all, and prints a table of figures."""

import os
import shlex
import tempfile
from contextlib import chdir
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from scripts.benchmarks import everyday, inner_loop, rivals, scale, search, start_up, steadiness
from scripts.benchmarks.measuring import HME, Options, hme, install

BENCHMARKS = {
    "iteration": inner_loop.iteration,
    "kin8nm": search.kin8nm,
    "tables": search.tables,
    "seeds": steadiness.seeds,
    "strategies": search.strategies,
    "cores": search.cores,
    "rivals": rivals.compare,
    "commands": start_up.commands,
    "cold": start_up.cold_cache,
    "long": scale.long_table,
    "wide": scale.wide_table,
    "levels": scale.many_levels,
    "groups": scale.many_groups,
    "trees": everyday.trees,
    "forests": everyday.forests,
    "forest-speed": everyday.forest_speed,
    "family": everyday.family_choice,
    "quantiles": everyday.quantiles,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--against", metavar="COMMIT", help="Time this commit too, where it can do the work.")
@click.option(
    "--peers", metavar="COMMAND", help="Times CatBoost: `COMMAND FOLDER` prints peers.json."
)
@click.option(
    "--cap", type=float, help="In `trees`, stop that commit at this multiple of our time."
)
def main(names: tuple[str, ...], against: str | None, peers: str | None, cap: float | None) -> None:
    """Needs HME_DATA_DIR to hold kin8nm.csv and the folders of public tables."""
    if not os.environ.get("HME_DATA_DIR"):
        raise click.UsageError("Set HME_DATA_DIR to the folder that holds the public data.")
    os.environ["HME_DATA_DIR"] = str(Path(os.environ["HME_DATA_DIR"]).resolve())
    words = [str(Path(w).absolute()) if Path(w).exists() else w for w in shlex.split(peers or "")]
    options = Options(against and install(against), words or None, cap)
    print("| work | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):
        for number, program in enumerate(filter(None, [HME, options.earlier])):  # to compile
            hme("select", "--config", "toy.yaml", "--restarts", 1, "--out", number, program=program)
        for name in names or BENCHMARKS:
            for work, measured in BENCHMARKS[name](options):
                print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
