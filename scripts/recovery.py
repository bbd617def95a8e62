"""Draw tables from known mixtures. Is the true number of experts chosen, and do intervals cover?

Each draw has new coefficients. With --flexmix, R's flexmix chooses by BIC on the same tables, told
the family and whether the experts' shares depend on the inputs.
"""

import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist
from scipy.special import expit
from scipy.stats import norm

from hme_cli import HMERegressor

LEVEL = 0.9


class Design(NamedTuple):
    experts: int
    rows: int
    inputs: int
    gap: float  # between the two nearest experts' coefficients, in units of noise or of log rate
    slope: float = 0.0  # of each gate, along a random direction
    family: str = "gaussian"


DESIGNS = {
    "one line, few rows": Design(1, 50, 2, 0),
    "one line, many rows": Design(1, 800, 3, 0),
    "one rate": Design(1, 250, 2, 0, family="poisson"),
    "two lines, few rows": Design(2, 60, 1, 4),
    "two close lines": Design(2, 350, 2, 2.5),
    "two lines, gated": Design(2, 120, 2, 3, 2.5),
    "two close lines, gated": Design(2, 450, 2, 2, 1.5),
    "two rates": Design(2, 200, 2, 0.8, family="poisson"),
    "three lines": Design(3, 240, 2, 4),
    "three lines, gated": Design(3, 240, 2, 4, 2.5),
    "three rates, gated": Design(3, 450, 2, 0.8, 2, "poisson"),
    "four lines, gated": Design(4, 600, 3, 4, 2.5),
}


class Table(NamedTuple):
    x: np.ndarray  # (rows, inputs)
    y: np.ndarray
    lines: np.ndarray  # (experts, 1 + inputs)
    gates: np.ndarray  # (experts − 1, 1 + inputs): gate k takes expert k from those that remain


class Result(NamedTuple):
    excess: int  # experts beyond the true number
    experts: list[bool]  # whether each coefficient's interval covers; none if the size is wrong
    gates: list[bool]  # likewise, for two experts, whose tree cannot be another


def draw(design: Design, seed: int) -> Table:
    experts, rows, inputs, gap, slope, family = design
    rng = np.random.default_rng([seed, experts, rows, inputs])
    x = np.column_stack([np.ones(rows), rng.standard_normal((rows, inputs))])
    directions = rng.standard_normal((experts - 1, inputs))
    directions *= slope / np.linalg.norm(directions, axis=1, keepdims=True)
    # The odds that give about equal shares, once a gate's slope has flattened them.
    odds = -np.log(np.arange(experts - 1, 0, -1)) * np.sqrt(1 + np.pi * slope**2 / 8)
    gates = np.column_stack([odds, directions])
    taken = rng.random((rows, experts - 1)) < expit(x @ gates.T)
    owner = np.column_stack([taken, np.ones(rows, bool)]).argmax(axis=1)

    lines = np.zeros((1, 1 + inputs))
    if experts > 1:
        tried = rng.standard_normal((20, experts, 1 + inputs))
        lines = max(tried, key=lambda each: pdist(each).min() / pdist(each).max())
        lines = (lines - lines.mean(axis=0)) * gap / pdist(lines).min()
    counts = family == "poisson"
    lines = lines + rng.normal(2.0 * counts * np.eye(1 + inputs)[0], 0.2 if counts else 1)
    means = np.einsum("ni,ni->n", x, lines[owner])
    y = rng.poisson(np.exp(means)) if counts else rng.normal(means, 1)
    return Table(x[:, 1:], y, lines, gates)


