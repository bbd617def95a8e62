"""Runs the named benchmarks, or all, and prints a table of figures and targets."""

import os
import tempfile
from contextlib import chdir
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from scripts.benchmarks import inner_loop, rivals, scale, search, start_up
from scripts.benchmarks.measuring import hme

BENCHMARKS = {
    "iteration": inner_loop.iteration,
    "kin8nm": search.kin8nm,
    "warm": search.warm_starts,
    "cores": search.cores,
    "journal": search.journal,
    "growth": search.growth,
    "rivals": rivals.compare,
    "commands": start_up.commands,
    "cold": start_up.cold_cache,
    "long": scale.long_table,
    "wide": scale.wide_table,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
def main(names: tuple[str, ...]) -> None:
    """Needs HME_DATA_DIR to hold kin8nm.csv and uci/. All of it takes about half an hour."""
    if not os.environ.get("HME_DATA_DIR"):
        raise click.UsageError("Set HME_DATA_DIR to the folder that holds kin8nm.csv and uci/.")
    os.environ["HME_DATA_DIR"] = str(Path(os.environ["HME_DATA_DIR"]).resolve())
    print("| work | measured | target | met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), threadpool_limits(1):
        hme("select", "--config", "toy.yaml", "--restarts", 1)  # warms the compile cache
        for name in names or BENCHMARKS:
            for work, measured, target, met in BENCHMARKS[name]():
                verdict = "" if met is None else "yes" if met else "NO"
                print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