def analyse(design: Design, seed: int, *, named: bool, **options: object) -> Result:
    table = draw(design, seed)
    family = design.family if named else "auto"
    model = HMERegressor(family=family, n_jobs=1, **options).fit(table.x, table.y)
    excess = model.ranking_[0].experts - design.experts
    if excess or model.model_.family != design.family:
        return Result(excess, [], [])
    terms = ["(intercept)", *(f"x{k}" for k in range(design.inputs))]
    rows = {(row["node"], row["term"]): row for row in model.coefficients().to_dicts()}

    def read(node: str, column: str) -> np.ndarray:
        return np.array([rows[node, term][column] for term in terms])

    def covered(node: str, truth: np.ndarray) -> list[bool]:
        margin = norm.ppf((1 + LEVEL) / 2) * read(node, "sd")
        return (np.abs(read(node, "estimate") - truth) <= margin).tolist()

    nodes = [f"expert{k + 1}" for k in range(design.experts)]
    _, order = linear_sum_assignment(cdist([read(n, "estimate") for n in nodes], table.lines))
    experts = [hit for n, k in zip(nodes, order, strict=True) for hit in covered(n, table.lines[k])]
    if design.experts != 2 or ("gate1", terms[-1]) not in rows:
        return Result(0, experts, [])
    return Result(0, experts, covered("gate1", table.gates[0] * (1 - 2 * order[0])))


def by_flexmix(draws: range) -> Iterator[tuple[str, int]]:
    """Each table's design, and the experts that flexmix finds beyond the true number."""
    with tempfile.TemporaryDirectory() as folder:
        jobs = [(name, seed) for name in DESIGNS for seed in draws]
        lines = []
        for number, (name, seed) in enumerate(jobs):
            design, path = DESIGNS[name], Path(folder, f"{number}.csv")
            table = draw(design, seed)
            np.savetxt(path, np.column_stack([table.y, table.x]), delimiter=",")
            lines.append(f"{path},{design.family},{design.experts + 2},{int(design.slope > 0)}")
        command = ["Rscript", Path(__file__).with_suffix(".R")]
        sizes = subprocess.check_output(command, input="\n".join(lines) + "\n", text=True).split()
    for (name, _), size in zip(jobs, sizes, strict=True):
        yield name, int(size) - DESIGNS[name].experts


def tally(excesses: list[int]) -> str:
    """The draws with the true number of experts, and in brackets those with too many."""
    many = sum(excess > 0 for excess in excesses)
    return f"{excesses.count(0)}" + f" ({many})" * bool(many)


@click.command(help=__doc__)
@click.option("--draws", default=12, show_default=True, help="Tables of each design.")
@click.option("--first", default=0, help="The seed of the first.")
@click.option("--prior", default="auto", help="As for `hme select`.")
@click.option("--flexmix", is_flag=True, help="Needs Rscript and Debian's r-cran-flexmix.")
@click.option("--jobs", default=-1, help="Processes.")
def main(draws: int, first: int, prior: str, flexmix: bool, jobs: int) -> None:
    seeds, columns = range(first, first + draws), defaultdict(lambda: defaultdict(list))
    work = [(name, seed) for name in DESIGNS for seed in seeds]
    for title, named in (("defaults", False), ("family named", True)):
        tasks = (delayed(analyse)(DESIGNS[n], seed, named=named, prior=prior) for n, seed in work)
        results = Parallel(jobs)(tasks)
        for (name, _), result in zip(work, results, strict=True):
            columns[title][name].append(result.excess)
    for name, excess in by_flexmix(seeds) if flexmix else ():
        columns["flexmix"][name].append(excess)

    print("| design | rows |", " | ".join(columns), "|\n|---|---|" + "---|" * len(columns))
    for name, design in DESIGNS.items():
        print(f"| {name} | {design.rows} |", *(f"{tally(c[name])} |" for c in columns.values()))
    totals = (tally([e for own in column.values() for e in own]) for column in columns.values())
    print(f"| all {len(work)} | |", *(f"{total} |" for total in totals))
    for role in ("experts", "gates"):
        hits = [hit for result in results for hit in getattr(result, role)]
        print(f"\n{LEVEL:.0%} intervals cover {np.mean(hits):.1%} of {len(hits)} {role}' weights.")


if __name__ == "__main__":
    main()
